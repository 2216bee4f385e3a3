//! The jitter buffer: a ring of samples, placed by timestamp and played on the span's clock.
//!
//! When it runs dry it waits instead of moving on, so audio that was only held up is still heard.
//! The delay that this adds is shed later, in a pause if there is one.

use crate::dsp::g711::Law;

/// Lengths are in samples, eight to the millisecond. A power of two, so positions may wrap.
const CAPACITY: u32 = 4096;
/// The reserve kept against late packets.
const CUSHION: u32 = 160;
/// A reserve this much too large is left alone.
const SLACK: u32 = 40;
/// How long the reserve is watched before it is judged.
const WATCH: u32 = 8000;
/// A longer hole is a jump in the timestamps, not loss.
const MAX_HOLE: u32 = 1600;
/// A pause is this long and no louder than this.
const PAUSE: u32 = 160;
const PAUSE_PEAK: u16 = 128;

pub struct JitterBuffer {
    law: Law,
    ring: Box<[Option<u8>; CAPACITY as usize]>,
    /// The position of the next sample to play, and the one after the newest.
    head: u32,
    end: u32,
    /// Added to a timestamp, gives its position.
    offset: u32,
    /// Silence played while dry, which stands in for any hole that follows.
    waited: u32,
    /// Samples played in this watch, and the least reserve seen in it.
    watched: u32,
    least: u32,
    /// Delay that the last watch found needless.
    surplus: u32,
    missing: u64,
    shed: u64,
}

impl JitterBuffer {
    pub fn new(law: Law) -> Self {
        Self {
            law,
            ring: Box::new([None; CAPACITY as usize]),
            head: 0,
            end: 0,
            offset: 0,
            waited: 0,
            watched: 0,
            least: u32::MAX,
            surplus: 0,
            missing: 0,
            shed: 0,
        }
    }

    /// Samples waiting to be played, holes included.
    pub fn depth(&self) -> u32 {
        self.end.wrapping_sub(self.head)
    }

    /// Samples played as silence for want of audio.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// Samples dropped to cut delay.
    pub fn shed(&self) -> u64 {
        self.shed
    }

    /// Whether the sender has been quiet for longer than loss would explain.
    pub fn is_idle(&self) -> bool {
        self.waited > MAX_HOLE / 2
    }

    /// Whether the next `len` samples have all arrived.
    pub fn has(&self, len: usize) -> bool {
        (0..len as u32).all(|ahead| self.peek(ahead).is_some())
    }

    /// Makes `timestamp` follow what is already here, with at least the cushion before it.
    pub fn splice(&mut self, timestamp: u32) {
        self.offset = self.head.wrapping_add(self.depth().max(CUSHION)).wrapping_sub(timestamp);
        self.waited = 0;
    }

    /// Stores a payload shorter than the ring. Returns false if its place has been played, is
    /// taken, or is too far ahead.
    pub fn insert(&mut self, timestamp: u32, law: Law, payload: &[u8]) -> bool {
        let start = timestamp.wrapping_add(self.offset);
        let (ahead, depth) = (start.wrapping_sub(self.head), self.depth());
        if ahead > depth + MAX_HOLE || (ahead < depth && self.peek(ahead).is_some()) {
            return false;
        }
        let needed = ahead + payload.len() as u32;
        self.end = self.head.wrapping_add(needed.max(depth));
        self.drop_oldest(needed.saturating_sub(CAPACITY));
        for (n, &octet) in (0..).zip(payload) {
            let mut octet = [octet];
            law.transcode(self.law, &mut octet);
            self.ring[slot(start.wrapping_add(n))] = Some(octet[0]);
        }
        true
    }

    pub fn play(&mut self, octets: &mut [u8]) {
        while self.waited > 0 && self.depth() > 0 && self.peek(0).is_none() {
            self.advance();
            self.waited -= 1;
        }
        let (ready, dry) = octets.split_at_mut(octets.len().min(self.depth() as usize));
        let silence = self.law.silence();
        let mut missing = dry.len() as u64;
        for octet in ready.iter_mut() {
            let sample = self.advance();
            missing += u64::from(sample.is_none());
            *octet = sample.unwrap_or(silence);
        }
        dry.fill(silence);
        let waited = if ready.is_empty() { self.waited } else { 0 };
        self.waited = waited.saturating_add(dry.len() as u32);
        self.missing = self.missing.wrapping_add(missing);
        self.trim(octets.len() as u32);
    }

    /// Sheds the delay that a whole watch did not need: in pauses during the next, then by force.
    fn trim(&mut self, played: u32) {
        if self.surplus > 0 && self.at_pause() {
            let len = self.surplus.min(PAUSE / 2).min(self.depth().saturating_sub(CUSHION));
            self.drop_oldest(len);
            self.surplus -= len;
        }
        self.least = self.least.min(self.depth());
        self.watched += played;
        if self.watched >= WATCH {
            let excess = if self.least > CUSHION + SLACK { self.least - CUSHION } else { 0 };
            if self.surplus > 0 {
                self.drop_oldest(excess);
                self.surplus = 0;
            } else {
                self.surplus = excess;
            }
            (self.watched, self.least) = (0, u32::MAX);
        }
    }

    fn at_pause(&self) -> bool {
        let quiet = |octet| self.law.decode(octet).unsigned_abs() <= PAUSE_PEAK;
        (0..PAUSE).all(|ahead| self.peek(ahead).is_none_or(quiet))
    }

    fn drop_oldest(&mut self, len: u32) {
        for _ in 0..len {
            self.advance();
        }
        self.shed = self.shed.wrapping_add(len.into());
    }

    fn peek(&self, ahead: u32) -> Option<u8> {
        self.ring[slot(self.head.wrapping_add(ahead))]
    }

    fn advance(&mut self) -> Option<u8> {
        let sample = self.ring[slot(self.head)].take();
        self.head = self.head.wrapping_add(1);
        sample
    }
}

fn slot(position: u32) -> usize {
    (position % CAPACITY) as usize
}
