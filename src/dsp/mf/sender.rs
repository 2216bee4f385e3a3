//! Outpulsing.

use std::time::Duration;

use super::{CODE, HZ, Signal, Signals};
use crate::dsp::{self, tone::Tone};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    /// The length of KP.
    pub kp: Duration,
    /// The length of every other signal.
    pub digit: Duration,
    /// The silence after each signal.
    pub gap: Duration,
    /// The level of each of the two tones.
    pub level_dbm0: f32,
}

impl Default for Timing {
    fn default() -> Self {
        let ms = Duration::from_millis;
        Self { kp: ms(100), digit: ms(68), gap: ms(68), level_dbm0: -7.0 }
    }
}

/// Plays one string of signals.
#[derive(Clone, Debug)]
pub struct Sender {
    signals: Signals,
    timing: Timing,
    /// How many signals have begun.
    begun: usize,
    tones: Option<[Tone; 2]>,
    /// Samples left of the present signal, and of the gap after it.
    on: usize,
    off: usize,
}

impl Sender {
    pub fn new(signals: Signals, timing: Timing) -> Self {
        Self { signals, timing, begun: 0, tones: None, on: 0, off: 0 }
    }

    /// Overwrites `samples`, padding with silence. Returns false once the last signal and its gap
    /// have been written, in this block or an earlier one.
    pub fn fill(&mut self, mut samples: &mut [i16]) -> bool {
        samples.fill(0);
        while self.on > 0 || self.off > 0 || self.begin_next() {
            if samples.is_empty() {
                return true;
            }
            let on = self.on.min(samples.len());
            let off = self.off.min(samples.len() - on);
            for tone in self.tones.iter_mut().flatten() {
                tone.add_to(&mut samples[..on]);
            }
            self.on -= on;
            self.off -= off;
            samples = &mut samples[on + off..];
        }
        false
    }

    fn begin_next(&mut self) -> bool {
        let Some(&signal) = self.signals.as_slice().get(self.begun) else { return false };
        let Timing { kp, digit, gap, level_dbm0 } = self.timing;
        let code = CODE.iter().find(|(coded, _)| *coded == signal);
        self.tones = code.map(|(_, pair)| pair.map(|tone| Tone::new(HZ[tone], level_dbm0)));
        self.on = dsp::samples(if signal == Signal::Kp { kp } else { digit });
        self.off = dsp::samples(gap);
        self.begun += 1;
        true
    }
}
