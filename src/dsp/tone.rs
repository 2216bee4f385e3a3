//! Single tones: a generator and a detector.

use std::f64::consts::TAU;

use super::SAMPLE_RATE;
use super::bank::{Bank, Debouncer, Window};

/// The peak, in linear samples, of a sine at `dbm0`. G.711 mu-law is full at +3.17 dBm0.
pub fn amplitude(dbm0: f32) -> f32 {
    32636.0 * 10f32.powf((dbm0 - 3.17) / 20.0)
}

/// An endless sine that starts at zero phase.
#[derive(Clone, Copy, Debug)]
pub struct Tone {
    // A point turning about the origin; in f64 its radius holds for years.
    point: (f64, f64),
    turn: (f64, f64),
}

impl Tone {
    pub fn new(hz: f32, dbm0: f32) -> Self {
        let turn = (TAU * f64::from(hz) / f64::from(SAMPLE_RATE)).sin_cos();
        Self { point: (0.0, amplitude(dbm0).into()), turn }
    }

    /// Mixes the next samples into `samples`, clipping at full scale.
    pub fn add_to(&mut self, samples: &mut [i16]) {
        let (sin, cos) = self.turn;
        for sample in samples {
            let (y, x) = self.point;
            *sample = sample.saturating_add(y as i16);
            self.point = (y * cos + x * sin, x * cos - y * sin);
        }
    }
}

/// Hears a continuity tone: within 30 Hz, from -18 dBm0 but not below -22, after 30 to 60 ms.
#[derive(Clone, Debug)]
pub struct Detector {
    bank: Bank<64, 1>,
    window: Window<64>,
    debouncer: Debouncer<()>,
}

impl Detector {
    const MIN_LEVEL_DBM0: f32 = -20.5;
    const MIN_PURITY: f32 = 0.5;
    const ON_HOPS: u8 = 8;
    const OFF_HOPS: u8 = 4;

    pub fn new(hz: f32) -> Self {
        let bank = Bank::new([hz], Self::MIN_LEVEL_DBM0);
        Self { bank, window: Window::default(), debouncer: Debouncer::default() }
    }

    pub fn process(&mut self, samples: &[i16]) {
        self.window.slide(
            samples,
            #[inline(always)]
            |window| {
                let heard = self.bank.measure(window).is_some_and(|spectrum| {
                    let least = self.bank.min_power().max(spectrum.total * Self::MIN_PURITY);
                    spectrum.tones[0].power() >= least
                });
                self.debouncer.push(heard.then_some(()), Self::ON_HOPS, Self::OFF_HOPS);
            },
        );
    }

    pub fn is_sounding(&self) -> bool {
        self.debouncer.is_sounding()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::g711::Law;

    #[test]
    fn a_continuity_tone_is_heard_within_its_limits_only() {
        let hears = |hz, dbm0, ms: usize| {
            let (mut detector, mut samples) = (Detector::new(2010.0), vec![0; 8 * (ms + 20)]);
            Tone::new(hz, dbm0).add_to(&mut samples[..8 * ms]);
            samples.chunks(8).position(|block| {
                detector.process(block);
                detector.is_sounding()
            })
        };
        for (hz, dbm0) in [(1980.0, -18.0), (2040.0, -18.0), (2010.0, -6.0), (2040.0, -6.0)] {
            assert!(matches!(hears(hz, dbm0, 60), Some(30..60)), "{hz} Hz, {dbm0} dBm0");
        }
        for (hz, dbm0, ms) in [(2010.0, -22.0, 500), (1780.0, -6.0, 500), (2010.0, -6.0, 29)] {
            assert_eq!(hears(hz, dbm0, ms), None, "{hz} Hz, {dbm0} dBm0, {ms} ms");
        }
    }

    #[test]
    fn zero_dbm0_is_as_loud_as_the_digital_milliwatt() {
        let power = |samples: [i16; 8]| samples.map(|s| f64::from(s).powi(2)).iter().sum::<f64>();
        let milliwatt = [0x1e, 0x0b, 0x0b, 0x1e, 0x9e, 0x8b, 0x8b, 0x9e].map(|o| Law::Mu.decode(o));
        let mut samples = [0; 8];
        Tone::new(1000.0, 0.0).add_to(&mut samples);
        assert!((power(samples) / power(milliwatt) - 1.0).abs() < 0.02);
    }
}
