//! Detection, on a window of 16 ms.

use std::sync::LazyLock;

use super::{CODE, HZ, Signal};
use crate::dsp::bank::{Bank, Debouncer, Phasor, Spectrum, Window};

const HALF: usize = 64;
type Filters = Bank<HALF, 10>;

/// Hops in a row that make a signal: enough for 30 ms, and for 55 ms of KP.
const SIGNAL_HOPS: u8 = 3;
const KP_HOPS: u8 = 7;
/// Hops in a row that end one. A shorter break is a hit on the line.
const GAP_HOPS: u8 = 5;

const MIN_LEVEL_DBM0: f32 = -31.0;
/// A tone may be off by 1.5 % and 10 Hz; 8 Hz more allow for the error in measuring that.
const MAX_OFFSET: f32 = 0.015;
const MAX_OFFSET_HZ: f32 = 18.0;
/// 6 dB of twist, and 2 dB to spare.
const MAX_TWIST: f32 = 6.3;
/// The weaker tone stands 9 dB above any third.
const MIN_MARGIN: f32 = 8.0;
/// The part of all power that the two tones must hold, which speech seldom does.
const MIN_PURITY: f32 = 0.8;

/// The part that the weaker tone must keep once a signal has begun.
const MIN_SUSTAIN: f32 = 0.1;
/// Two harmonics of a vowel can pass every other test, but they come with lower ones.
const GUARD_HZ: [f32; 4] = [200.0, 300.0, 400.0, 500.0];
/// The stronger tone stands 15 dB above those.
const MIN_GUARD_MARGIN: f32 = 32.0;

static BANK: LazyLock<Filters> = LazyLock::new(|| {
    let mut hz = HZ.into_iter().chain(GUARD_HZ);
    Bank::new(std::array::from_fn(|_| hz.next().unwrap_or_default()), MIN_LEVEL_DBM0)
});

/// Reports each signal once, about 25 ms after it ends, so that whoever acts on ST does not hear
/// the rest of it. Ignoring signals before KP is left to the caller: ringback has no KP.
#[derive(Clone, Debug, Default)]
pub struct Receiver {
    window: Window<HALF>,
    earlier: [Phasor; 10],
    debouncer: Debouncer<Signal>,
}

impl Receiver {
    pub fn process(&mut self, samples: &[i16], mut on_signal: impl FnMut(Signal)) {
        self.window.slide(samples, |window| {
            let spectrum = BANK.measure(window);
            let sounding = self.debouncer.sounding();
            let heard =
                spectrum.as_ref().and_then(|spectrum| classify(spectrum, &self.earlier, sounding));
            self.earlier = spectrum.map(|spectrum| spectrum.tones).unwrap_or_default();
            let needed = if heard == Some(Signal::Kp) { KP_HOPS } else { SIGNAL_HOPS };
            if let Some(signal) = self.debouncer.push(heard, needed, GAP_HOPS) {
                on_signal(signal);
            }
        });
    }
}

fn classify(
    Spectrum { tones, total }: &Spectrum<10>,
    earlier: &[Phasor; 10],
    sounding: Option<Signal>,
) -> Option<Signal> {
    let powers = tones.map(Phasor::power);
    let mut rank = [0, 1, 2, 3, 4, 5];
    rank.sort_unstable_by(|&a, &b| powers[b].total_cmp(&powers[a]));
    let pair = [rank[0].min(rank[1]), rank[0].max(rank[1])];
    let &(signal, _) = CODE.iter().find(|(_, tones)| *tones == pair)?;
    // Less is asked of a signal that has begun, so that noise cannot split it in two.
    if sounding == Some(signal) {
        return (powers[rank[1]] >= total * MIN_SUSTAIN).then_some(signal);
    }
    // A tone's true power, if it is in tune.
    let tuned = |tone: usize| {
        let offset = tones[tone].offset_hz(earlier[tone], HZ[tone]);
        let power = powers[tone] / Filters::response(offset);
        (offset.abs() <= HZ[tone] * MAX_OFFSET + MAX_OFFSET_HZ && power >= BANK.min_power())
            .then_some(power)
    };
    let (strong, weak) = (tuned(rank[0])?, tuned(rank[1])?);
    let valid = strong <= weak * MAX_TWIST
        && weak >= powers[rank[2]] * MIN_MARGIN
        && powers[HZ.len()..].iter().all(|guard| strong >= guard * MIN_GUARD_MARGIN)
        && strong + weak >= total * MIN_PURITY;
    valid.then_some(signal)
}
