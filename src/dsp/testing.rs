//! Sounds for testing receivers, made without the senders under test.

use std::f64::consts::{PI, TAU};

use super::g711::Law;

/// A tone: hertz, dBm0, and the milliseconds at which it starts and stops.
pub type Burst = (f64, f64, usize, usize);

fn rms(dbm0: f64) -> f64 {
    16020.0 * 10f64.powf(dbm0 / 20.0)
}

fn through_mu_law(sample: f64) -> i16 {
    Law::Mu.decode(Law::Mu.encode(sample as i16))
}

/// The tones in white noise, with random phases and alignment.
pub fn render(seed: u64, bursts: &[Burst], noise_dbm0: f64) -> Vec<i16> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let lead = rng.usize(..80);
    let len = lead + 8 * (60 + bursts.iter().map(|burst| burst.3).max().unwrap());
    let mut line: Vec<_> =
        (0..len).map(|_| (rng.f64() - 0.5) * 12f64.sqrt() * rms(noise_dbm0)).collect();
    for &(hz, dbm0, start, stop) in bursts {
        let phase = rng.f64() * TAU;
        for (n, sample) in line[lead + 8 * start..lead + 8 * stop].iter_mut().enumerate() {
            *sample += rms(dbm0) * 2f64.sqrt() * (phase + TAU * hz * n as f64 / 8000.0).sin();
        }
    }
    line.into_iter().map(through_mu_law).collect()
}

/// Vowels of 200 ms from men, women and children: a gliding pulse train through three formants.
pub fn speech(seed: u64, seconds: usize) -> Vec<i16> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut between = |low: f64, high: f64| low + rng.f64() * (high - low);
    let mut samples = Vec::new();
    for _ in 0..5 * seconds {
        let (pitch, glide) = (between(80.0, 400.0), between(-0.15, 0.15));
        let cycles = |n: usize| pitch * n as f64 / 8000.0 * (1.0 + glide * n as f64 / 3200.0);
        let mut vowel: Vec<f64> =
            (0..1600).map(|n| cycles(n + 1).floor() - cycles(n).floor()).collect();
        // The glottis and the lips together tilt the spectrum by 6 dB an octave.
        let (mean, mut tilted) = (pitch / 8000.0, 0.0);
        for sample in &mut vowel {
            tilted = 0.95 * tilted + *sample - mean;
            *sample = tilted;
        }
        for (low, high) in [(300.0, 1000.0), (900.0, 2300.0), (2400.0, 3300.0)] {
            let radius = (-PI * between(60.0, 160.0) / 8000.0).exp();
            let pull = 2.0 * radius * (TAU * between(low, high) / 8000.0).cos();
            let mut past = (0.0, 0.0);
            for sample in &mut vowel {
                *sample += pull * past.0 - radius * radius * past.1;
                past = (*sample, past.0);
            }
        }
        let power = vowel.iter().map(|sample| sample * sample).sum::<f64>() / 1600.0;
        let gain = rms(between(-25.0, -8.0)) / power.sqrt();
        samples.extend(vowel.iter().map(|sample| through_mu_law(sample * gain)));
    }
    samples
}
