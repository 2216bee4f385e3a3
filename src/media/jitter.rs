//! The jitter buffer: a ring of samples, placed by timestamp and played on the span's clock.
//!
//! When it runs dry it waits instead of moving on, so audio that was only held up is still heard.
//! The delay that this adds is shed later, in a pause if there is one.

use std::ops::Range;

use esgw_hardware::cpu;

use super::conceal::Concealer;
use crate::dsp::g711::Law;

/// Lengths are in samples, eight to the millisecond. A power of two, so positions may wrap.
const CAPACITY: u32 = 4096;
/// Bounds on the reserve kept against late packets.
const MIN_CUSHION: u32 = 160;
const MAX_CUSHION: u32 = 800;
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
    ring: Box<[u8; CAPACITY as usize]>,
    /// A bit for each sample of the ring that has arrived and is yet to be played.
    present: Box<[u64; CAPACITY as usize / 64]>,
    concealer: Concealer,
    cushion: u32,
    /// The position of the next sample to play, and the one after the newest.
    head: u32,
    end: u32,
    /// Added to a timestamp, gives its position.
    offset: u32,
    /// Samples made up without moving on, which stand in for any hole that follows.
    waited: u32,
    /// How much longer a hole is waited at, in case its packet was only overtaken.
    patience: u32,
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
            ring: Box::new([0; CAPACITY as usize]),
            present: Box::new([0; CAPACITY as usize / 64]),
            concealer: Concealer::new(law),
            cushion: MIN_CUSHION,
            patience: 0,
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

    /// Samples made up for want of audio.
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
        self.run(self.head, len as u32, true) == len as u32
    }

    /// Fetches the stretch that is about to be played or written.
    pub fn prefetch(&self) {
        let stretch = slots(self.head, self.depth().min(MAX_CUSHION) + MIN_CUSHION);
        for slots in stretch.into_iter().filter(|slots| !slots.is_empty()) {
            cpu::prefetch(&self.present[slots.start / 64..slots.end.div_ceil(64)]);
            cpu::prefetch(&self.ring[slots]);
        }
    }

    /// Sizes the cushion for this interarrival jitter.
    pub fn adapt(&mut self, jitter: u32) {
        self.cushion = jitter.saturating_mul(2).clamp(MIN_CUSHION, MAX_CUSHION);
    }

    /// Makes `timestamp` follow what is already here, with at least the cushion before it.
    pub fn splice(&mut self, timestamp: u32) {
        let start = self.head.wrapping_add(self.depth().max(self.cushion));
        self.offset = start.wrapping_sub(timestamp);
        (self.waited, self.patience) = (0, 0);
    }

    /// Whether the place of `timestamp` is unplayed, free, and not too far ahead.
    pub fn fits(&self, timestamp: u32) -> bool {
        let start = timestamp.wrapping_add(self.offset);
        let (ahead, depth) = (start.wrapping_sub(self.head), self.depth());
        ahead <= depth + MAX_HOLE && (ahead >= depth || self.run(start, 1, true) == 0)
    }

    /// Stores a payload that `fits` and is shorter than the ring.
    pub fn insert(&mut self, timestamp: u32, law: Law, payload: &[u8]) {
        let (start, len) = (timestamp.wrapping_add(self.offset), payload.len() as u32);
        let needed = start.wrapping_sub(self.head) + len;
        self.end = self.head.wrapping_add(needed.max(self.depth()));
        self.drop_oldest(needed.saturating_sub(CAPACITY));
        let [first, second] = slots(start, len);
        let (front, back) = payload.split_at(first.len());
        for (slots, octets) in [(first, front), (second, back)] {
            let stored = &mut self.ring[slots];
            stored.copy_from_slice(octets);
            law.transcode(self.law, stored);
        }
        self.mark(start, len, true);
    }

    pub fn play(&mut self, octets: &mut [u8]) {
        let mut done = 0;
        while done < octets.len() {
            done += self.play_some(&mut octets[done..]) as usize;
        }
        self.trim(done as u32);
    }

    /// Deals with the audio, hole or emptiness at the head. Returns how many octets that filled.
    fn play_some(&mut self, octets: &mut [u8]) -> u32 {
        let (wanted, depth) = (octets.len() as u32, self.depth());
        let ready = self.run(self.head, wanted.min(depth), true);
        if ready > 0 {
            let octets = &mut octets[..ready as usize];
            let [first, second] = slots(self.head, ready);
            let (front, back) = octets.split_at_mut(first.len());
            front.copy_from_slice(&self.ring[first]);
            back.copy_from_slice(&self.ring[second]);
            self.concealer.pass(octets);
            self.advance(ready);
            (self.waited, self.patience) = (0, 2 * (self.cushion - MIN_CUSHION));
            return ready;
        }
        let len = if depth == 0 || self.patience > 0 {
            self.waited = self.waited.saturating_add(wanted);
            self.patience = self.patience.saturating_sub(wanted);
            wanted
        } else {
            let hole = self.run(self.head, depth, false);
            let skipped = hole.min(self.waited);
            let len = wanted.min(hole - skipped);
            self.waited -= skipped;
            self.advance(skipped + len);
            len
        };
        self.concealer.fill(&mut octets[..len as usize]);
        self.missing = self.missing.wrapping_add(len.into());
        len
    }

    /// Sheds the delay that a whole watch did not need: in pauses during the next, then by force.
    fn trim(&mut self, played: u32) {
        if self.surplus > 0 && self.at_pause() {
            let len = self.surplus.min(PAUSE / 2).min(self.depth().saturating_sub(self.cushion));
            self.drop_oldest(len);
            self.surplus -= len;
        }
        self.least = self.least.min(self.depth());
        self.watched += played;
        if self.watched >= WATCH {
            let spare = self.least.saturating_sub(self.cushion);
            let excess = if spare > SLACK { spare } else { 0 };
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
        (0..PAUSE).map(|ahead| self.head.wrapping_add(ahead)).all(|position| {
            let level = self.law.decode(self.ring[slot(position)]).unsigned_abs();
            level <= PAUSE_PEAK || self.run(position, 1, true) == 0
        })
    }

    fn drop_oldest(&mut self, len: u32) {
        self.advance(len);
        self.shed = self.shed.wrapping_add(len.into());
    }

    fn advance(&mut self, len: u32) {
        self.mark(self.head, len, false);
        self.head = self.head.wrapping_add(len);
    }

    /// How many samples in a row from `start`, up to `limit`, are present, or are absent.
    fn run(&self, start: u32, limit: u32, present: bool) -> u32 {
        let mut len = 0;
        for (word, mask) in words(start, limit) {
            let others = mask & if present { !self.present[word] } else { self.present[word] };
            if others != 0 {
                return len + others.trailing_zeros() - mask.trailing_zeros();
            }
            len += mask.count_ones();
        }
        len
    }

    fn mark(&mut self, start: u32, len: u32, present: bool) {
        for (word, mask) in words(start, len) {
            let word = &mut self.present[word];
            *word = if present { *word | mask } else { *word & !mask };
        }
    }
}

fn slot(position: u32) -> usize {
    (position % CAPACITY) as usize
}

/// Where a stretch lies in the ring: up to its end, then from its start.
fn slots(start: u32, len: u32) -> [Range<usize>; 2] {
    let end = slot(start) + len as usize;
    [slot(start)..end.min(CAPACITY as usize), 0..end.saturating_sub(CAPACITY as usize)]
}

/// The words of `present` that a stretch touches, each with the mask of its bits.
fn words(mut start: u32, mut len: u32) -> impl Iterator<Item = (usize, u64)> {
    std::iter::from_fn(move || {
        let (word, bit) = (slot(start) / 64, start % 64);
        let taken = len.min(64 - bit);
        (start, len) = (start.wrapping_add(taken), len - taken);
        (taken > 0).then(|| (word, u64::MAX >> (64 - taken) << bit))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_wrap() {
        let start = u32::MAX - 300;
        let mut buffer = JitterBuffer { head: start, end: start, ..JitterBuffer::new(Law::Mu) };
        let (audio, mut played): (Vec<u8>, _) = ((0..=255).collect(), [0; 416]);
        buffer.splice(0);
        buffer.insert(0, Law::Mu, &audio);
        buffer.play(&mut played);
        assert_eq!((&played[160..], buffer.head, buffer.depth()), (&audio[..], 115, 0));
    }
}
