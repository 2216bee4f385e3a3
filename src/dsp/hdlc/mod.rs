//! HDLC framing in a timeslot, as Q.703 uses it: flags, zero insertion and the check sequence.
//!
//! A frame's octets go lowest bit first, and the first bit on the line is the top of a timeslot
//! octet.

mod decoder;
mod encoder;
#[cfg(test)]
mod tests;

pub use decoder::Decoder;
pub use encoder::Encoder;

/// The longest frame, without its check sequence.
pub const MAX_FRAME: usize = 280;
const FCS_LEN: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// All eight bits of each octet.
    K64,
    /// The upper seven; the lowest is sent as 1.
    K56,
}

impl Rate {
    const fn bits(self) -> u8 {
        match self {
            Self::K64 => 8,
            Self::K56 => 7,
        }
    }
}

/// The frame check sequence, in the order sent.
fn fcs(frame: &[u8]) -> [u8; FCS_LEN] {
    /// What an octet adds to the check when this many more follow it.
    static TABLE: [[u16; 256]; 4] = {
        let mut table = [[0; 256]; 4];
        let mut at = 0;
        while at < 4 * 256 {
            let (mut crc, mut bit) = (at as u16 % 256, 0);
            while bit < 8 * (1 + at / 256) {
                crc = (crc >> 1) ^ ((crc & 1) * 0x8408);
                bit += 1;
            }
            table[at / 256][at % 256] = crc;
            at += 1;
        }
        table
    };
    let part = |followed_by: usize, octet: u8| TABLE[followed_by][usize::from(octet)];
    let (fours, rest) = frame.as_chunks();
    let crc = fours.iter().fold(0xffff, |crc: u16, &[a, b, c, d]| {
        part(3, a ^ crc as u8) ^ part(2, b ^ (crc >> 8) as u8) ^ part(1, c) ^ part(0, d)
    });
    (!rest.iter().fold(crc, |crc, octet| (crc >> 8) ^ part(0, crc as u8 ^ octet))).to_le_bytes()
}

/// A short queue of bits, the oldest lowest. Packed, so that a step of the decoder is one word.
#[derive(Clone, Copy, Debug)]
#[repr(Rust, packed)]
struct Bits {
    value: u16,
    len: u8,
}

impl Bits {
    const EMPTY: Self = Self { value: 0, len: 0 };

    const fn push(&mut self, value: u16, len: u8) {
        self.value |= value << self.len;
        self.len += len;
    }

    /// Removes the oldest `len` bits, at most eight.
    fn pop(&mut self, len: u8) -> u8 {
        let oldest = self.value & ((1 << len) - 1);
        self.value >>= len;
        self.len -= len;
        oldest as u8
    }
}
