//! The codecs other than G.711, between RTP payloads and 8,000 samples a second.

mod amr;
mod g722;
#[cfg(test)]
mod tests;

use codec_core::codecs::amr::AmrVariant;

use self::amr::Amr;
use self::g722::G722;
use crate::sip::sdp::{Codec, Format};

/// Samples in 20 ms.
const FRAME: usize = 160;

/// Both directions of one stream.
pub enum Coder {
    Amr(Box<Amr>),
    G722(Box<G722>),
}

impl Coder {
    /// `None` for G.711, which needs no state.
    pub fn new(format: Format) -> Option<Self> {
        let amr = |variant| Amr::new(variant, format).map(|amr| Self::Amr(Box::new(amr)));
        match format.codec {
            Codec::Pcmu | Codec::Pcma => None,
            Codec::G722 => Some(Self::G722(Box::default())),
            Codec::Amr => amr(AmrVariant::NarrowBand),
            Codec::AmrWb => amr(AmrVariant::WideBand),
        }
    }

    /// The number of samples written: none if the payload is malformed or too long for `out`.
    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        match self {
            Self::Amr(amr) => amr.decode(payload, out),
            Self::G722(g722) => g722.decode(payload, out),
        }
        .unwrap_or(0)
    }

    /// Makes one payload of a multiple of 160 samples. Returns its length: 0 if `out` is too short.
    pub fn encode(&mut self, samples: &[i16], out: &mut [u8]) -> usize {
        match self {
            Self::Amr(amr) => amr.encode(samples, out),
            Self::G722(g722) => g722.encode(samples, out),
        }
        .unwrap_or(0)
    }
}
