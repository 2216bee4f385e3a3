//! RFC 4103 packets to characters, in order, with losses repaired from redundancy or marked.

use std::array;
use std::time::{Duration, Instant};

use rtp_rs::RtpReader;

use super::{MISSING, t140};
use crate::sip::sdp::TextParams;

/// The longest packet taken, in octets.
pub const MAX_PACKET: usize = 2048;
/// Blocks that can wait behind a gap. It divides the range of sequence numbers.
const WINDOW: u16 = 16;
const MAX_GENERATIONS: usize = 8;
/// Sequence numbers further behind than this have been restarted (RFC 3550 A.1).
const MAX_MISORDER: i16 = 100;
/// How long a gap waits for a late packet (RFC 4103 5.4).
const REORDER_WAIT: Duration = Duration::from_secs(1);

struct Block {
    present: bool,
    octets: Vec<u8>,
}

pub struct Receiver {
    /// The sender's SSRC and newest timestamp.
    source: Option<(u32, u32)>,
    /// The sequence number to deliver next.
    next: u16,
    window: [Block; WINDOW as usize],
    gap_since: Option<Instant>,
    decoder: t140::Decoder,
}

impl Default for Receiver {
    fn default() -> Self {
        let block = |_| Block { present: false, octets: Vec::with_capacity(MAX_PACKET) };
        let (window, decoder) = (array::from_fn(block), t140::Decoder::default());
        Self { source: None, next: 0, window, gap_since: None, decoder }
    }
}

impl Receiver {
    /// Returns whether the datagram was a text packet.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        params: &TextParams,
        datagram: &[u8],
        mut emit: impl FnMut(char),
    ) -> bool {
        let packet = RtpReader::new(datagram).ok().filter(|_| datagram.len() <= MAX_PACKET);
        let Some(packet) = packet else { return false };
        let Some((blocks, count)) = blocks(&packet, params) else { return false };
        let sequence = u16::from(packet.sequence_number());
        let oldest = sequence.wrapping_sub(count as u16 - 1);
        self.follow(&packet, oldest, &mut emit);

        for (age, octets) in (0..).zip(&blocks[..count]) {
            let sequence = oldest.wrapping_add(age);
            let block = &mut self.window[usize::from(sequence % WINDOW)];
            if sequence.wrapping_sub(self.next) < WINDOW && !block.present {
                block.present = true;
                block.octets.clear();
                block.octets.extend_from_slice(octets);
            }
        }
        self.deliver(&mut emit);
        self.gap_since = self.is_waiting().then(|| self.gap_since.unwrap_or(now));
        true
    }

    pub fn handle_timeout(&mut self, now: Instant, mut emit: impl FnMut(char)) {
        if self.gap_since.is_some_and(|since| now - since >= REORDER_WAIT) {
            self.flush(&mut emit);
        }
    }

    /// Moves the window to a packet from a new sender, of a new numbering, or far ahead.
    fn follow(&mut self, packet: &RtpReader, oldest: u16, emit: &mut impl FnMut(char)) {
        let ahead = u16::from(packet.sequence_number()).wrapping_sub(self.next) as i16;
        let known = self.source.filter(|&(ssrc, _)| ssrc == packet.ssrc());
        let newer =
            known.is_none_or(|(_, newest)| packet.timestamp().wrapping_sub(newest) as i32 > 0);
        let restarted = known.is_none() || ahead < -MAX_MISORDER || (ahead < 0 && newer);
        if restarted || ahead >= WINDOW as i16 {
            self.flush(emit);
            if restarted {
                self.next = oldest;
            } else if oldest.wrapping_sub(self.next) as i16 > 0 {
                self.mark_loss(emit);
                self.next = oldest;
            }
        }
        if newer || restarted {
            self.source = Some((packet.ssrc(), packet.timestamp()));
        }
    }

    fn is_waiting(&self) -> bool {
        self.window.iter().any(|block| block.present)
    }

    fn deliver(&mut self, emit: &mut impl FnMut(char)) {
        while let Block { present: present @ true, octets } =
            &mut self.window[usize::from(self.next % WINDOW)]
        {
            *present = false;
            octets.iter().for_each(|&octet| self.decoder.push(octet, emit));
            self.next = self.next.wrapping_add(1);
        }
    }

    /// Gives up on every gap.
    fn flush(&mut self, emit: &mut impl FnMut(char)) {
        while self.is_waiting() {
            self.mark_loss(emit);
            self.next = self.next.wrapping_add(1);
            self.deliver(emit);
        }
        self.gap_since = None;
    }

    fn mark_loss(&mut self, emit: &mut impl FnMut(char)) {
        self.decoder = t140::Decoder::default();
        emit(MISSING);
    }
}

/// A packet's blocks, oldest first, and how many they are (RFC 2198).
fn blocks<'a>(
    packet: &RtpReader<'a>,
    params: &TextParams,
) -> Option<([&'a [u8]; MAX_GENERATIONS + 1], usize)> {
    let mut blocks: [&[u8]; MAX_GENERATIONS + 1] = Default::default();
    let payload = packet.payload();
    if packet.payload_type() == params.t140 {
        blocks[0] = payload;
        return Some((blocks, 1));
    }
    params.red.filter(|&red| red == packet.payload_type())?;
    let generations = payload.iter().step_by(4).position(|first| first & 0x80 == 0)?;
    let (headers, mut data) = payload.split_at_checked(4 * generations + 1)?;
    for (block, header) in blocks.get_mut(..=generations)?.iter_mut().zip(headers.chunks(4)) {
        let len = match *header {
            [_, _, high, low] => usize::from(high & 3) << 8 | usize::from(low),
            _ => data.len(),
        };
        let (octets, rest) = data.split_at_checked(len)?;
        if header[0] & 0x7f == params.t140 {
            *block = octets;
        }
        data = rest;
    }
    Some((blocks, generations + 1))
}
