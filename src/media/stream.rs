//! One call's RTP, both ways (RFC 3550, RFC 3551). The span's samples are its only clock.

use rtp_rs::{RtpPacketBuilder, RtpReader};

use super::jitter::JitterBuffer;
use crate::dsp::{self, g711::Law};

/// The longest packet taken, in octets: about a quarter of a second of G.711.
pub const MAX_PACKET: usize = 2048;
const HEADER_LEN: usize = RtpReader::MIN_HEADER_LEN;
/// Packets sent hold from 10 to 60 ms.
const MIN_PAYLOAD: usize = 80;
const MAX_PAYLOAD: usize = 480;

const PCMU: u8 = 0;
const PCMA: u8 = 8;

/// Sequence numbers further behind or ahead than these have been restarted (RFC 3550 A.1).
const MAX_MISORDER: i16 = 100;
const MAX_DROPOUT: i16 = 3000;
/// Unplayable packets in a row that show a new numbering, and how many if they may just be late.
const RELOCK_AFTER: u8 = 2;
const RELOCK_AFTER_LATE: u8 = 5;

pub type Params = crate::sip::sdp::AudioParams;

/// Totals since the stream began, in packets unless named otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Stats {
    pub sent: u64,
    /// Audio packets, played or not.
    pub received: u64,
    /// Sequence numbers that were skipped and did not turn up in time.
    pub lost: u64,
    /// Late, repeated, or the first of a new numbering.
    pub discarded: u64,
    /// Malformed, or of a payload type that is not audio.
    pub ignored: u64,
    /// Times that the sender's numbering or SSRC changed.
    pub relocks: u64,
    /// Silence played for want of audio.
    pub missing_ms: u64,
    /// Audio dropped to cut delay.
    pub shed_ms: u64,
    /// Audio in the jitter buffer now.
    pub buffered_ms: u64,
}

/// A packet's place in its sender's numbering.
#[derive(Clone, Copy, PartialEq)]
struct Mark {
    ssrc: u32,
    sequence: u16,
}

impl Mark {
    fn next(self) -> Self {
        Self { sequence: self.sequence.wrapping_add(1), ..self }
    }

    /// How many packets after `other` this one is, if both have the same sender.
    fn since(self, other: Self) -> Option<i16> {
        (self.ssrc == other.ssrc).then_some(self.sequence.wrapping_sub(other.sequence) as i16)
    }
}

pub struct Stream {
    span_law: Law,
    params: Params,
    stats: Stats,

    buffer: JitterBuffer,
    newest: Option<Mark>,
    /// The last unplayable packet, and how many came in sequence up to it.
    stray: Option<(Mark, u8)>,

    /// The packet being filled.
    mark: Mark,
    timestamp: u32,
    payload: [u8; MAX_PAYLOAD],
    filled: usize,
    /// Whether the packet before it was sent.
    talking: bool,
}

impl Stream {
    /// `seed` chooses the SSRC and where the numbering starts.
    pub fn new(span_law: Law, params: Params, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self {
            span_law,
            params,
            stats: Stats::default(),
            buffer: JitterBuffer::new(span_law),
            newest: None,
            stray: None,
            mark: Mark { ssrc: rng.u32(..), sequence: rng.u16(..) },
            timestamp: rng.u32(..),
            payload: [0; MAX_PAYLOAD],
            filled: 0,
            talking: false,
        }
    }

    fn law(&self) -> Law {
        if self.params.format.codec == crate::sip::sdp::Codec::Pcma { Law::A } else { Law::Mu }
    }

    pub fn params(&self) -> Params {
        self.params
    }

    /// Follows a new offer and answer. The numbering sent carries on.
    pub fn update(&mut self, params: Params) {
        self.params = params;
    }

    pub fn stats(&self) -> Stats {
        Stats {
            missing_ms: self.buffer.missing() / 8,
            shed_ms: self.buffer.shed() / 8,
            buffered_ms: u64::from(self.buffer.depth()) / 8,
            ..self.stats
        }
    }

    /// Takes a datagram from the far end. Returns whether it was RTP, audio or not.
    pub fn handle_packet(&mut self, datagram: &[u8]) -> bool {
        let packet = RtpReader::new(datagram).ok().filter(|_| datagram.len() <= MAX_PACKET);
        let law = packet.as_ref().and_then(|packet| self.law_of(packet.payload_type()));
        match (&packet, law) {
            (Some(packet), Some(law)) if !packet.payload().is_empty() => self.receive(packet, law),
            _ => self.stats.ignored += 1,
        }
        packet.is_some()
    }

    /// Whether `play` has audio for all of the next `len` octets.
    pub fn can_play(&self, len: usize) -> bool {
        self.buffer.has(len)
    }

    /// Fills `octets` for the trunk, with silence where there is no audio.
    pub fn play(&mut self, octets: &mut [u8]) {
        self.buffer.play(octets);
    }

    /// Takes octets from the trunk, and gives `transmit` each packet that they complete.
    pub fn record(&mut self, mut octets: &[u8], mut transmit: impl FnMut(&[u8])) {
        let len = dsp::samples(self.params.ptime).clamp(MIN_PAYLOAD, MAX_PAYLOAD);
        while !octets.is_empty() {
            let (taken, rest) = octets.split_at(octets.len().min(len.saturating_sub(self.filled)));
            self.payload[self.filled..][..taken.len()].copy_from_slice(taken);
            self.filled += taken.len();
            octets = rest;
            if self.filled >= len {
                if self.params.send {
                    self.send(&mut transmit);
                }
                self.talking = self.params.send;
                self.timestamp = self.timestamp.wrapping_add(self.filled as u32);
                self.filled = 0;
            }
        }
    }

    fn send(&mut self, transmit: impl FnOnce(&[u8])) {
        let law = self.law();
        let payload = &mut self.payload[..self.filled];
        self.span_law.transcode(law, payload);
        let mut packet = [0; HEADER_LEN + MAX_PAYLOAD];
        let built = RtpPacketBuilder::new()
            .payload_type(self.params.format.payload_type)
            .marked(!self.talking)
            .sequence(self.mark.sequence.into())
            .timestamp(self.timestamp)
            .ssrc(self.mark.ssrc)
            .payload(payload)
            .build_into(&mut packet);
        if let Ok(len) = built {
            transmit(&packet[..len]);
            self.mark = self.mark.next();
            self.stats.sent += 1;
        }
    }

    /// Both static types are always understood, since a sender may change law before it says so.
    fn law_of(&self, payload_type: u8) -> Option<Law> {
        match payload_type {
            agreed if agreed == self.params.format.payload_type => Some(self.law()),
            PCMU => Some(Law::Mu),
            PCMA => Some(Law::A),
            _ => None,
        }
    }

    fn receive(&mut self, packet: &RtpReader, law: Law) {
        self.stats.received += 1;
        let mark = Mark { ssrc: packet.ssrc(), sequence: packet.sequence_number().into() };
        let step = self.newest.and_then(|newest| mark.since(newest));
        let old = step.is_some_and(|step| (-MAX_MISORDER..=0).contains(&step));
        let (timestamp, payload) = (packet.timestamp(), packet.payload());

        if step.is_some() && self.buffer.insert(timestamp, law, payload) {
            if old {
                self.stats.lost = self.stats.lost.saturating_sub(1);
            } else {
                self.newest = Some(mark);
            }
        } else if self.should_relock(mark, old) {
            self.stats.relocks += u64::from(self.newest.replace(mark).is_some());
            self.buffer.splice(timestamp);
            self.buffer.insert(timestamp, law, payload);
        } else {
            self.stats.discarded += 1;
            return;
        }
        if let (Some(step @ 2..MAX_DROPOUT), None) = (step, self.stray.take()) {
            self.stats.lost += step as u64 - 1;
        }
    }

    /// Counts an unplayable packet. One alone may be a straggler, and must not upset good audio.
    fn should_relock(&mut self, mark: Mark, old: bool) -> bool {
        if self.newest.is_none() || (self.buffer.is_idle() && !old) {
            return true;
        }
        let run = match self.stray {
            Some((last, run)) if last.next() == mark => run + 1,
            _ => 1,
        };
        self.stray = Some((mark, run));
        run >= if old { RELOCK_AFTER_LATE } else { RELOCK_AFTER }
    }
}
