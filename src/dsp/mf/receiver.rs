//! Detection, on a window of 16 ms.

use std::sync::LazyLock;

use super::{CODE, HZ, Signal};
use crate::dsp::bank::{Bank, Debouncer, Phasor, Spectrum, Window};

const HALF: usize = 64;

/// Hops in a row that make a signal: enough for 30 ms, and for 55 ms of KP.
const SIGNAL_HOPS: u8 = 4;
const KP_HOPS: u8 = 8;
/// Hops in a row that end one. A shorter break is a hit on the line.
const GAP_HOPS: u8 = 4;

const MIN_LEVEL_DBM0: f32 = -31.0;
/// 6 dB of twist, and 2 dB for what the window takes from a tone off its frequency.
const MAX_TWIST: f32 = 6.3;
/// The weaker tone stands 9 dB above any third.
const MIN_MARGIN: f32 = 8.0;
/// The part of all power that the two tones must hold, which speech seldom does.
const MIN_PURITY: f32 = 0.5;

static BANK: LazyLock<Bank<HALF, 6>> = LazyLock::new(|| Bank::new(HZ, MIN_LEVEL_DBM0));

/// Reports each signal once, about 20 ms after it ends, so that whoever acts on ST does not hear
/// the rest of it. Ignoring signals before KP is left to the caller: ringback has no KP.
#[derive(Clone, Debug, Default)]
pub struct Receiver {
    window: Window<HALF>,
    debouncer: Debouncer<Signal>,
}

impl Receiver {
    pub fn process(&mut self, samples: &[i16], mut on_signal: impl FnMut(Signal)) {
        self.window.slide(samples, |window| {
            let heard = BANK.measure(window).and_then(classify);
            let needed = if heard == Some(Signal::Kp) { KP_HOPS } else { SIGNAL_HOPS };
            if let Some(signal) = self.debouncer.push(heard, needed, GAP_HOPS) {
                on_signal(signal);
            }
        });
    }
}

fn classify(Spectrum { tones, total }: Spectrum<6>) -> Option<Signal> {
    let powers = tones.map(Phasor::power);
    let mut rank = [0, 1, 2, 3, 4, 5];
    rank.sort_unstable_by(|&a, &b| powers[b].total_cmp(&powers[a]));
    let [strong, weak, third, ..] = rank.map(|tone| powers[tone]);
    let valid = weak >= BANK.min_power()
        && strong <= weak * MAX_TWIST
        && weak >= third * MIN_MARGIN
        && strong + weak >= total * MIN_PURITY;
    let pair = [rank[0].min(rank[1]), rank[0].max(rank[1])];
    CODE.iter().find(|(_, tones)| valid && *tones == pair).map(|&(signal, _)| signal)
}
