//! What a load run found.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::Serialize;

use crate::bench::audio::Heard;

/// What a call's audio may lack at its start, while buffers fill and the probe finds the signal.
const ONSET: Duration = Duration::from_millis(300);

#[derive(Debug, Default, Serialize)]
pub struct Figures {
    pub placed: u32,
    pub placing_seconds: f64,
    pub answered: u32,
    /// By SIP status.
    pub refused: BTreeMap<u16, u32>,
    /// Answered, and then ended by the far side.
    pub dropped: u32,
    pub most_at_once: u32,
    /// Between one answer and the next.
    pub longest_gap_seconds: f64,
    pub invite_to_answer: Percentiles,
    pub to_psap: Audio,
    pub to_caller: Audio,
    pub e2: Option<Answers>,
    pub mlp: Option<Answers>,
}

impl Figures {
    pub fn is_faultless(&self) -> bool {
        let counts = [self.answered, self.to_psap.heard, self.to_caller.heard];
        let mut queries = self.e2.iter().chain(&self.mlp);
        counts == [self.placed; 3]
            && self.dropped == 0
            && queries.all(|each| each.right > 0 && each.wrong + each.missing + each.failed == 0)
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { placed, placing_seconds, answered, dropped, most_at_once, .. } = self;
        write!(f, "calls: {placed} placed in {placing_seconds:.1} s, {answered} answered, ")?;
        for (status, count) in &self.refused {
            write!(f, "{count} refused with {status}, ")?;
        }
        writeln!(f, "{dropped} dropped; {most_at_once} at once")?;
        writeln!(f, "INVITE to answer: {}", self.invite_to_answer)?;
        writeln!(f, "audio to the PSAP: {}", self.to_psap)?;
        write!(f, "audio to the caller: {}", self.to_caller)?;
        for (name, answers) in [("E2", &self.e2), ("MLP", &self.mlp)] {
            answers.iter().try_for_each(|answers| write!(f, "\n{name}: {answers}"))?;
        }
        Ok(())
    }
}

/// One direction of every call.
#[derive(Debug, Default, Serialize)]
pub struct Audio {
    /// Calls on which nine tenths of the audio arrived octet for octet.
    pub heard: u32,
    /// Those of them on which it never broke off.
    pub unbroken: u32,
    pub breaks: u64,
    pub matched_ms: u64,
}

impl Audio {
    pub fn add(&mut self, heard: Heard, hold: Duration) {
        let matched = Duration::from_millis(heard.matched_ms);
        let is_heard = !matched.is_zero() && matched + ONSET >= hold.mul_f64(0.9);
        self.heard += u32::from(is_heard);
        self.unbroken += u32::from(is_heard && heard.discontinuities == 0);
        self.breaks += heard.discontinuities;
        self.matched_ms += heard.matched_ms;
    }
}

impl fmt::Display for Audio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { heard, unbroken, breaks, .. } = self;
        write!(f, "heard on {heard} calls, {unbroken} of them unbroken; {breaks} breaks")
    }
}

/// What one protocol said about calls in progress.
#[derive(Debug, Default, Serialize)]
pub struct Answers {
    pub right: u64,
    /// Another caller's number.
    pub wrong: u64,
    /// No record, or no number in it.
    pub missing: u64,
    /// The link broke or stayed silent.
    pub failed: u64,
    pub per_second: f64,
    pub time: Percentiles,
}

impl fmt::Display for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { right, wrong, missing, failed, per_second, time } = self;
        write!(f, "{right} right, {wrong} wrong, {missing} missing, {failed} failed; ")?;
        write!(f, "{per_second:.0} a second; {time}")
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Percentiles {
    pub p50_ms: f64,
    pub p99_ms: f64,
    pub max_ms: f64,
}

impl fmt::Display for Percentiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { p50_ms, p99_ms, max_ms } = self;
        write!(f, "median {p50_ms:.2} ms, p99 {p99_ms:.2} ms, longest {max_ms:.2} ms")
    }
}

/// How often each time was seen, in steps of 10 µs, so that a long run takes no more memory than a short one.
#[derive(Debug, Default)]
pub struct Latencies(BTreeMap<u64, u64>);

impl Latencies {
    pub fn add(&mut self, time: Duration) {
        *self.0.entry(time.as_micros().div_ceil(10) as u64).or_default() += 1;
    }

    pub fn summary(&self) -> Percentiles {
        let total: u64 = self.0.values().sum();
        let percentile = |percent: u64| {
            let mut seen = 0;
            let step = self.0.iter().find(|&(_, count)| {
                seen += count;
                seen * 100 >= total * percent
            });
            step.map_or(0.0, |(&step, _)| step as f64 / 100.0)
        };
        Percentiles { p50_ms: percentile(50), p99_ms: percentile(99), max_ms: percentile(100) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let mut times = Latencies::default();
        (1..=200).for_each(|ms| times.add(Duration::from_millis(ms)));
        let Percentiles { p50_ms, p99_ms, max_ms } = times.summary();
        assert_eq!([p50_ms, p99_ms, max_ms], [100.0, 198.0, 200.0]);
    }

    #[test]
    fn a_call_that_fell_silent_was_not_heard() {
        let mut audio = Audio::default();
        for (matched_ms, discontinuities) in [(9_950, 0), (9_500, 3), (5_000, 0)] {
            let heard = Heard { matched_ms, discontinuities, ..Heard::default() };
            audio.add(heard, Duration::from_secs(10));
        }
        audio.add(Heard::default(), Duration::from_millis(100));
        assert_eq!((audio.heard, audio.unbroken, audio.breaks), (2, 1, 3));
    }
}
