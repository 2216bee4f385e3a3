//! G.722 at 64 kb/s: an octet for every two wideband samples, and so for every one of ours.

use audio_codec::g722::{G722Decoder, G722Encoder};
use audio_codec::{Decoder, Encoder};

use super::FRAME;
use crate::dsp::resample::{Downsampler, Upsampler};

#[derive(Default)]
pub struct G722 {
    decoder: G722Decoder,
    down: Downsampler,
    up: Upsampler,
    encoder: G722Encoder,
}

impl G722 {
    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> Option<usize> {
        let out = out.get_mut(..payload.len())?;
        let mut wide = [0; 2 * FRAME];
        for (octets, samples) in payload.chunks(FRAME).zip(out.chunks_mut(FRAME)) {
            let len = self.decoder.decode_into(octets, &mut wide).ok()?;
            self.down.process(&wide[..len], samples);
        }
        Some(payload.len())
    }

    pub fn encode(&mut self, samples: &[i16], out: &mut [u8]) -> Option<usize> {
        let out = out.get_mut(..samples.len())?;
        let mut wide = [0; 2 * FRAME];
        for (samples, octets) in samples.chunks(FRAME).zip(out.chunks_mut(FRAME)) {
            self.up.process(samples, &mut wide);
            self.encoder.encode_into(&wide[..2 * samples.len()], octets).ok()?;
        }
        Some(samples.len())
    }
}
