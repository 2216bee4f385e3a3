//! Detection: every 5 ms, the last 16 ms are correlated with the six tones.
//!
//! Unlike a Goertzel filter, a correlation has no feedback, so it compiles to packed 16-bit
//! multiplications. The Hann window keeps an off-frequency tone out of its neighbour's result.

use std::array;
use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use super::{CODE, HZ, Signal};
use crate::dsp::{SAMPLE_RATE, tone};

const WINDOW: usize = 128;
const HALF: usize = WINDOW / 2;
const HOP: usize = 40;
/// The peak of the reference waves: as large as a sum in `i32` allows.
const SCALE: f32 = 1024.0;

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

/// Reports each signal once, about 20 ms after it ends, so that whoever acts on ST does not hear
/// the rest of it. Ignoring signals before KP is left to the caller: ringback has no KP.
#[derive(Clone)]
pub struct Receiver {
    tables: &'static Tables,
    window: [i16; WINDOW],
    filled: usize,
    /// What the latest hops held, and how many in a row.
    run: (Option<Signal>, u8),
    /// The signal that has lasted long enough, and the hops since it was last heard.
    sounding: Option<(Signal, u8)>,
}

impl Default for Receiver {
    fn default() -> Self {
        static TABLES: LazyLock<Tables> = LazyLock::new(Tables::new);
        let filled = WINDOW - HOP;
        Self { tables: &TABLES, window: [0; WINDOW], filled, run: (None, 0), sounding: None }
    }
}

impl std::fmt::Debug for Receiver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Receiver").field("sounding", &self.sounding).finish_non_exhaustive()
    }
}

impl Receiver {
    pub fn process(&mut self, mut samples: &[i16], mut on_signal: impl FnMut(Signal)) {
        while !samples.is_empty() {
            let (taken, rest) = samples.split_at(samples.len().min(WINDOW - self.filled));
            self.window[self.filled..][..taken.len()].copy_from_slice(taken);
            self.filled += taken.len();
            samples = rest;
            if self.filled == WINDOW {
                if let Some(signal) = self.debounce(self.tables.classify(&self.window)) {
                    on_signal(signal);
                }
                self.window.copy_within(HOP.., 0);
                self.filled -= HOP;
            }
        }
    }

    fn debounce(&mut self, heard: Option<Signal>) -> Option<Signal> {
        let hops = if self.run.0 == heard { self.run.1.saturating_add(1) } else { 1 };
        self.run = (heard, hops);
        if let Some((signal, missed)) = &mut self.sounding {
            *missed = if heard == Some(*signal) { 0 } else { *missed + 1 };
        }
        let ended = self.sounding.take_if(|(_, missed)| *missed >= GAP_HOPS);
        let needed = if heard == Some(Signal::Kp) { KP_HOPS } else { SIGNAL_HOPS };
        if self.sounding.is_none() && hops >= needed {
            self.sounding = heard.map(|signal| (signal, 0));
        }
        ended.map(|(signal, _)| signal)
    }
}

/// Each wave runs from the middle of the window to its end; symmetry gives the other half.
struct Tables {
    hann: [i16; HALF],
    cos: [[i16; HALF]; 6],
    sin: [[i16; HALF]; 6],
    min_power: f32,
}

impl Tables {
    fn new() -> Self {
        let time = |n: usize| n as f32 + 0.5;
        let hann = |n| (PI * time(n) / WINDOW as f32).cos().powi(2);
        let waves = |wave: fn(f32) -> f32| {
            let phase = |hz: f32, n| TAU * hz * time(n) / SAMPLE_RATE as f32;
            HZ.map(|hz| array::from_fn(|n| (SCALE * wave(phase(hz, n))).round() as i16))
        };
        Self {
            hann: array::from_fn(|n| (hann(n) * f32::from(i16::MAX)) as i16),
            cos: waves(f32::cos),
            sin: waves(f32::sin),
            min_power: tone::amplitude(MIN_LEVEL_DBM0).powi(2),
        }
    }

    /// The signal that fills `window`, if any. Powers are squared peak amplitudes.
    fn classify(&self, window: &[i16; WINDOW]) -> Option<Signal> {
        let (mut even, mut odd) = ([0; HALF], [0; HALF]);
        let mut energy = 0;
        for n in 0..HALF {
            // Halved, so that their sum fits.
            let weigh = |sample: i16| ((i32::from(sample) * i32::from(self.hann[n])) >> 16) as i16;
            let (late, early) = (weigh(window[HALF + n]), weigh(window[HALF - 1 - n]));
            (even[n], odd[n]) = (late + early, late - early);
            energy += (i32::from(late).pow(2) + i32::from(early).pow(2)) >> 5;
        }
        // The squares of a Hann window average 3/8, those of a halved sine 1/8.
        let total = energy as f32 * 32.0 / (WINDOW as f32 * 3.0 / 64.0);
        if total < self.min_power {
            return None;
        }

        let powers: [f32; 6] = array::from_fn(|tone| {
            let (re, im) = (dot(&even, &self.cos[tone]), dot(&odd, &self.sin[tone]));
            (re * re + im * im) / (SCALE * WINDOW as f32 / 8.0).powi(2)
        });
        let mut rank = [0, 1, 2, 3, 4, 5];
        rank.sort_unstable_by(|&a, &b| powers[b].total_cmp(&powers[a]));
        let [strong, weak, third, ..] = rank.map(|tone| powers[tone]);
        let valid = weak >= self.min_power
            && strong <= weak * MAX_TWIST
            && weak >= third * MIN_MARGIN
            && strong + weak >= total * MIN_PURITY;
        let pair = [rank[0].min(rank[1]), rank[0].max(rank[1])];
        CODE.iter().find(|(_, tones)| valid && *tones == pair).map(|&(signal, _)| signal)
    }
}

fn dot(a: &[i16; HALF], b: &[i16; HALF]) -> f32 {
    a.iter().zip(b).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>() as f32
}
