//! Detection to the North American limits of Q.24, on a window of 20 ms.

use std::sync::LazyLock;

use super::{HZ, Key};
use crate::dsp::bank::{Bank, Debouncer, Phasor, Spectrum, Window};

const HALF: usize = 80;
type Filters = Bank<HALF, 8>;

/// Hops in a row that make a key: 40 ms does, 23 ms does not.
const SIGNAL_HOPS: u8 = 5;
/// Hops in a row that end one: a pause of 40 ms does, a break of 10 ms does not.
const GAP_HOPS: u8 = 7;

const MIN_LEVEL_DBM0: f32 = -30.0;
/// Midway between the 1.5 % that must pass and the 3.5 % that must not.
const MAX_OFFSET: f32 = 0.025;
/// The row's power over the column's: from -4 to 8 dB, and 1 dB to spare.
const TWIST: std::ops::Range<f32> = 0.31..8.0;
/// The part of all power that the two tones must hold. This receiver listens to people talking.
const MIN_PURITY: f32 = 0.92;

static BANK: LazyLock<Filters> = LazyLock::new(|| Bank::new(HZ, MIN_LEVEL_DBM0));

/// Reports each key once, about 35 ms after it is let go.
#[derive(Clone, Debug, Default)]
pub struct Receiver {
    window: Window<HALF>,
    earlier: [Phasor; 8],
    debouncer: Debouncer<Key>,
}

impl Receiver {
    pub fn process(&mut self, samples: &[i16], mut on_key: impl FnMut(Key)) {
        self.window.slide(
            samples,
            #[inline(always)]
            |window| {
                let spectrum = BANK.measure(window);
                let heard = match &spectrum {
                    Some(spectrum) => classify(spectrum, &self.earlier),
                    None => None,
                };
                self.earlier = spectrum.map(|spectrum| spectrum.tones).unwrap_or_default();
                if let Some(key) = self.debouncer.push(heard, SIGNAL_HOPS, GAP_HOPS) {
                    on_key(key);
                }
            },
        );
    }
}

#[inline(always)]
fn classify(Spectrum { tones, total }: &Spectrum<8>, earlier: &[Phasor; 8]) -> Option<Key> {
    let ((row, low), (column, high)) =
        (strongest(0, tones, earlier)?, strongest(4, tones, earlier)?);
    (TWIST.contains(&(low / high)) && low + high >= total * MIN_PURITY)
        .then_some(Key(4 * row + column))
}

/// The place and true power of the strongest of the four tones from `first`, if it is in tune.
#[inline(always)]
fn strongest(first: usize, tones: &[Phasor; 8], earlier: &[Phasor; 8]) -> Option<(u8, f32)> {
    let stronger = |a: usize, b: usize| if tones[a].power() > tones[b].power() { a } else { b };
    let tone = stronger(stronger(first, first + 1), stronger(first + 2, first + 3));
    let offset = tones[tone].offset_hz(earlier[tone], HZ[tone]);
    let power = tones[tone].power() * Filters::loss(offset);
    (offset.abs() <= HZ[tone] * MAX_OFFSET && power >= BANK.min_power())
        .then_some(((tone - first) as u8, power))
}
