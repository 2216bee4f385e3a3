//! Measures recorded MF as a test set does. It shares nothing with the MF receiver, because it
//! must also describe tones that a receiver rejects.

mod limits;
#[cfg(test)]
mod tests;

use std::f32::consts::{PI, TAU};
use std::ops::Range;

pub use limits::{judge, judge_winks};

use crate::dsp::mf::Signal;
use crate::dsp::{SAMPLE_RATE, tone};

/// The six MF frequencies.
pub const NOMINAL_HZ: [f32; 6] = [700.0, 900.0, 1100.0, 1300.0, 1500.0, 1700.0];

const PER_MS: usize = SAMPLE_RATE as usize / 1000;
/// Anything quieter is silence.
const FLOOR_DBM0: f32 = -36.0;
/// Two tones cancel each other for less than this as they beat.
const BEAT: usize = 3 * PER_MS;
/// Anything shorter is a click, in which two tones cannot be told apart.
const SHORTEST: usize = 14 * PER_MS;
/// A hole up to this long in one signal is a frame or two lost on the line.
const DROPOUT_MS: f32 = 22.0;
/// How much of a burst is searched for its tones.
const WINDOW: usize = 50 * PER_MS;
/// A tone further than this from every MF frequency names no signal.
const CAPTURE_HZ: f32 = 80.0;

/// A stretch of sound and its two strongest tones, the lower first.
#[derive(Clone, Copy, Debug)]
pub struct Burst {
    pub signal: Option<Signal>,
    pub start_ms: f32,
    pub length_ms: f32,
    pub hz: [f32; 2],
    pub dbm0: [f32; 2],
    /// The recording ends before it does, so its length is unknown.
    pub cut: bool,
}

impl Burst {
    pub fn end_ms(&self) -> f32 {
        self.start_ms + self.length_ms
    }

    pub fn twist_db(&self) -> f32 {
        (self.dbm0[0] - self.dbm0[1]).abs()
    }

    pub fn name(&self) -> String {
        self.signal.map_or_else(|| "?".into(), |signal| signal.to_string())
    }
}

pub fn milliseconds(samples: usize) -> f32 {
    samples as f32 / PER_MS as f32
}

pub fn analyse(samples: &[i16]) -> Vec<Burst> {
    let mut bursts: Vec<Burst> = Vec::new();
    for sound in sounds(samples) {
        let burst = measure(samples, sound);
        match bursts.last_mut() {
            Some(last)
                if last.signal == burst.signal && burst.start_ms - last.end_ms() <= DROPOUT_MS =>
            {
                let better = if last.length_ms < burst.length_ms { burst } else { *last };
                let (start_ms, length_ms) = (last.start_ms, burst.end_ms() - last.start_ms);
                *last = Burst { start_ms, length_ms, cut: burst.cut, ..better };
            }
            _ => bursts.push(burst),
        }
    }
    bursts
}

fn sounds(samples: &[i16]) -> Vec<Range<usize>> {
    let floor = tone::amplitude(FLOOR_DBM0) as u16;
    let mut sounds: Vec<Range<usize>> = Vec::new();
    for (at, _) in samples.iter().enumerate().filter(|(_, sample)| sample.unsigned_abs() > floor) {
        match sounds.last_mut() {
            Some(sound) if at - sound.end < BEAT => sound.end = at + 1,
            _ => sounds.push(at..at + 1),
        }
    }
    sounds.retain(|sound| sound.len() >= SHORTEST);
    sounds
}

fn measure(samples: &[i16], sound: Range<usize>) -> Burst {
    let length = sound.len().min(WINDOW);
    let middle = &samples[sound.start + (sound.len() - length) / 2..][..length];
    let spectrum = Spectrum::new(middle);
    let hz = spectrum.two_peaks();
    Burst {
        signal: signal(hz),
        start_ms: milliseconds(sound.start),
        length_ms: milliseconds(sound.len()),
        hz,
        dbm0: hz.map(|hz| 20.0 * (spectrum.amplitude(hz).max(1.0) / tone::amplitude(0.0)).log10()),
        cut: samples.len() - sound.end < BEAT,
    }
}

/// The place in `NOMINAL_HZ` of the frequency that `hz` is meant to be.
fn place(hz: f32) -> Option<usize> {
    NOMINAL_HZ.iter().position(|nominal| (hz - nominal).abs() <= CAPTURE_HZ)
}

fn signal([low, high]: [f32; 2]) -> Option<Signal> {
    // The two-out-of-five code: a digit is the sum of its tones' weights, and 4 + 7 is zero.
    const WEIGHTS: [u8; 5] = [0, 1, 2, 4, 7];
    const CONTROLS: [Signal; 5] = [Signal::St3p, Signal::Stp, Signal::Kp, Signal::St2p, Signal::St];
    match (place(low)?, place(high)?) {
        (low, high) if low >= high => None,
        (low, 5) => Some(CONTROLS[low]),
        (low, high) => Some(Signal::Digit((WEIGHTS[low] + WEIGHTS[high]) % 11)),
    }
}

/// Samples under a Hann window, scaled so that a sine reads as its peak.
struct Spectrum(Vec<f32>);

impl Spectrum {
    const STEP_HZ: f32 = 20.0;

    fn new(samples: &[i16]) -> Self {
        let length = samples.len() as f32;
        let weight = |at: usize| (PI * (at as f32 + 0.5) / length).sin().powi(2) * 4.0 / length;
        Self(samples.iter().enumerate().map(|(at, &x)| f32::from(x) * weight(at)).collect())
    }

    /// By Goertzel's recurrence.
    fn amplitude(&self, hz: f32) -> f32 {
        let (sin, cos) = (TAU * hz / SAMPLE_RATE as f32).sin_cos();
        let (last, before) = self.0.iter().fold((0.0, 0.0), |(a, b), x| (x + 2.0 * cos * a - b, a));
        (last - before * cos).hypot(before * sin)
    }

    /// Searches 300 to 2,500 Hz.
    fn two_peaks(&self) -> [f32; 2] {
        let grid = (15..=125u8).map(|step| f32::from(step) * Self::STEP_HZ);
        let grid: Vec<_> = grid.map(|hz| (hz, self.amplitude(hz))).collect();
        let is_peak = |near: &&[(f32, f32)]| near[0].1 < near[1].1 && near[1].1 >= near[2].1;
        let mut peaks: Vec<_> = grid.windows(3).filter(is_peak).map(|near| near[1]).collect();
        peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
        let [a, b] = [0, 1].map(|rank| peaks.get(rank).map_or(0.0, |&(hz, _)| self.summit(hz)));
        [a.min(b), a.max(b)]
    }

    /// Climbs from a point of the grid by ever smaller steps.
    fn summit(&self, near: f32) -> f32 {
        (1..=7).fold(near, |hz, halvings| {
            let step = Self::STEP_HZ / 2f32.powi(halvings);
            if self.amplitude(hz + 0.5) > self.amplitude(hz - 0.5) { hz + step } else { hz - step }
        })
    }
}
