//! G.711 companding, by tables built at compile time.

use esgw_hardware::cpu;
use serde::{Deserialize, Serialize};

/// The companding law of a span or an RTP stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Law {
    #[serde(rename = "mu-law")]
    Mu,
    #[serde(rename = "a-law")]
    A,
}

impl Law {
    pub fn encode(self, sample: i16) -> u8 {
        self.tables().encode[index(sample)]
    }

    pub fn decode(self, octet: u8) -> i16 {
        self.tables().decode[usize::from(octet)]
    }

    /// Encodes as many samples as the shorter slice holds.
    pub fn encode_block(self, samples: &[i16], octets: &mut [u8]) {
        for (octet, &sample) in octets.iter_mut().zip(samples) {
            *octet = self.encode(sample);
        }
    }

    /// Decodes as many octets as the shorter slice holds.
    pub fn decode_block(self, octets: &[u8], samples: &mut [i16]) {
        for (sample, &octet) in samples.iter_mut().zip(octets) {
            *sample = self.decode(octet);
        }
    }

    pub fn silence(self) -> u8 {
        self.encode(0)
    }

    /// Converts in place to the nearest level of `to`; the same law leaves every bit alone.
    pub fn transcode(self, to: Law, octets: &mut [u8]) {
        if self != to {
            cpu::translate(if to == Law::A { &MU_TO_A } else { &A_TO_MU }, octets);
        }
    }

    fn tables(self) -> &'static Tables {
        match self {
            Law::Mu => &MU,
            Law::A => &A,
        }
    }
}

static MU: Tables = Tables::new(Law::Mu);
static A: Tables = Tables::new(Law::A);
static MU_TO_A: [u8; 256] = MU.conversion_to(&A);
static A_TO_MU: [u8; 256] = A.conversion_to(&MU);

const SIGN: u8 = 0x80;
/// Shifts mu-law's segment ends onto powers of two.
const MU_BIAS: i32 = 132;
/// The bits of the magnitude that each law inverts on the line.
const MU_INVERT: u8 = 0x7f;
const A_INVERT: u8 = 0x55;

/// Neither law looks below the top 14 bits of a sample.
const fn index(sample: i16) -> usize {
    (sample as u16 >> 2) as usize
}

struct Tables {
    encode: [u8; 1 << 14],
    decode: [i16; 256],
}

impl Tables {
    const fn new(law: Law) -> Self {
        let mut tables = Self { encode: [0; 1 << 14], decode: [0; 256] };
        let mut magnitude = 0;
        while magnitude <= i16::MAX as i32 {
            let code = compress(law, magnitude);
            tables.encode[index(magnitude as i16)] = code | SIGN;
            tables.encode[index(!magnitude as i16)] = code;
            magnitude += 4;
        }
        let mut code = 0;
        while code < SIGN {
            tables.decode[(code | SIGN) as usize] = expand(law, code);
            tables.decode[code as usize] = -expand(law, code);
            code += 1;
        }
        tables
    }

    const fn conversion_to(&self, other: &Self) -> [u8; 256] {
        let (mut table, mut octet) = ([0; 256], 0);
        while octet < 256 {
            table[octet] = other.encode[index(self.decode[octet])];
            octet += 1;
        }
        table
    }
}

const fn compress(law: Law, magnitude: i32) -> u8 {
    const fn segment_and_step(value: i32) -> u8 {
        let segment = value.ilog2() - 7;
        if segment > 7 { 0x7f } else { (segment << 4) as u8 | (value >> (segment + 3)) as u8 & 15 }
    }
    match law {
        Law::Mu => segment_and_step(magnitude + MU_BIAS) ^ MU_INVERT,
        Law::A if magnitude < 256 => (magnitude >> 4) as u8 ^ A_INVERT,
        Law::A => segment_and_step(magnitude) ^ A_INVERT,
    }
}

const fn expand(law: Law, code: u8) -> i16 {
    const fn middle_of_step(code: u8) -> i32 {
        (33 + 2 * (code & 15) as i32) << ((code >> 4) + 2)
    }
    (match law {
        Law::Mu => middle_of_step(code ^ MU_INVERT) - MU_BIAS,
        Law::A if code ^ A_INVERT < 16 => (code ^ A_INVERT) as i32 * 16 + 8,
        Law::A => middle_of_step(code ^ A_INVERT),
    }) as i16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn end_points_are_those_of_the_standard() {
        assert_eq!([0xff, 0xfe, 0x80, 0x00].map(|o| Law::Mu.decode(o)), [0, 8, 32124, -32124]);
        assert_eq!([0xd5, 0x55, 0xaa, 0x2a].map(|o| Law::A.decode(o)), [8, -8, 32256, -32256]);
        assert_eq!([0, i16::MAX, i16::MIN].map(|s| Law::Mu.encode(s)), [0xff, 0x80, 0x00]);
        assert_eq!([0, i16::MAX, i16::MIN].map(|s| Law::A.encode(s)), [0xd5, 0xaa, 0x2a]);
    }

    #[test]
    fn every_sample_lands_within_half_a_step() {
        for law in [Law::Mu, Law::A] {
            for sample in i16::MIN..=i16::MAX {
                let error = i32::from(law.decode(law.encode(sample))) - i32::from(sample);
                assert!(error.abs() <= 9 + i32::from(sample).abs() / 32, "{law:?} {sample}");
            }
            for octet in 0..=255 {
                assert_eq!(law.decode(law.encode(law.decode(octet))), law.decode(octet));
            }
        }
    }

    #[test]
    fn transcoding_keeps_negative_zero_within_a_law() {
        let mut octets = [0x7f, 0x80, 0x00];
        Law::Mu.transcode(Law::Mu, &mut octets);
        assert_eq!(octets, [0x7f, 0x80, 0x00]);
        Law::Mu.transcode(Law::A, &mut octets);
        assert_eq!(octets, [0xd5, 0xaa, 0x2a]);
    }
}
