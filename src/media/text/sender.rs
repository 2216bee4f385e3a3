//! Characters to RFC 4103 packets, each block sent three times if redundancy is agreed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{MAX_QUEUE, enqueue};
use crate::sip::sdp::TextParams;

const INTERVAL: Duration = Duration::from_millis(300);
/// Characters in a block, which keeps within the default limit of 30 a second.
const MAX_CHARACTERS: usize = 9;
/// The most milliseconds that a redundancy header can state.
const MAX_OFFSET: u32 = 0x3fff;

#[derive(Clone, Copy)]
struct Block {
    timestamp: u32,
    octets: [u8; 4 * MAX_CHARACTERS],
    len: usize,
}

impl Block {
    fn empty(timestamp: u32) -> Self {
        Self { timestamp, octets: [0; 4 * MAX_CHARACTERS], len: 0 }
    }
}

pub struct Sender {
    queue: VecDeque<char>,
    ssrc: u32,
    sequence: u16,
    first_timestamp: u32,
    /// When the first packet and the latest were sent.
    sent: Option<(Instant, Instant)>,
    /// The two latest blocks, oldest first.
    past: [Block; 2],
    idle: bool,
}

impl Sender {
    /// `seed` chooses the SSRC and where the numbering starts.
    pub fn new(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (ssrc, sequence, first_timestamp) = (rng.u32(..), rng.u16(..), rng.u32(..));
        let mut queue = VecDeque::with_capacity(MAX_QUEUE);
        // T.140 opens with a byte order mark, which also opens any firewall on the way.
        queue.push_back('\u{feff}');
        let past = [Block::empty(first_timestamp); 2];
        Self { queue, ssrc, sequence, first_timestamp, sent: None, past, idle: true }
    }

    pub fn push(&mut self, character: char) {
        enqueue(&mut self.queue, character);
    }

    /// Writes the packet that is due, if one is, and returns its length. Text waits out a hold.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        params: &TextParams,
        packet: &mut [u8; 256],
    ) -> Option<usize> {
        if !params.send || self.sent.is_some_and(|(_, last)| now - last < INTERVAL) {
            return None;
        }
        let repeats = if params.red.is_some() { 2 } else { 1 };
        if self.queue.is_empty() && self.past[2 - repeats..].iter().all(|block| block.len == 0) {
            self.idle = true;
            return None;
        }
        let first = self.sent.map_or(now, |(first, _)| first);
        let timestamp = self.first_timestamp.wrapping_add((now - first).as_millis() as u32);
        let mut block = Block::empty(timestamp);
        for character in self.queue.drain(..self.queue.len().min(MAX_CHARACTERS)) {
            block.len += character.encode_utf8(&mut block.octets[block.len..]).len();
        }

        let mut len = 0;
        let mut put = |octets: &[u8]| {
            packet[len..][..octets.len()].copy_from_slice(octets);
            len += octets.len();
        };
        put(&[0x80, u8::from(self.idle) << 7 | params.red.unwrap_or(params.t140)]);
        put(&self.sequence.to_be_bytes());
        put(&timestamp.to_be_bytes());
        put(&self.ssrc.to_be_bytes());
        if params.red.is_some() {
            for past in &self.past {
                let offset = timestamp.wrapping_sub(past.timestamp).min(MAX_OFFSET);
                put(&[0x80 | params.t140]);
                put(&(offset << 10 | past.len as u32).to_be_bytes()[1..]);
            }
            put(&[params.t140]);
            self.past.iter().for_each(|past| put(&past.octets[..past.len]));
        }
        put(&block.octets[..block.len]);

        (self.past, self.sent, self.idle) = ([self.past[1], block], Some((first, now)), false);
        self.sequence = self.sequence.wrapping_add(1);
        Some(len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sequence_and_the_timestamp_wrap() {
        let params = TextParams {
            remote: ([127, 0, 0, 1], 4000).into(),
            t140: 98,
            red: Some(100),
            send: true,
            srtp: None,
        };
        let mut sender = Sender { sequence: u16::MAX, first_timestamp: u32::MAX, ..Sender::new(1) };
        let (now, mut packet) = (Instant::now(), [0; 256]);
        sender.push('a');
        sender.poll_transmit(now, &params, &mut packet).unwrap();
        assert_eq!(packet[2..8], [0xff; 6]);
        sender.poll_transmit(now + INTERVAL, &params, &mut packet).unwrap();
        assert_eq!(packet[2..8], [0, 0, 0, 0, 0x01, 0x2b]);
        // The newer redundant block is 300 ms old.
        assert_eq!(u16::from_be_bytes([packet[17], packet[18]]) >> 2, 300);
    }
}
