//! Characters to tones, with no jump in phase.

use std::array;
use std::f32::consts::TAU;

use super::alphabet::Encoder;
use super::{BIT, MARK_HZ, SPACE_HZ};
use crate::dsp::{SAMPLE_RATE, tone};

/// Both tones fit whole cycles into this many samples, so one table of a sine serves them.
const PERIOD: usize = 40;
const MARK_STEP: usize = MARK_HZ as usize * PERIOD / SAMPLE_RATE as usize;
const SPACE_STEP: usize = SPACE_HZ as usize * PERIOD / SAMPLE_RATE as usize;
/// Bits of mark before the first character and after the last: at least 150 and 300 ms.
const LEAD: u8 = 7;
const HOLD: u8 = 14;

#[derive(Clone, Debug)]
pub struct Sender {
    sine: [i16; PERIOD],
    phase: usize,
    encoder: Encoder,
    /// The bits to send, lowest first, and how many they are.
    bits: u32,
    count: u8,
    /// Bits of mark still to hold once those have gone.
    hold: u8,
    step: usize,
    /// Samples left of the present bit.
    left: usize,
}

impl Sender {
    pub fn new(dbm0: f32) -> Self {
        let peak = tone::amplitude(dbm0);
        let sine = array::from_fn(|n| (peak * (TAU * n as f32 / PERIOD as f32).sin()) as i16);
        let encoder = Encoder::default();
        Self { sine, phase: 0, encoder, bits: 0, count: 0, hold: 0, step: 0, left: 0 }
    }

    pub fn is_sending(&self) -> bool {
        self.left > 0 || self.hold > 0
    }

    /// Fills `samples`, taking characters from `next` as they fall due. Idle is silence.
    pub fn fill(&mut self, samples: &mut [i16], mut next: impl FnMut() -> Option<char>) {
        samples.fill(0);
        for sample in samples {
            if self.left == 0 {
                let Some(mark) = self.next_bit(&mut next) else { return };
                (self.step, self.left) = (if mark { MARK_STEP } else { SPACE_STEP }, BIT);
            }
            *sample = self.sine[self.phase];
            self.phase = (self.phase + self.step) % PERIOD;
            self.left -= 1;
        }
    }

    fn next_bit(&mut self, next: impl FnOnce() -> Option<char>) -> Option<bool> {
        if self.count == 0
            && let Some(character) = next()
        {
            self.load(character);
        }
        if self.count == 0 {
            self.hold = self.hold.checked_sub(1)?;
            return Some(true);
        }
        let mark = self.bits & 1 == 1;
        (self.bits, self.count) = (self.bits >> 1, self.count - 1);
        Some(mark)
    }

    fn load(&mut self, character: char) {
        if self.hold == 0 {
            // The far end may have typed since, and changed its shift.
            self.encoder = Encoder::default();
            (self.bits, self.count) = ((1 << LEAD) - 1, LEAD);
        }
        let (shift, code) = self.encoder.encode(character);
        for code in shift.into_iter().chain([code]) {
            // Two stop bits, since some receivers need more than the least, one and a half.
            self.bits |= (0b1100_0000 | u32::from(code) << 1) << self.count;
            self.count += 8;
        }
        self.hold = HOLD;
    }
}
