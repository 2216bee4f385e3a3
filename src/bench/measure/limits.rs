//! What a sender of Bell MF must keep to.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Burst, NOMINAL_HZ, milliseconds, place};
use crate::bench::trial::Check;
use crate::dsp::mf::Signal;

struct Limit {
    quantity: &'static str,
    unit: &'static str,
    range: RangeInclusive<f32>,
    /// A slip on the line moves an edge, so a few strays among good values are not the sender's.
    forgives_slips: bool,
}

const KP: Limit = Limit::timing("KP length", 93.0..=107.0);
const DIGIT: Limit = Limit::timing("digit length", 61.0..=75.0);
const GAP: Limit = Limit::timing("gap between digits", 61.0..=75.0);
const FREQUENCY: Limit = Limit::new("frequency error", "%", -1.5..=1.5);
const LEVEL: Limit = Limit::new("level", "dBm0", -8.0..=-6.0);
/// What the limits of level leave between two tones.
const TWIST: Limit = Limit::new("twist", "dB", 0.0..=2.0);
/// About 70 ms is usual. A receiver waits 5 s for the first signal.
const AFTER_WINK: Limit = Limit::new("delay from wink to KP", "ms", 50.0..=5000.0);
const WINK: Limit = Limit::new("wink length", "ms", 140.0..=300.0);

impl Limit {
    const fn new(quantity: &'static str, unit: &'static str, range: RangeInclusive<f32>) -> Self {
        Self { quantity, unit, range, forgives_slips: false }
    }

    const fn timing(quantity: &'static str, range: RangeInclusive<f32>) -> Self {
        Self { quantity, unit: "ms", range, forgives_slips: true }
    }

    /// Says nothing if there is nothing to measure.
    fn check(&self, values: impl IntoIterator<Item = f32>) -> Option<Check> {
        let Self { quantity, unit, range, forgives_slips } = self;
        let (good, strays): (Vec<_>, Vec<_>) = values.into_iter().partition(|x| range.contains(x));
        let count = good.len() + strays.len();
        let forgiven = if *forgives_slips { (count / 4).max(1) } else { 0 };
        let held = !good.is_empty() && strays.len() <= forgiven;
        let measured = spread(if held { &good } else { &strays })?;
        let limits = format!("{} to {} {unit}", range.start(), range.end());
        let share = format!("{} of {count}", strays.len());
        let verdict = match (held, spread(&strays)) {
            (false, _) => format!(" in {share}, expected {limits}"),
            (true, None) => format!(", within {limits}"),
            (true, Some(strays)) => {
                format!(", within {limits}; {share} at {strays} {unit}, taken for a line slip")
            }
        };
        Some(Check { held, text: format!("MF {quantity} {measured} {unit}{verdict}") })
    }
}

fn spread(values: &[f32]) -> Option<String> {
    // Adding zero turns -0.0 into 0.0.
    let tenths = || values.iter().map(|value| (value * 10.0).round() / 10.0 + 0.0);
    let (least, most) = (tenths().reduce(f32::min)?, tenths().reduce(f32::max)?);
    Some(if least == most { format!("{least:.1}") } else { format!("{least:.1} to {most:.1}") })
}

pub fn judge_winks(lengths: &[Duration]) -> Check {
    let check = WINK.check(lengths.iter().map(|length| length.as_secs_f32() * 1000.0));
    check.unwrap_or_else(|| Check { held: false, text: "no wink was seen".into() })
}

/// `wink_end` is the sample of the recording at which the receiving end finished its wink.
pub fn judge(bursts: &[Burst], wink_end: Option<usize>) -> Vec<Check> {
    if bursts.is_empty() {
        return vec![Check { held: false, text: "no MF tones were heard".into() }];
    }
    let is_kp = |burst: &Burst| burst.signal == Some(Signal::Kp);
    let signals = || bursts.iter().filter(|burst| burst.signal.is_some());
    let lengths = |kp: bool| {
        let whole = signals().filter(move |burst| !burst.cut && is_kp(burst) == kp);
        whole.map(|burst| burst.length_ms)
    };
    // The pause before a KP lasts as long as the far end likes.
    let pairs = signals().zip(signals().skip(1)).filter(|(_, next)| !is_kp(next));
    let errors = signals().flat_map(|burst| burst.hz);
    let errors = errors.filter_map(|hz| Some((hz / NOMINAL_HZ[place(hz)?] - 1.0) * 100.0));
    let after_wink = wink_end.and_then(|end| {
        let delays = signals().filter(|burst| is_kp(burst));
        delays.map(|kp| kp.start_ms - milliseconds(end)).min_by(|a, b| a.abs().total_cmp(&b.abs()))
    });
    let foreign = bursts.iter().find(|burst| burst.signal.is_none() && !burst.cut).map(|burst| {
        let Burst { hz: [low, high], start_ms, .. } = burst;
        let text = format!("{low:.0} + {high:.0} Hz at {start_ms:.0} ms, expected an MF signal");
        Check { held: false, text }
    });
    let checks = [
        foreign,
        AFTER_WINK.check(after_wink),
        KP.check(lengths(true)),
        DIGIT.check(lengths(false)),
        GAP.check(pairs.map(|(burst, next)| next.start_ms - burst.end_ms())),
        FREQUENCY.check(errors),
        LEVEL.check(signals().flat_map(|burst| burst.dbm0)),
        TWIST.check(signals().map(Burst::twist_db)),
    ];
    checks.into_iter().flatten().collect()
}
