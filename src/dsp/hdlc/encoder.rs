//! Frames to timeslot octets.

use super::{Bits, FCS_LEN, MAX_FRAME, Rate, fcs};

const FLAG: u16 = 0x7e;

/// Sends frames with one flag between them, and flags when there are none.
#[derive(Clone, Debug)]
pub struct Encoder {
    rate: Rate,
    frame: [u8; MAX_FRAME],
    len: usize,
    fcs: [u8; FCS_LEN],
    phase: Phase,
    /// Ones sent in a row.
    ones: u8,
    queue: Bits,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    Flag,
    BetweenFrames,
    /// The next bit of the frame and its check sequence.
    Bit(usize),
}

impl Encoder {
    pub fn new(rate: Rate) -> Self {
        let (frame, fcs) = ([0; MAX_FRAME], [0; FCS_LEN]);
        Self { rate, frame, len: 0, fcs, phase: Phase::Flag, ones: 0, queue: Bits::EMPTY }
    }

    /// Fills `octets`. Whenever a frame may start, `next` writes one without its check sequence
    /// and returns its length, or 0 for another flag.
    pub fn fill(&mut self, octets: &mut [u8], mut next: impl FnMut(&mut [u8; MAX_FRAME]) -> usize) {
        let width = self.rate.bits();
        for octet in octets {
            while self.queue.len < width {
                self.phase = match self.phase {
                    Phase::Flag => {
                        self.queue.push(FLAG, 8);
                        self.ones = 0;
                        Phase::BetweenFrames
                    }
                    Phase::BetweenFrames => {
                        self.len = next(&mut self.frame).min(MAX_FRAME);
                        self.fcs = fcs(&self.frame[..self.len]);
                        if self.len == 0 { Phase::Flag } else { Phase::Bit(0) }
                    }
                    Phase::Bit(at) => self.send_bit(at),
                };
            }
            *octet = self.queue.pop(width).reverse_bits() | u8::from(self.rate == Rate::K56);
        }
    }

    fn send_bit(&mut self, at: usize) -> Phase {
        let octet = match (at / 8).checked_sub(self.len) {
            None => self.frame[at / 8],
            Some(beyond) => self.fcs[beyond],
        };
        let bit = (octet >> (at % 8)) & 1;
        self.queue.push(bit.into(), 1);
        self.ones = (self.ones + 1) * bit;
        if self.ones == 5 {
            self.queue.push(0, 1);
            self.ones = 0;
        }
        if at + 1 == 8 * (self.len + FCS_LEN) { Phase::Flag } else { Phase::Bit(at + 1) }
    }
}
