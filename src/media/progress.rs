//! The in-band tones by which a trunk's caller learns how the call is going.

use std::time::Instant;

use super::Party;
use crate::dsp::g711::Law;
use crate::dsp::tone::Tone;

/// Lengths are in samples.
struct Cadence {
    law: Law,
    tones: [Tone; 2],
    on: usize,
    period: usize,
    position: usize,
}

pub fn ringing(law: Law) -> impl Party {
    Cadence {
        law,
        tones: [440.0, 480.0].map(|hz| Tone::new(hz, -19.0)),
        on: 16_000,
        period: 48_000,
        position: 0,
    }
}

/// The fast busy tone that says that the network cannot complete the call.
pub fn reorder(law: Law) -> impl Party {
    Cadence {
        law,
        tones: [480.0, 620.0].map(|hz| Tone::new(hz, -24.0)),
        on: 2000,
        period: 4000,
        position: 0,
    }
}

impl Party for Cadence {
    fn hear(&mut self, _: Instant, _: &[u8]) {}

    fn speak(&mut self, _: Instant, octets: &mut [u8]) {
        let linear = &mut [0; 160][..octets.len()];
        if self.position < self.on {
            self.tones.iter_mut().for_each(|tone| tone.add_to(linear));
        }
        self.law.encode_block(linear, octets);
        self.position = (self.position + octets.len()) % self.period;
    }
}
