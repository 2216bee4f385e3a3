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
    static TABLE: [u16; 256] = {
        let mut table = [0; 256];
        let mut octet = 0;
        while octet < 256 {
            let (mut crc, mut bit) = (octet as u16, 0);
            while bit < 8 {
                crc = (crc >> 1) ^ ((crc & 1) * 0x8408);
                bit += 1;
            }
            table[octet] = crc;
            octet += 1;
        }
        table
    };
    let step = |crc: u16, octet: &u8| (crc >> 8) ^ TABLE[usize::from(crc as u8 ^ octet)];
    (!frame.iter().fold(0xffff, step)).to_le_bytes()
}

/// A short queue of bits, the oldest lowest.
#[derive(Clone, Copy, Debug)]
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
