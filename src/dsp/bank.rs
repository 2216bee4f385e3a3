//! The filter bank behind every tone receiver: each 5 ms, a window is correlated with a few tones.
//!
//! It computes what Goertzel filters would, but has no feedback, so it compiles to packed 16-bit
//! multiplications. The Hann window keeps an off-frequency tone out of its neighbour's result.

use std::array;
use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, PI, TAU};

use esgw_hardware::cpu;

use super::{SAMPLE_RATE, tone};

/// Samples from one window to the next.
pub const HOP: usize = 40;
/// The peak of the reference waves: as large as a sum in `i32` allows.
const SCALE: f32 = 1024.0;

/// The latest `2 * HALF` samples.
#[derive(Clone, Debug)]
pub struct Window<const HALF: usize> {
    halves: [[i16; HALF]; 2],
    filled: usize,
}

impl<const HALF: usize> Default for Window<HALF> {
    fn default() -> Self {
        Self { halves: [[0; HALF]; 2], filled: 2 * HALF - HOP }
    }
}

impl<const HALF: usize> Window<HALF> {
    /// `on_hop` is compiled for the processor's widest vectors, as far as it is inlined.
    pub fn slide(&mut self, mut samples: &[i16], mut on_hop: impl FnMut(&Self)) {
        cpu::vectorised(
            #[inline(always)]
            || {
                while !samples.is_empty() {
                    let (taken, rest) = samples.split_at(samples.len().min(2 * HALF - self.filled));
                    self.halves.as_flattened_mut()[self.filled..][..taken.len()]
                        .copy_from_slice(taken);
                    self.filled += taken.len();
                    samples = rest;
                    if self.filled == 2 * HALF {
                        on_hop(self);
                        self.halves.as_flattened_mut().copy_within(HOP.., 0);
                        self.filled -= HOP;
                    }
                }
            },
        );
    }
}

/// A tone's peak amplitude and its phase at the middle of the window.
#[derive(Clone, Copy, Debug, Default)]
pub struct Phasor {
    re: f32,
    im: f32,
}

impl Phasor {
    pub fn power(self) -> f32 {
        self.re * self.re + self.im * self.im
    }

    /// How far the tone is from `hz`, judged by its turn since the hop before. Good to 100 Hz.
    #[inline(always)]
    pub fn offset_hz(self, earlier: Self, hz: f32) -> f32 {
        let hops_a_second = SAMPLE_RATE as f32 / HOP as f32;
        let turn = angle(
            self.im * earlier.re - self.re * earlier.im,
            self.re * earlier.re + self.im * earlier.im,
        );
        let cycles = turn * (1.0 / TAU) - hz * (1.0 / hops_a_second);
        (cycles - cycles.round_ties_even()) * hops_a_second
    }
}

/// `atan2` to within 0.002 radians, which is 0.06 Hz from one hop to the next.
#[inline(always)]
fn angle(y: f32, x: f32) -> f32 {
    let ratio = y.abs().min(x.abs()) / y.abs().max(x.abs()).max(f32::MIN_POSITIVE);
    let octant = ratio * (FRAC_PI_4 + (1.0 - ratio) * (0.2447 + 0.0663 * ratio));
    let quadrant = if y.abs() > x.abs() { FRAC_PI_2 - octant } else { octant };
    (if x < 0.0 { PI - quadrant } else { quadrant }).copysign(y)
}

/// Powers are squared peak amplitudes.
pub struct Spectrum<const TONES: usize> {
    pub tones: [Phasor; TONES],
    /// The power of everything in the window.
    pub total: f32,
}

/// Each wave runs from the middle of the window to its end; symmetry gives the other half.
#[derive(Clone, Debug)]
pub struct Bank<const HALF: usize, const TONES: usize> {
    hann: [i16; HALF],
    cos: [[i16; HALF]; TONES],
    sin: [[i16; HALF]; TONES],
    min_power: f32,
}

impl<const HALF: usize, const TONES: usize> Bank<HALF, TONES> {
    const LENGTH: f32 = 2.0 * HALF as f32;

    pub fn new(hz: [f32; TONES], min_level_dbm0: f32) -> Self {
        const { assert!(HALF <= 120, "a longer window can overflow its sums") };
        let time = |n: usize| n as f32 + 0.5;
        let hann = |n| (PI * time(n) / Self::LENGTH).cos().powi(2);
        let waves = |wave: fn(f32) -> f32| {
            let phase = |hz: f32, n| TAU * hz * time(n) / SAMPLE_RATE as f32;
            hz.map(|hz| array::from_fn(|n| (SCALE * wave(phase(hz, n))).round() as i16))
        };
        Self {
            hann: array::from_fn(|n| (hann(n) * f32::from(i16::MAX)) as i16),
            cos: waves(f32::cos),
            sin: waves(f32::sin),
            min_power: tone::amplitude(min_level_dbm0).powi(2),
        }
    }

    /// The power of the faintest tone that counts.
    pub fn min_power(&self) -> f32 {
        self.min_power
    }

    /// `None` if the window is too quiet to hold a tone.
    #[inline(always)]
    pub fn measure(&self, window: &Window<HALF>) -> Option<Spectrum<TONES>> {
        let [before, after] = &window.halves;
        let (mut even, mut odd) = ([0; HALF], [0; HALF]);
        for n in 0..HALF {
            // Halved, so that their sum fits.
            let weigh = |sample: i16| ((i32::from(sample) * i32::from(self.hann[n])) >> 16) as i16;
            let (late, early) = (weigh(after[n]), weigh(before[HALF - 1 - n]));
            (even[n], odd[n]) = (late + early, late - early);
        }
        let mut energy = 0;
        for n in 0..HALF {
            energy += (i32::from(even[n]).pow(2) >> 6) + (i32::from(odd[n]).pow(2) >> 6);
        }
        // The squares of a Hann window average 3/8, those of a halved sine 1/8.
        let total = energy as f32 * 32.0 / (Self::LENGTH * 3.0 / 64.0);
        if total < self.min_power {
            return None;
        }
        let scale = 8.0 / (SCALE * Self::LENGTH);
        let mut tones = [Phasor::default(); TONES];
        for (tone, (cos, sin)) in tones.iter_mut().zip(self.cos.iter().zip(&self.sin)) {
            *tone = Phasor { re: dot(&even, cos) * scale, im: -dot(&odd, sin) * scale };
        }
        Some(Spectrum { tones, total })
    }

    /// A tone's true power over what is measured when it is off its frequency, to within 1 % up to
    /// half a bin.
    #[inline(always)]
    pub fn loss(offset_hz: f32) -> f32 {
        let bins = offset_hz * (Self::LENGTH / SAMPLE_RATE as f32);
        let x = 1.3 * bins * bins;
        // The first terms of `exp`.
        1.0 + x * (1.0 + x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0))))
    }
}

#[inline(always)]
fn dot<const N: usize>(a: &[i16; N], b: &[i16; N]) -> f32 {
    let mut sum = 0;
    for n in 0..N {
        sum += i32::from(a[n]) * i32::from(b[n]);
    }
    sum as f32
}

/// Turns what each hop held into signals that begin and end.
#[derive(Clone, Debug)]
pub struct Debouncer<T> {
    /// What the latest hops held, and how many in a row.
    run: (Option<T>, u8),
    /// The signal that has lasted long enough, and the hops since it was last heard.
    sounding: Option<(T, u8)>,
}

impl<T> Default for Debouncer<T> {
    fn default() -> Self {
        Self { run: (None, 0), sounding: None }
    }
}

impl<T: Copy + PartialEq> Debouncer<T> {
    /// A signal begins after `on` hops in a row and ends after `off` without it. Returns one that ends.
    pub fn push(&mut self, heard: Option<T>, on: u8, off: u8) -> Option<T> {
        let hops = if self.run.0 == heard { self.run.1.saturating_add(1) } else { 1 };
        self.run = (heard, hops);
        if let Some((signal, missed)) = &mut self.sounding {
            *missed = if heard == Some(*signal) { 0 } else { *missed + 1 };
        }
        let ended = self.sounding.take_if(|(_, missed)| *missed >= off);
        if self.sounding.is_none() && hops >= on {
            self.sounding = heard.map(|signal| (signal, 0));
        }
        ended.map(|(signal, _)| signal)
    }

    pub fn is_sounding(&self) -> bool {
        self.sounding.is_some()
    }
}
