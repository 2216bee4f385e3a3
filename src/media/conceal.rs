//! Loss concealment: the last period is repeated, fades out, and blends into what follows.

use std::ops::RangeInclusive;

use crate::dsp::g711::Law;

/// Lengths are in samples, eight to the millisecond.
const HISTORY: usize = 240;
/// The periods of a voice, and how much audio is compared to find one.
const PITCH: (RangeInclusive<usize>, usize) = (40..=120, 120);
/// The same for a tone. Both of Baudot's repeat in 40 samples, and the search fits in half a bit.
const TONE: (RangeInclusive<usize>, usize) = (16..=40, 24);
/// A tone differs from its last period by less than this share of its energy.
const TONE_MISMATCH: f32 = 0.005;
/// How long a voice and a tone keep their level, and how long the fade then takes.
const VOICE_HOLD: usize = 80;
const TONE_HOLD: usize = 480;
const FADE: usize = 400;
const BLEND: usize = 32;

pub struct Concealer {
    law: Law,
    /// The audio last played, newest at the end.
    history: [u8; HISTORY],
    gap: Option<Gap>,
}

struct Gap {
    period: usize,
    hold: usize,
    elapsed: usize,
}

impl Gap {
    fn is_audible(&self) -> bool {
        self.elapsed < self.hold + FADE
    }

    fn next(&mut self, law: Law, history: &[u8; HISTORY]) -> i32 {
        let sample = law.decode(history[HISTORY - self.period + self.elapsed % self.period]);
        let gain = (self.hold + FADE).saturating_sub(self.elapsed).min(FADE);
        self.elapsed += 1;
        i32::from(sample) * gain as i32 / FADE as i32
    }
}

impl Concealer {
    pub fn new(law: Law) -> Self {
        Self { law, history: [law.silence(); HISTORY], gap: None }
    }

    /// Notes real audio. It is changed only in the first 4 ms after a gap that has not faded out.
    pub fn pass(&mut self, octets: &mut [u8]) {
        if let Some(mut gap) = self.gap.take().filter(Gap::is_audible) {
            let len = octets.len().min(BLEND) as i32;
            for (n, octet) in (0..len).zip(&mut *octets) {
                let real = i32::from(self.law.decode(*octet));
                let made = gap.next(self.law, &self.history);
                *octet = self.law.encode(((real * n + made * (len - n)) / len) as i16);
            }
        }
        let len = octets.len().min(HISTORY);
        self.history.copy_within(len.., 0);
        self.history[HISTORY - len..].copy_from_slice(&octets[octets.len() - len..]);
    }

    /// Makes up audio in place of what is missing.
    pub fn fill(&mut self, octets: &mut [u8]) {
        let Self { law, history, gap } = self;
        let gap = gap.get_or_insert_with(|| analyse(*law, history));
        if gap.is_audible() {
            octets.fill_with(|| law.encode(gap.next(*law, history) as i16));
        } else {
            octets.fill(law.silence());
        }
    }
}

fn analyse(law: Law, history: &[u8; HISTORY]) -> Gap {
    let samples = history.map(|octet| f32::from(law.decode(octet)));
    match best_period(&samples, TONE) {
        // Silence needs no repeating, and what follows it no blending.
        _ if history.iter().all(|&octet| octet == law.silence()) => {
            Gap { period: 1, hold: 0, elapsed: FADE }
        }
        (period, mismatch) if mismatch < TONE_MISMATCH => {
            Gap { period, hold: TONE_HOLD, elapsed: 0 }
        }
        _ => Gap { period: best_period(&samples, PITCH).0, hold: VOICE_HOLD, elapsed: 0 },
    }
}

/// The lag at which the newest audio is most like itself, and the share of its energy that differs.
fn best_period(
    samples: &[f32; HISTORY],
    (periods, window): (RangeInclusive<usize>, usize),
) -> (usize, f32) {
    let newest = &samples[HISTORY - window..];
    let energy = 1.0 + newest.iter().map(|sample| sample * sample).sum::<f32>();
    let mismatch = |period: usize| {
        let pairs = newest.iter().zip(&samples[HISTORY - window - period..]);
        (period, pairs.map(|(new, old)| (new - old) * (new - old)).sum::<f32>() / energy)
    };
    periods.map(mismatch).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((window, 1.0))
}
