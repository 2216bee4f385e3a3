//! Between 8,000 and 16,000 samples a second, through a half-band filter of 47 taps.
//!
//! Every second tap of such a filter is zero, bar the centre. So half of the wideband samples are
//! only delayed, and the others go through `Branch`.

use std::array;
use std::f32::consts::PI;

const TAPS: usize = 24;

/// The filter's odd taps, which find the value halfway between their two middle samples.
struct Branch {
    taps: [f32; TAPS],
    /// Oldest first.
    history: [f32; TAPS],
}

impl Default for Branch {
    fn default() -> Self {
        let taps: [f32; TAPS] = array::from_fn(|i| {
            let x = PI * (i as f32 + 0.5 - TAPS as f32 / 2.0);
            let hamming = 0.54 + 0.46 * (2.0 * x / TAPS as f32).cos();
            x.sin() / x * hamming
        });
        let gain: f32 = taps.iter().sum();
        Self { taps: taps.map(|tap| tap / gain), history: [0.0; TAPS] }
    }
}

impl Branch {
    fn filter(&mut self, sample: i16) -> f32 {
        self.history.copy_within(1.., 0);
        self.history[TAPS - 1] = sample.into();
        self.taps.iter().zip(&self.history).map(|(tap, sample)| tap * sample).sum()
    }
}

#[derive(Default)]
pub struct Upsampler(Branch);

impl Upsampler {
    /// Writes two samples of `wide` for each of `narrow`.
    pub fn process(&mut self, narrow: &[i16], wide: &mut [i16]) {
        for (&sample, pair) in narrow.iter().zip(wide.as_chunks_mut().0) {
            let between = self.0.filter(sample);
            *pair = [between.round() as i16, self.0.history[TAPS / 2] as i16];
        }
    }
}

#[derive(Default)]
pub struct Downsampler {
    branch: Branch,
    delay: [i16; TAPS / 2],
}

impl Downsampler {
    /// Writes one sample of `narrow` for each two of `wide`.
    pub fn process(&mut self, wide: &[i16], narrow: &mut [i16]) {
        for (&[first, second], sample) in wide.as_chunks().0.iter().zip(narrow) {
            self.delay.copy_within(1.., 0);
            self.delay[TAPS / 2 - 1] = first;
            let sum = self.branch.filter(second) + f32::from(self.delay[0]);
            *sample = (sum / 2.0).round() as i16;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    const PEAK: f64 = 20_000.0;

    fn tone(hertz: f64, rate: u32) -> Vec<i16> {
        let step = TAU * hertz / f64::from(rate);
        (0..rate).map(|n| (PEAK * (step * f64::from(n)).sin()) as i16).collect()
    }

    /// Decibels at `hertz` against `tone`, in the second half of a second.
    fn level(second: &[i16], hertz: f64) -> f64 {
        let step = TAU * hertz / second.len() as f64;
        let half = &second[second.len() / 2..];
        let part = |wave: fn(f64) -> f64| -> f64 {
            half.iter().zip(0..).map(|(&x, n)| f64::from(x) * wave(step * f64::from(n))).sum()
        };
        20.0 * (part(f64::sin).hypot(part(f64::cos)) * 2.0 / half.len() as f64 / PEAK).log10()
    }

    #[test]
    fn the_voice_band_passes_and_its_mirror_image_does_not() {
        for hertz in [300.0, 1000.0, 1800.0, 3000.0, 3400.0] {
            let mut wide = vec![0; 16_000];
            Upsampler::default().process(&tone(hertz, 8000), &mut wide);
            assert!(level(&wide, hertz).abs() < 0.1, "{hertz}");
            assert!(level(&wide, 8000.0 - hertz) < -50.0, "{hertz}");

            let mut narrow = vec![0; 8000];
            Downsampler::default().process(&tone(hertz, 16_000), &mut narrow);
            assert!(level(&narrow, hertz).abs() < 0.1, "{hertz}");
            Downsampler::default().process(&tone(8000.0 - hertz, 16_000), &mut narrow);
            assert!(level(&narrow, hertz) < -50.0, "{hertz}");
        }
    }
}
