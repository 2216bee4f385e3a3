//! The `[trunk_group.isup]` table.

use std::time::Duration;

use serde::Deserialize;

use super::iam::LOCATION_IDENTIFICATION;
use super::{Bearer, Category, Iam, Nature};
use crate::base::{Digits, Number};
use crate::ss7::PointCode;
use crate::ss7::settings::check_timers;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The switch at the far end of the circuits. It must be given.
    pub point_code: PointCode,
    /// The MTP priority of an IAM, 0 to 3.
    pub priority: u8,
    /// The calling party's category, unless the call brings its own.
    pub category: Category,
    /// The originating line information, unless the call brings its own.
    pub oli: Option<u8>,
    /// The charge number, unless the call brings its own.
    pub charge_number: Option<Number>,
    /// The jurisdiction information: six digits.
    pub jip: Option<Digits>,
    /// The nature of address of the called number.
    pub called_nature: Nature,
    /// The type of the generic digits that carry a key, 0 to 31.
    pub generic_digits_type: u8,
    /// The bearer to ask for.
    pub bearer: Bearer,
    /// The two octets of the forward call indicators.
    pub forward_call_indicators: [u8; 2],
    /// The most circuits in one group reset, 1 to 32. With 1, each circuit gets an RSC.
    pub group_size: u8,
    /// Whether an ANSI group reset is sent twice, for switches that act only on the second.
    pub group_twice: bool,
    /// The timers of T1.113 and Q.764.
    pub timers: TimerSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            point_code: Self::UNSET,
            priority: 1,
            category: Category::EMERGENCY,
            oli: None,
            charge_number: None,
            jip: None,
            called_nature: Nature::Subscriber,
            generic_digits_type: LOCATION_IDENTIFICATION,
            bearer: Bearer::Audio,
            // Interworking met; ISUP not required all the way.
            forward_call_indicators: [0x48, 0x00],
            group_size: 24,
            group_twice: true,
            timers: TimerSettings::default(),
        }
    }
}

impl Settings {
    /// No ANSI network has the number 0.
    const UNSET: PointCode = PointCode::Ansi { network: 0, cluster: 0, member: 0 };

    /// An IAM with this group's values. The caller's go on top: `Iam { calling, ..settings.iam(called) }`.
    pub fn iam(&self, called: Digits) -> Iam {
        Iam {
            called,
            called_nature: self.called_nature,
            calling: None,
            category: self.category,
            oli: self.oli,
            charge: self.charge_number,
            generic_digits: None,
            generic_digits_type: self.generic_digits_type,
            jip: self.jip,
            bearer: self.bearer,
            connection: 0,
            forward: self.forward_call_indicators,
        }
    }

    /// The first mistake that the types do not rule out.
    pub fn validate(&self) -> Result<(), String> {
        let rules = [
            (self.point_code != Self::UNSET, "point_code must name the far switch, like \"1-1-2\""),
            (self.priority <= 3, "priority must be 0 to 3"),
            (self.jip.is_none_or(|jip| jip.len() == 6), "jip must have six digits"),
            (self.generic_digits_type <= 31, "generic_digits_type must be 0 to 31"),
            ((1..=32).contains(&self.group_size), "group_size must be 1 to 32"),
        ];
        if let Some((_, remedy)) = rules.into_iter().find(|(holds, _)| !holds) {
            return Err(remedy.into());
        }
        let TimerSettings { t1, t5, t7, t9, t16, t17, t22, t23 } = self.timers;
        check_timers(&[
            ("t1", t1),
            ("t5", t5),
            ("t7", t7),
            ("t9", t9),
            ("t16", t16),
            ("t17", t17),
            ("t22", t22),
            ("t23", t23),
        ])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TimerSettings {
    /// For RLC, before REL is repeated.
    #[serde(with = "humantime_serde")]
    pub t1: Duration,
    /// For RLC, before the circuit is reset.
    #[serde(with = "humantime_serde")]
    pub t5: Duration,
    /// For ACM.
    #[serde(with = "humantime_serde")]
    pub t7: Duration,
    /// For an answer, in either direction.
    #[serde(with = "humantime_serde")]
    pub t9: Duration,
    /// For RLC, before RSC is repeated.
    #[serde(with = "humantime_serde")]
    pub t16: Duration,
    /// For RLC, before the alarm; then between repeats of RSC.
    #[serde(with = "humantime_serde")]
    pub t17: Duration,
    /// For GRA, before GRS is repeated.
    #[serde(with = "humantime_serde")]
    pub t22: Duration,
    /// For GRA, before the alarm; then between repeats of GRS.
    #[serde(with = "humantime_serde")]
    pub t23: Duration,
}

impl Default for TimerSettings {
    fn default() -> Self {
        let s = Duration::from_secs;
        // T7 is the shortest that the standards allow, so that a call moves on soon. T9 is the
        // longest, since a caller may be waiting in a queue.
        Self {
            t1: s(10),
            t5: s(60),
            t7: s(20),
            t9: s(240),
            t16: s(10),
            t17: s(60),
            t22: s(10),
            t23: s(60),
        }
    }
}
