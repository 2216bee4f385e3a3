//! RTP to the far end. Its SSRC and numbering last the whole call, whatever else changes.

use super::codec::Coder;
use super::event::{EventWriter, Tones};
use super::rtcp::{NtpTime, SenderInfo};
use super::stream::{Params, law_of, scale_of};
use crate::dsp::{self, g711::Law};

const HEADER_LEN: usize = 12;
/// Packets hold from 10 to 60 ms. Codecs other than G.711 work in frames of 20.
const MIN_SAMPLES: usize = 80;
const MAX_SAMPLES: usize = 480;
const FRAME: usize = 160;
/// Room for the longest packet and an SRTP tag.
const ROOM: usize = HEADER_LEN + MAX_SAMPLES + 16;

pub struct Sender {
    span_law: Law,
    pub ssrc: u32,
    sequence: u16,
    timestamp: u32,
    /// The packet being filled, in place, and the samples in it.
    packet: [u8; ROOM],
    filled: usize,
    /// Whether the packet before it was sent.
    talking: bool,
    events: EventWriter,
    tones: Tones,
    packets: u32,
    octets: u32,
    reported_packets: u32,
}

impl Sender {
    pub fn new(span_law: Law, rng: &mut fastrand::Rng) -> Self {
        Self {
            span_law,
            ssrc: rng.u32(..),
            // Far from a wrap, which SRTP cannot follow if the first packets are lost.
            sequence: rng.u16(..0x8000),
            timestamp: rng.u32(..),
            packet: [0; ROOM],
            filled: 0,
            talking: false,
            events: EventWriter::new(),
            tones: Tones::default(),
            packets: 0,
            octets: 0,
            reported_packets: 0,
        }
    }

    pub fn send_dtmf(&mut self, params: &Params, symbol: char) {
        match params.events {
            Some(_) => self.events.push(symbol),
            None => self.tones.push(symbol),
        }
    }

    /// `None` if nothing has been sent since the last one.
    pub fn report(&mut self, params: &Params, time: NtpTime) -> Option<SenderInfo> {
        let Self { packets, octets, .. } = *self;
        let timestamp = self.timestamp.wrapping_add(self.filled as u32 * scale_of(params));
        let has_sent = std::mem::replace(&mut self.reported_packets, packets) != packets;
        has_sent.then_some(SenderInfo { time, timestamp, packets, octets })
    }

    /// Gives `transmit` each packet completed: a buffer with room to spare, and the length used.
    pub fn record(
        &mut self,
        params: &Params,
        mut coder: Option<&mut Coder>,
        mut octets: &[u8],
        mut transmit: impl FnMut(&mut [u8], usize),
    ) {
        let ptime = dsp::samples(params.ptime).clamp(MIN_SAMPLES, MAX_SAMPLES);
        while !octets.is_empty() {
            let len = match coder {
                Some(_) => (ptime - ptime % FRAME).max(self.filled).max(1).next_multiple_of(FRAME),
                None => ptime.max(self.filled),
            };
            let (taken, rest) = octets.split_at(octets.len().min(len - self.filled));
            self.packet[HEADER_LEN + self.filled..][..taken.len()].copy_from_slice(taken);
            self.filled += taken.len();
            octets = rest;
            if self.filled == len {
                self.talking =
                    params.send && self.send(params, coder.as_deref_mut(), &mut transmit);
                self.timestamp = self.timestamp.wrapping_add(len as u32 * scale_of(params));
                self.filled = 0;
            }
        }
    }

    /// Returns whether audio went.
    fn send(
        &mut self,
        params: &Params,
        coder: Option<&mut Coder>,
        transmit: &mut impl FnMut(&mut [u8], usize),
    ) -> bool {
        if let Some(kind) = params.events
            && let Some(event) =
                self.events.poll(self.timestamp, self.filled as u32, scale_of(params))
        {
            let mut packet = [0; 32];
            let header = self.header(kind, event.is_first, event.timestamp, 4);
            packet[..HEADER_LEN].copy_from_slice(&header);
            packet[HEADER_LEN..][..4].copy_from_slice(&event.payload);
            transmit(&mut packet, HEADER_LEN + 4);
            if event.replaces_audio {
                return false;
            }
        }
        let (payload, mut len) = (&mut self.packet[HEADER_LEN..][..MAX_SAMPLES], self.filled);
        self.tones.overwrite(self.span_law, &mut payload[..len]);
        match (law_of(params), coder) {
            (Some(law), _) => self.span_law.transcode(law, &mut payload[..len]),
            (None, Some(coder)) => {
                let samples = &mut [0; MAX_SAMPLES][..len];
                self.span_law.decode_block(payload, samples);
                len = coder.encode(samples, payload);
            }
            (None, None) => len = 0,
        }
        if len > 0 {
            let header =
                self.header(params.format.payload_type, !self.talking, self.timestamp, len);
            self.packet[..HEADER_LEN].copy_from_slice(&header);
            transmit(&mut self.packet, HEADER_LEN + len);
        }
        len > 0
    }

    /// Numbers and counts a packet with `len` octets of payload.
    fn header(&mut self, kind: u8, marker: bool, timestamp: u32, len: usize) -> [u8; HEADER_LEN] {
        let mut header = [0x80; HEADER_LEN];
        header[1] = u8::from(marker) << 7 | kind;
        header[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        header[4..8].copy_from_slice(&timestamp.to_be_bytes());
        header[8..].copy_from_slice(&self.ssrc.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(len as u32);
        header
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::sdp::Codec;

    #[test]
    fn every_counter_wraps() {
        let params = Params::plain("127.0.0.1:4000".parse().unwrap(), Codec::Pcmu);
        let fresh = Sender::new(Law::Mu, &mut fastrand::Rng::with_seed(1));
        let mut sender = Sender {
            sequence: u16::MAX,
            timestamp: u32::MAX,
            packets: u32::MAX,
            octets: u32::MAX,
            ..fresh
        };
        let mut numbers = Vec::new();
        sender.record(&params, None, &[0; 320], |packet, _| numbers.push(packet[2..8].to_vec()));
        assert_eq!(numbers, [[0xff; 6], [0, 0, 0, 0, 0, 159]]);
        let report = sender.report(&params, NtpTime::from_unix(Default::default())).unwrap();
        assert_eq!((report.timestamp, report.packets, report.octets), (319, 1, 319));
    }
}
