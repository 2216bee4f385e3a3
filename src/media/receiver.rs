//! RTP from the far end: follows its numbering, decodes, and feeds the jitter buffer.

use rtp_rs::RtpReader;

use super::codec::Coder;
use super::event::{EventReader, Tones};
use super::jitter::JitterBuffer;
use super::rtcp::{Reception, ReportBlock};
use super::stream::{MAX_PACKET, Params, Stats, law_of, scale_of};
use crate::dsp::g711::Law;

const PCMU: u8 = 0;
const PCMA: u8 = 8;
const COMFORT_NOISE: u8 = 13;

/// Sequence numbers further behind or ahead than these have been restarted (RFC 3550 A.1).
const MAX_MISORDER: i16 = 100;
const MAX_DROPOUT: i16 = 3000;
/// Unplayable packets in a row that show a new numbering, and how many if they may just be late.
const RELOCK_AFTER: u8 = 2;
const RELOCK_AFTER_LATE: u8 = 5;
/// The most samples decoded from one packet.
const MAX_DECODED: usize = 1920;

pub struct Receiver {
    span_law: Law,
    buffer: JitterBuffer,
    source: Option<Reception>,
    /// A recent timestamp of the source, and its position.
    origin: (u32, u32),
    /// The SSRC and sequence number that would follow the last unplayable packet, and its run.
    stray: Option<((u32, u16), u8)>,
    /// A coded payload that came early and its position, kept so that the decoder runs in order.
    early: Vec<u8>,
    early_position: u32,
    /// Samples played, which is the clock that arrivals are timed by.
    clock: u32,
    transit: Option<u32>,
    /// Interarrival jitter, in sixteenths of a sample (RFC 3550 A.8).
    jitter: u32,
    events: EventReader,
    tones: Tones,
}

impl Receiver {
    pub fn new(span_law: Law) -> Self {
        Self {
            span_law,
            buffer: JitterBuffer::new(span_law),
            source: None,
            origin: (0, 0),
            stray: None,
            early: Vec::with_capacity(MAX_PACKET),
            early_position: 0,
            clock: 0,
            transit: None,
            jitter: 0,
            events: EventReader::default(),
            tones: Tones::default(),
        }
    }

    /// Locks on to the next packet, whatever its numbering.
    pub fn restart(&mut self) {
        self.source = None;
        self.early.clear();
    }

    pub fn complete(&self, stats: Stats) -> Stats {
        Stats {
            missing_ms: self.buffer.missing() / 8,
            shed_ms: self.buffer.shed() / 8,
            buffered_ms: u64::from(self.buffer.depth()) / 8,
            jitter_ms: u64::from(self.jitter) / 16 / 8,
            ..stats
        }
    }

    pub fn report(&mut self, params: &Params) -> Option<ReportBlock> {
        let jitter = self.jitter / 16 * scale_of(params);
        Some(ReportBlock { jitter, ..self.source.as_mut()?.report()? })
    }

    pub fn can_play(&self, len: usize) -> bool {
        self.buffer.has(len)
    }

    pub fn depth(&self) -> u32 {
        self.buffer.depth()
    }

    pub fn prefetch(&self) {
        self.buffer.prefetch();
    }

    pub fn play(&mut self, coder: Option<&mut Coder>, octets: &mut [u8]) {
        if let Some(coder) = coder.filter(|_| !self.buffer.has(octets.len())) {
            self.decode_early(coder);
        }
        self.buffer.play(octets);
        self.tones.overwrite(self.span_law, octets);
        self.clock = self.clock.wrapping_add(octets.len() as u32);
    }

    /// Returns whether the packet is of a type that belongs in this call.
    pub fn handle(
        &mut self,
        packet: &RtpReader,
        params: &Params,
        coder: Option<&mut Coder>,
        stats: &mut Stats,
    ) -> bool {
        let (kind, payload) = (packet.payload_type(), packet.payload());
        let is_event = Some(kind) == params.events;
        // Both laws are always understood, since a sender may change before it says so.
        let (law, coder, scale) = match kind {
            _ if payload.is_empty() || is_event => (None, None, 1),
            _ if kind == params.format.payload_type => (law_of(params), coder, scale_of(params)),
            PCMU => (Some(Law::Mu), None, 1),
            PCMA => (Some(Law::A), None, 1),
            _ => (None, None, 1),
        };
        let source = self.source.as_ref().filter(|source| source.ssrc == packet.ssrc());
        let step = source.map(|source| source.step(packet.sequence_number().into()));
        if law.is_none() && coder.is_none() {
            // These share the audio's sequence numbers, and must not look like loss.
            if let Some(step) = step.filter(|step| (-MAX_MISORDER..MAX_DROPOUT).contains(step)) {
                self.count(step, stats);
            }
            if !is_event {
                stats.ignored += 1;
            } else if let Some(symbol) = self.events.read(packet.timestamp(), payload) {
                self.tones.push(symbol);
            }
            return is_event || kind == COMFORT_NOISE;
        }
        stats.received += 1;
        match (self.place(packet, step, scale, stats), law, coder) {
            (Some(position), Some(law), _) => self.buffer.insert(position, law, payload),
            (Some(position), _, Some(coder)) => {
                self.decode_in_order(coder, position, step, payload)
            }
            _ => stats.discarded += 1,
        }
        true
    }

    /// Finds where in the buffer a packet goes, locking on afresh if the numbering has jumped.
    fn place(
        &mut self,
        packet: &RtpReader,
        step: Option<i16>,
        scale: u32,
        stats: &mut Stats,
    ) -> Option<u32> {
        let (ssrc, sequence) = (packet.ssrc(), u16::from(packet.sequence_number()));
        // A timestamp may count faster than a position, and then wraps sooner.
        let ahead = packet
            .timestamp()
            .wrapping_sub(self.origin.0)
            .cast_signed()
            .div_euclid(scale.cast_signed());
        let position = self.origin.1.wrapping_add_signed(ahead);
        let old = step.is_some_and(|step| (-MAX_MISORDER..=0).contains(&step));
        let fits = step.is_some() && self.buffer.fits(position);
        let relock = !fits && self.should_relock(ssrc, sequence, old);
        if relock {
            stats.relocks += u64::from(self.source.is_some());
            self.transit = None;
            self.early.clear();
            self.buffer.splice(0);
        } else if !fits {
            if old && step != Some(0) {
                self.time(position);
            }
            return None;
        }
        match (step, self.stray.take()) {
            (Some(step @ 1..MAX_DROPOUT), stray) if fits || stray.is_none() => {
                self.count(step, stats);
            }
            (Some(step), _) if old && fits => self.count(step, stats),
            _ => self.source = Some(Reception::new(ssrc, sequence)),
        }
        let position = if relock { 0 } else { position };
        self.origin = (packet.timestamp(), position);
        self.time(position);
        Some(position)
    }

    fn count(&mut self, step: i16, stats: &mut Stats) {
        if let Some(source) = self.source.as_mut().filter(|_| step != 0) {
            source.count(step);
            stats.lost = stats.lost.saturating_add_signed(i64::from(step.max(0)) - 1);
        }
    }

    /// Measures jitter. A change of over half a second is a jump or an outage, and is left out.
    fn time(&mut self, position: u32) {
        let transit = self.clock.wrapping_sub(position);
        let last = self.transit.replace(transit).unwrap_or(transit);
        if let change @ ..=4000 = (transit.wrapping_sub(last) as i32).unsigned_abs() {
            self.jitter = self.jitter + change - (self.jitter + 8) / 16;
            self.buffer.adapt(self.jitter / 16);
        }
    }

    /// Counts an unplayable packet. One alone may be a straggler, and must not upset good audio.
    fn should_relock(&mut self, ssrc: u32, sequence: u16, old: bool) -> bool {
        if self.source.is_none() || (self.buffer.is_idle() && !old) {
            return true;
        }
        let run = match self.stray {
            Some((next, run)) if next == (ssrc, sequence) => run + 1,
            _ => 1,
        };
        self.stray = Some(((ssrc, sequence.wrapping_add(1)), run));
        run >= if old { RELOCK_AFTER_LATE } else { RELOCK_AFTER }
    }

    /// A packet that skips a number waits for the next to arrive, or until it is needed.
    fn decode_in_order(&mut self, coder: &mut Coder, at: u32, step: Option<i16>, payload: &[u8]) {
        if step.is_none_or(|step| step > 0) {
            self.decode_early(coder);
        }
        if matches!(step, Some(2..MAX_MISORDER)) {
            self.early.extend_from_slice(payload);
            self.early_position = at;
        } else {
            self.decode(coder, at, payload);
        }
    }

    fn decode_early(&mut self, coder: &mut Coder) {
        let mut early = std::mem::take(&mut self.early);
        if !early.is_empty() {
            self.decode(coder, self.early_position, &early);
        }
        early.clear();
        self.early = early;
    }

    fn decode(&mut self, coder: &mut Coder, position: u32, payload: &[u8]) {
        if self.buffer.fits(position) {
            let (mut samples, mut octets) = ([0; MAX_DECODED], [0; MAX_DECODED]);
            let len = coder.decode(payload, &mut samples).min(MAX_DECODED);
            self.span_law.encode_block(&samples[..len], &mut octets);
            self.buffer.insert(position, self.span_law, &octets[..len]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At 16 kHz the timestamp goes round in three days, when the position has gone half way.
    #[test]
    fn a_wideband_timestamp_and_the_clock_wrap_without_a_relock() {
        let (mut receiver, mut stats) = (Receiver::new(Law::Mu), Stats::default());
        let half_way = u32::MAX / 2 - 159;
        (receiver.origin, receiver.clock) = ((u32::MAX - 319, half_way), u32::MAX - 200);
        receiver.source = Some(Reception::new(0, 0));
        receiver.buffer.splice(half_way);
        for n in 0..3u32 {
            let timestamp = (320 * n).wrapping_sub(320).to_be_bytes();
            let packet = [[0x80, 96, 0, n as u8 + 1], timestamp, [0; 4]].concat();
            let position =
                receiver.place(&RtpReader::new(&packet).unwrap(), Some(1), 2, &mut stats);
            assert_eq!(position, Some(half_way + 160 * n));
            receiver.buffer.insert(half_way + 160 * n, Law::Mu, &[1; 160]);
            receiver.play(None, &mut [0; 160]);
        }
        assert_eq!((stats.relocks, receiver.jitter), (0, 0));
    }
}
