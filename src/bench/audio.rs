//! Checks a call's audio from the audio alone.
//!
//! Each end speaks noise from a 31-bit shift register: a sample's sign is the register's next bit
//! and its size a hash of the register. The signs of any 31 samples therefore tell a listener
//! every octet that should follow, whatever the seed and wherever it joins. The two roles use
//! different feedback, so an echo does not pass for the far end.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use esgw_hardware::{Block, cpu};

use crate::dsp::g711::Law;
use crate::media::Party;

const REGISTER_BITS: u32 = 31;
const REGISTER_MASK: u32 = (1 << REGISTER_BITS) - 1;
/// Octets made at once. It is less than either tap, so none of their bits depends on another.
const RUN: usize = 16;
/// Right predictions in a row that cannot be chance: each is one in 64.
const LOCK: u32 = 16;
/// Samples no larger than this are silence.
const QUIET: u16 = 64;
/// The top bit of an octet, in both laws.
const SIGN: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Caller,
    Psap,
}

impl Role {
    fn other(self) -> Self {
        match self {
            Self::Caller => Self::Psap,
            Self::Psap => Self::Caller,
        }
    }

    /// Both trinomials are primitive: a period of three days.
    fn tap(self) -> u32 {
        if self == Self::Caller { 28 } else { 25 }
    }

    fn follows(self, register: u32, levels: &Levels, octet: u8) -> bool {
        let bit = ((register >> (REGISTER_BITS - 1)) ^ (register >> (self.tap() - 1))) & 1;
        // An empty register predicts itself for ever, and so would match a constant.
        register != 0 && octet == sample(register, bit, levels)
    }

    /// Writes the octets that follow `register`, and returns the register after them.
    fn continuation(self, mut register: u32, levels: &Levels, octets: &mut [u8]) -> u32 {
        for run in octets.chunks_mut(RUN) {
            let bits = (register >> (REGISTER_BITS - RUN as u32))
                ^ (register >> (self.tap() - RUN as u32));
            let bits = bits & ((1 << RUN) - 1);
            let after = |count: usize| (register << count | bits >> (RUN - count)) & REGISTER_MASK;
            let whole: [u8; RUN] = cpu::vectorised(
                #[inline(always)]
                || {
                    let mut whole = [0; RUN];
                    for (n, octet) in whole.iter_mut().enumerate() {
                        *octet = sample(after(n), bits >> (RUN - 1 - n) & 1, levels);
                    }
                    whole
                },
            );
            run.copy_from_slice(&whole[..run.len()]);
            register = after(run.len());
        }
        register
    }
}

#[inline(always)]
fn sample(register: u32, bit: u32, levels: &Levels) -> u8 {
    levels[(register.wrapping_mul(0x9e37_79b1) >> 27) as usize] | (bit as u8 * SIGN)
}

fn shift(register: u32, octet: u8) -> u32 {
    (register << 1 | u32::from(octet / SIGN)) & REGISTER_MASK
}

/// Octets without their sign, making about -20 dBm0.
type Levels = [u8; 32];

/// Only levels that come back unchanged from the other law are used, so a listener expects the
/// same octets whether or not the path transcodes.
fn levels(law: Law) -> Levels {
    let convert = |from: Law, to: Law, octet| to.encode(from.decode(octet));
    let stable =
        (0..0x5c).rev().filter(|&mu| convert(Law::A, Law::Mu, convert(Law::Mu, Law::A, mu)) == mu);
    let mut levels = [0; 32];
    levels.iter_mut().zip(stable).for_each(|(level, mu)| *level = mu);
    Law::Mu.transcode(law, &mut levels);
    levels
}

/// What a probe has heard so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Heard {
    /// Everything, silence included.
    pub heard_ms: u64,
    /// The far end's signal, octet for octet. The 4 ms that it takes to find it are left out.
    pub matched_ms: u64,
    /// Times that the signal broke off and came back.
    pub discontinuities: u64,
    /// Sound that is not the far end's signal: tones, noise, echo.
    pub other_ms: u64,
}

/// Reads a probe's findings from another thread, and after the probe is gone.
#[derive(Clone, Debug, Default)]
pub struct Meter(Arc<Counts>);

/// In samples, but for `locks`.
#[derive(Debug, Default)]
struct Counts {
    heard: AtomicU64,
    matched: AtomicU64,
    other: AtomicU64,
    locks: AtomicU64,
}

impl Meter {
    pub fn read(&self) -> Heard {
        let Counts { heard, matched, other, locks } = &*self.0;
        Heard {
            heard_ms: heard.load(Relaxed) / 8,
            matched_ms: matched.load(Relaxed) / 8,
            discontinuities: locks.load(Relaxed).saturating_sub(1),
            other_ms: other.load(Relaxed) / 8,
        }
    }
}

/// One end of a test call.
#[derive(Debug)]
pub struct Probe {
    role: Role,
    law: Law,
    levels: Levels,
    speaking: u32,
    hearing: u32,
    /// Right predictions in a row, up to `LOCK`.
    run: u32,
    /// The latest audible samples, which may yet prove to be the start of the signal.
    undecided: u32,
    meter: Meter,
}

impl Probe {
    /// `law` is that of the octets at this end. The far end need not know it, nor `seed`.
    pub fn new(role: Role, law: Law, seed: u64) -> (Self, Meter) {
        let meter = Meter::default();
        let probe = Self {
            role,
            law,
            levels: levels(law),
            speaking: fastrand::Rng::with_seed(seed).u32(1..=REGISTER_MASK),
            hearing: 0,
            run: 0,
            undecided: 0,
            meter: meter.clone(),
        };
        (probe, meter)
    }
}

impl Probe {
    /// The register after `octets`, if they are just what the far end would say next.
    fn predicts(&self, octets: &[u8]) -> Option<u32> {
        let mut expected = [0; Block::MAX_SAMPLES];
        let expected = expected.get_mut(..octets.len())?;
        let after = self.role.other().continuation(self.hearing, &self.levels, expected);
        (expected == octets).then_some(after)
    }
}

impl Party for Probe {
    fn hear(&mut self, _now: Instant, mut octets: &[u8]) {
        let (mut matched, mut other, mut locks) = (0, 0, 0);
        let heard = octets.len() as u64;
        if self.run == LOCK
            && let Some(after) = self.predicts(octets)
        {
            (self.hearing, matched, octets) = (after, octets.len() as u32, &[]);
        }
        for &octet in octets {
            let right = self.role.other().follows(self.hearing, &self.levels, octet);
            self.hearing = shift(self.hearing, octet);
            if right && self.run == LOCK {
                matched += 1;
                continue;
            }
            self.run = if right { self.run + 1 } else { 0 };
            if self.run == LOCK {
                matched += LOCK;
                locks += 1;
                self.undecided = 0;
            } else if self.law.decode(octet).unsigned_abs() <= QUIET {
                other += std::mem::take(&mut self.undecided);
            } else if self.undecided < REGISTER_BITS + LOCK {
                self.undecided += 1;
            } else {
                other += 1;
            }
        }
        let counts = &*self.meter.0;
        counts.heard.fetch_add(heard, Relaxed);
        for (count, more) in
            [(&counts.matched, matched), (&counts.other, other), (&counts.locks, locks)]
        {
            if more > 0 {
                count.fetch_add(more.into(), Relaxed);
            }
        }
    }

    fn speak(&mut self, _now: Instant, octets: &mut [u8]) {
        self.speaking = self.role.continuation(self.speaking, &self.levels, octets);
    }

    fn prefetch(&self) {
        cpu::prefetch(&*self.meter.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{mf, tone};

    fn spoken(role: Role, law: Law, ms: usize) -> Vec<u8> {
        let mut octets = vec![0; 8 * ms];
        Probe::new(role, law, 1).0.speak(Instant::now(), &mut octets);
        octets
    }

    fn heard(role: Role, law: Law, octets: &[u8]) -> Heard {
        let (mut probe, meter) = Probe::new(role, law, 2);
        octets.chunks(80).for_each(|block| probe.hear(Instant::now(), block));
        meter.read()
    }

    #[test]
    fn the_far_end_matches_across_any_laws() {
        let (mu, a) = (Law::Mu, Law::A);
        for [from, via, to] in [[mu, mu, mu], [a, a, a], [mu, a, a], [a, mu, mu], [a, mu, a]] {
            for role in [Role::Caller, Role::Psap] {
                let mut octets = spoken(role, from, 1000);
                from.transcode(via, &mut octets);
                via.transcode(to, &mut octets);
                let expected = Heard { heard_ms: 1000, matched_ms: 996, ..Heard::default() };
                assert_eq!(heard(role.other(), to, &octets), expected);
            }
        }
    }

    #[test]
    fn echo_noise_and_silence_never_match() {
        let mut rng = fastrand::Rng::with_seed(3);
        let noise: Vec<u8> = (0..8000).map(|_| rng.u8(..)).collect();
        let constant = vec![levels(Law::Mu)[0]; 8000];
        for octets in [spoken(Role::Psap, Law::Mu, 1000), noise, constant] {
            let heard = heard(Role::Psap, Law::Mu, &octets);
            assert!(heard.matched_ms == 0 && heard.other_ms > 900, "{heard:?}");
        }
        let silence = Heard { heard_ms: 1000, ..Heard::default() };
        assert_eq!(heard(Role::Psap, Law::A, &[0xd5; 8000]), silence);
    }

    #[test]
    fn a_gap_a_cut_a_wrong_bit_and_a_leaked_tone_each_show() {
        let mut octets = spoken(Role::Caller, Law::Mu, 1000);
        octets[1000..1160].fill(0xff);
        octets.drain(3000..3160);
        octets[5000] ^= 1;
        octets.splice(0..0, [0x1e, 0x0b, 0x0b, 0x1e, 0x9e, 0x8b, 0x8b, 0x9e].repeat(68));
        let heard = heard(Role::Psap, Law::Mu, &octets);
        assert!(heard.discontinuities == 3 && (66..=68).contains(&heard.other_ms), "{heard:?}");
        assert!((945..960).contains(&heard.matched_ms), "{heard:?}");
    }

    #[test]
    fn the_signal_is_moderate_and_is_not_mf() {
        let mut samples = vec![0; 80_000];
        Law::Mu.decode_block(&spoken(Role::Caller, Law::Mu, 10_000), &mut samples);
        let power = samples.iter().map(|&s| f32::from(s).powi(2)).sum::<f32>() / 80_000.0;
        assert!((tone::amplitude(-23.0)..tone::amplitude(-17.0)).contains(&(2.0 * power).sqrt()));
        mf::Receiver::default().process(&samples, |signal| panic!("read {signal}"));
    }
}
