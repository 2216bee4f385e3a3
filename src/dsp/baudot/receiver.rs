//! Tones to codes. Each 2.5 ms is correlated with both tones, and a bit is the sum of its middle.
//!
//! Over so short a hop the tones are orthogonal, yet one that is 5 % off still shows clearly.

use std::array;
use std::f32::consts::{FRAC_PI_2, TAU};

use super::{BIT, MARK_HZ, SPACE_HZ};
use crate::dsp::{SAMPLE_RATE, tone};

const HOP: usize = 20;
/// The peak of the reference waves: as large as a sum in `i32` allows.
const SCALE: f32 = 2048.0;
const MIN_LEVEL_DBM0: f32 = -48.0;
/// Samples at each end of a bit that are not trusted.
const GUARD: usize = 26;
const STOP_BIT: usize = 6;
/// The stop bit is judged early, to be in time for the next start from a fast sender.
const STOP_END: usize = 100;
/// The share of the energy that a tone must hold: in a clean hop or bit, and over a character
/// that follows another closely.
const PURE: f32 = 0.65;
const PASSABLE: f32 = 0.4;
/// How far the bits of a lone character may differ in energy.
const MAX_TWIST: f32 = 8.0;
/// Hops after a character in which the next is judged leniently: half a second.
const TRUST: u8 = 200;
/// Clean hops that show a carrier, and the most that are remembered.
const CARRIER_ON: u8 = 12;
const CARRIER_MAX: u8 = 24;

#[derive(Clone, Copy, Debug, Default)]
struct Energy {
    mark: f32,
    space: f32,
    total: f32,
}

/// A character on its way in.
#[derive(Clone, Copy, Debug, Default)]
struct Frame {
    /// Samples from the edge of the start bit to the middle of the next hop.
    at: usize,
    bits: [Energy; STOP_BIT + 1],
}

impl Frame {
    fn has_start(&self) -> bool {
        let Energy { mark, space, total } = self.bits[0];
        space > mark && space > PASSABLE * total
    }

    /// Speech is kept out by asking a lone character for seven pure bits of even strength.
    fn code(&self, trusted: bool) -> Option<u8> {
        let tone = |bit: &Energy| bit.mark.max(bit.space);
        let bits = || self.bits.iter();
        let total: f32 = bits().map(|bit| bit.total).sum();
        let sound = if trusted {
            bits().map(tone).sum::<f32>() > PASSABLE * total
        } else {
            let loudest = bits().map(|bit| bit.total).fold(0.0, f32::max);
            bits().all(|bit| tone(bit) > PURE * bit.total && bit.total * MAX_TWIST > loudest)
        };
        let [_, data @ .., stop] = &self.bits;
        let code =
            data.iter().rev().fold(0, |code, bit| code << 1 | u8::from(bit.mark >= bit.space));
        (sound && stop.mark >= stop.space).then_some(code)
    }
}

#[derive(Clone, Debug)]
pub struct Receiver {
    /// The sine and cosine of mark, then of space.
    waves: [[i16; HOP]; 4],
    min_energy: f32,
    hop: [i16; HOP],
    filled: usize,
    frame: Option<Frame>,
    trust: u8,
    carrier: u8,
    sounding: bool,
}

impl Default for Receiver {
    fn default() -> Self {
        let wave = |(hz, phase): (f32, f32)| {
            let turn = TAU * hz / SAMPLE_RATE as f32;
            array::from_fn(|n| (SCALE * (phase + turn * n as f32).sin()) as i16)
        };
        Self {
            waves: [(MARK_HZ, 0.0), (MARK_HZ, FRAC_PI_2), (SPACE_HZ, 0.0), (SPACE_HZ, FRAC_PI_2)]
                .map(wave),
            min_energy: tone::amplitude(MIN_LEVEL_DBM0).powi(2) * HOP as f32 / 2.0,
            hop: [0; HOP],
            filled: 0,
            frame: None,
            trust: 0,
            carrier: 0,
            sounding: false,
        }
    }
}

impl Receiver {
    pub fn process(&mut self, mut samples: &[i16], mut on_code: impl FnMut(u8)) {
        while !samples.is_empty() {
            let energy = if let (0, Some((hop, rest))) = (self.filled, samples.split_first_chunk())
            {
                samples = rest;
                self.measure(hop)
            } else {
                let (taken, rest) = samples.split_at(samples.len().min(HOP - self.filled));
                self.hop[self.filled..][..taken.len()].copy_from_slice(taken);
                (self.filled, samples) = ((self.filled + taken.len()) % HOP, rest);
                if self.filled > 0 {
                    return;
                }
                self.measure(&self.hop)
            };
            self.follow_carrier(energy);
            if let Some(code) = self.follow_frame(energy) {
                on_code(code);
            }
        }
    }

    /// Whether a TTY's tones are on the line. It takes 30 ms to tell.
    pub fn is_sounding(&self) -> bool {
        self.sounding
    }

    /// Forgets what was being heard, before a break in the samples.
    pub fn interrupt(&mut self) {
        (self.frame, self.trust, self.carrier, self.sounding) = (None, 0, 0, false);
    }

    fn measure(&self, hop: &[i16; HOP]) -> Energy {
        let dot = |a: &[i16; HOP], b: &[i16; HOP]| {
            a.iter().zip(b).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>() as f32
        };
        let quarter = hop.map(|sample| sample >> 2);
        let total = 16.0 * dot(&quarter, &quarter);
        if total < self.min_energy {
            return Energy::default();
        }
        let part =
            |wave| dot(hop, &self.waves[wave]).powi(2) * (2.0 / (HOP as f32 * SCALE * SCALE));
        Energy { mark: part(0) + part(1), space: part(2) + part(3), total }
    }

    fn follow_carrier(&mut self, Energy { mark, space, total }: Energy) {
        self.carrier = if mark + space > 0.8 * total {
            CARRIER_MAX.min(self.carrier + 1)
        } else {
            self.carrier.saturating_sub(2)
        };
        self.sounding = self.carrier >= if self.sounding { 1 } else { CARRIER_ON };
    }

    fn follow_frame(&mut self, hop: Energy) -> Option<u8> {
        self.trust = self.trust.saturating_sub(1);
        let Some(frame) = &mut self.frame else {
            if hop.space > hop.mark && hop.space > PASSABLE * hop.total {
                self.frame = Some(Frame { at: HOP + HOP / 2, ..Frame::default() });
            }
            return None;
        };
        let (index, offset) = (frame.at / BIT, frame.at % BIT);
        frame.at += HOP;
        if offset < if index == STOP_BIT { STOP_END } else { BIT - GUARD } {
            if let (GUARD.., Some(bit)) = (offset, frame.bits.get_mut(index)) {
                bit.mark += hop.mark;
                bit.space += hop.space;
                bit.total += hop.total;
            }
            // A false start is dropped at once, since the true one may be close behind.
            if index == 0 && !frame.has_start() {
                self.frame = None;
            }
        } else if index == STOP_BIT {
            let code = frame.code(self.trust > 0);
            self.frame = None;
            self.trust = code.map_or(self.trust, |_| TRUST);
            return code;
        }
        None
    }
}
