//! Detection, on a window of 16 ms.
//!
//! A signal is timed by lenient tests, so that noise cannot shorten or split it. It is believed only
//! if one of its hops also passes strict ones, which speech very seldom does.

use std::array;
use std::sync::LazyLock;

use super::{CODE, HZ, Signal};
use crate::dsp::bank::{Bank, Debouncer, Phasor, Spectrum, Window};

const HALF: usize = 64;
/// Two harmonics of a vowel can pass for a signal, but they come with lower ones.
const GUARD_HZ: [f32; 4] = [200.0, 300.0, 400.0, 500.0];
const TONES: usize = HZ.len() + GUARD_HZ.len();
type Filters = Bank<HALF, TONES>;

/// Hops in a row that make a signal: enough for 30 ms, and for 55 ms of KP.
const SIGNAL_HOPS: u8 = 4;
const KP_HOPS: u8 = 8;
/// Hops in a row that end one. A shorter break is a hit on the line.
const GAP_HOPS: u8 = 4;

const MIN_LEVEL_DBM0: f32 = -31.0;
/// 6 dB of twist, and 3 dB for what the window takes from a tone off its frequency.
const MAX_TWIST: f32 = 8.0;
/// The weaker tone stands 9 dB above any third.
const MIN_MARGIN: f32 = 8.0;
/// The part of all power that the two tones must hold: at every hop, and at a clean one.
const MIN_PURITY: f32 = 0.5;
const CLEAN_PURITY: f32 = 0.8;
/// A tone may be off by 1.5 % and 10 Hz; 5 Hz more allow for the error in measuring that.
const MAX_OFFSET: f32 = 0.015;
const MAX_OFFSET_HZ: f32 = 15.0;
/// The two tones together stand 21.5 dB above each guard frequency.
const GUARD_MARGIN: f32 = 140.0;

static BANK: LazyLock<Filters> = LazyLock::new(|| {
    let mut hz = HZ.into_iter().chain(GUARD_HZ);
    Bank::new(array::from_fn(|_| hz.next().unwrap_or_default()), MIN_LEVEL_DBM0)
});

/// Reports each signal once, about 20 ms after it ends, so that whoever acts on ST does not hear
/// the rest of it. Ignoring signals before KP is left to the caller: ringback has no KP.
#[derive(Clone, Debug, Default)]
pub struct Receiver {
    window: Window<HALF>,
    earlier: [Phasor; TONES],
    debouncer: Debouncer<Signal>,
    /// Whether the present signal has had a clean hop.
    clean: bool,
}

impl Receiver {
    pub fn process(&mut self, samples: &[i16], mut on_signal: impl FnMut(Signal)) {
        self.window.slide(
            samples,
            #[inline(always)]
            |window| {
                let spectrum = BANK.measure(window);
                let found = spectrum.as_ref().and_then(classify);
                let heard = found.map(|(signal, _)| signal);
                let needed = if heard == Some(Signal::Kp) { KP_HOPS } else { SIGNAL_HOPS };
                if let Some(signal) = self.debouncer.push(heard, needed, GAP_HOPS)
                    && std::mem::take(&mut self.clean)
                {
                    on_signal(signal);
                }
                self.clean = match (found, &spectrum) {
                    (Some((_, pair)), Some(spectrum)) => {
                        self.clean || is_clean(pair, spectrum, &self.earlier)
                    }
                    _ => self.clean && self.debouncer.is_sounding(),
                };
                self.earlier = spectrum.map(|spectrum| spectrum.tones).unwrap_or_default();
            },
        );
    }
}

/// The signal that fills the window, and its two tones.
#[inline(always)]
fn classify(Spectrum { tones, total }: &Spectrum<TONES>) -> Option<(Signal, [usize; 2])> {
    let mut powers: [f32; 6] = array::from_fn(|tone| tones[tone].power());
    let mut take_strongest = || {
        let tone = (1..powers.len())
            .fold(0, |best, tone| if powers[tone] > powers[best] { tone } else { best });
        (tone, std::mem::replace(&mut powers[tone], 0.0))
    };
    let ((one, strong), (other, weak), (_, third)) =
        (take_strongest(), take_strongest(), take_strongest());
    let valid = weak >= BANK.min_power()
        && strong <= weak * MAX_TWIST
        && weak >= third * MIN_MARGIN
        && strong + weak >= total * MIN_PURITY;
    let pair = [one.min(other), one.max(other)];
    CODE.iter().find(|(_, tones)| valid && *tones == pair).copied()
}

/// The strict tests.
fn is_clean(
    pair: [usize; 2],
    Spectrum { tones, total }: &Spectrum<TONES>,
    earlier: &[Phasor; TONES],
) -> bool {
    let power_if_in_tune = |tone: usize| {
        let offset = tones[tone].offset_hz(earlier[tone], HZ[tone]);
        (offset.abs() <= HZ[tone] * MAX_OFFSET + MAX_OFFSET_HZ)
            .then(|| tones[tone].power() * Filters::loss(offset))
    };
    pair.into_iter().map(power_if_in_tune).sum::<Option<f32>>().is_some_and(|power| {
        power >= total * CLEAN_PURITY
            && tones[HZ.len()..].iter().all(|guard| power >= guard.power() * GUARD_MARGIN)
    })
}
