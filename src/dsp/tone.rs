//! A sine generator.

use std::f64::consts::TAU;

use super::SAMPLE_RATE;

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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::g711::Law;

    #[test]
    fn zero_dbm0_is_as_loud_as_the_digital_milliwatt() {
        let power = |samples: [i16; 8]| samples.map(|s| f64::from(s).powi(2)).iter().sum::<f64>();
        let milliwatt = [0x1e, 0x0b, 0x0b, 0x1e, 0x9e, 0x8b, 0x8b, 0x9e].map(|o| Law::Mu.decode(o));
        let mut samples = [0; 8];
        Tone::new(1000.0, 0.0).add_to(&mut samples);
        assert!((power(samples) / power(milliwatt) - 1.0).abs() < 0.02);
    }
}
