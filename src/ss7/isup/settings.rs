//! The `[trunk_group.isup]` table.

use std::time::Duration;

use serde::Deserialize;

use super::iam::LOCATION_IDENTIFICATION;
use super::{Bearer, Blocking, Category, Encoding, Iam, Nature};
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
    /// The calling party's category of an emergency call. By default 224 under ANSI and 10 under ITU.
    pub category: Option<Category>,
    /// The originating line information, unless the call brings its own.
    pub oli: Option<u8>,
    /// Where the charge number comes from.
    pub charge: Charge,
    /// The charge number when that source has none.
    pub charge_number: Option<Number>,
    /// The jurisdiction information: six digits.
    pub jip: Option<Digits>,
    /// The nature of address of the called number.
    pub called_nature: Nature,
    /// The type of the generic digits that carry a key, 0 to 31.
    pub generic_digits_type: u8,
    /// How those digits are written.
    pub generic_digits_encoding: Encoding,
    /// Where a key goes when it travels beside the callback number.
    pub key_field: KeyField,
    /// Whether the IAM carries the caller's position.
    pub geodetic_location: bool,
    /// The bearer to ask for.
    pub bearer: Bearer,
    /// The two octets of the forward call indicators.
    pub forward_call_indicators: [u8; 2],
    /// The most circuits in one group message, 1 to 32. With 1, each circuit gets its own RSC or BLO.
    pub group_size: u8,
    /// Whether an ANSI GRS or CGB is sent twice, for switches that act only on the second.
    pub group_twice: bool,
    /// The kind of blocking for circuits whose span is in alarm.
    pub alarm_blocking: Blocking,
    /// How long an answered call outlasts an alarm on its span.
    #[serde(with = "crate::base::wait")]
    pub alarm_hold: Duration,
    /// The time between circuit queries. With zero there are none, even after an outage.
    #[serde(with = "crate::base::wait")]
    pub audit_interval: Duration,
    /// The result in a CVR that means success.
    pub validation_success: u8,
    /// Continuity checks.
    pub continuity: ContinuitySettings,
    /// The timers of T1.113 and Q.764.
    pub timers: TimerSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            point_code: Self::UNSET,
            priority: 1,
            category: None,
            charge: Charge::AsReceived,
            oli: None,
            charge_number: None,
            jip: None,
            called_nature: Nature::Subscriber,
            generic_digits_type: LOCATION_IDENTIFICATION,
            generic_digits_encoding: Encoding::Bcd,
            key_field: KeyField::GenericDigits,
            geodetic_location: false,
            bearer: Bearer::Audio,
            // Interworking met; ISUP not required all the way.
            forward_call_indicators: [0x48, 0x00],
            group_size: 24,
            group_twice: true,
            alarm_blocking: Blocking::Maintenance,
            alarm_hold: Duration::from_secs(10),
            audit_interval: Duration::from_secs(600),
            validation_success: 1,
            continuity: ContinuitySettings::default(),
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
            category: self.category.unwrap_or(match self.point_code {
                PointCode::Ansi { .. } => Category::EMERGENCY,
                // ITU has no category for emergency calls.
                _ => Category::ORDINARY,
            }),
            oli: self.oli,
            charge: self.charge_number,
            generic_digits: None,
            generic_digits_type: self.generic_digits_type,
            generic_digits_encoding: self.generic_digits_encoding,
            position: None,
            jip: self.jip,
            bearer: self.bearer,
            connection: 0,
            forward: self.forward_call_indicators,
        }
    }

    /// The first mistake that the types do not rule out.
    pub fn validate(&self) -> Result<(), String> {
        let tones = [self.continuity.check_hz, self.continuity.transponder_hz];
        let audit = self.audit_interval;
        let rules = [
            (self.point_code != Self::UNSET, "point_code must name the far switch, like \"1-1-2\""),
            (self.priority <= 3, "priority must be 0 to 3"),
            (self.jip.is_none_or(|jip| jip.len() == 6), "jip must have six digits"),
            (self.generic_digits_type <= 31, "generic_digits_type must be 0 to 31"),
            ((1..=32).contains(&self.group_size), "group_size must be 1 to 32"),
            (
                tones.iter().all(|hz| (300..=3400).contains(hz)),
                "continuity tones must be 300 to 3400 Hz",
            ),
            (
                audit.is_zero() || (1..=86_400).contains(&audit.as_secs()),
                "audit_interval must be 1s to 24h, or 0s for no audit",
            ),
        ];
        if let Some((_, remedy)) = rules.into_iter().find(|(holds, _)| !holds) {
            return Err(remedy.into());
        }
        check_timers(&[("alarm_hold", self.alarm_hold)])?;
        self.timers.validate()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Charge {
    /// The one that the call brings.
    AsReceived,
    /// The calling number.
    Calling,
    /// None is sent.
    Omit,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyField {
    GenericDigits,
    /// In place of the emergency number, with no generic digits.
    CalledNumber,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ContinuitySettings {
    /// Each circuit is checked on one outgoing call in this many. With 0, none is.
    pub every: u16,
    /// How the tone is returned, by either end.
    pub mode: Return,
    /// The tone that the checking end sends.
    pub check_hz: u16,
    /// The tone that a transponder answers with.
    pub transponder_hz: u16,
}

impl Default for ContinuitySettings {
    fn default() -> Self {
        Self { every: 0, mode: Return::LoopBack, check_hz: 2010, transponder_hz: 1780 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Return {
    /// Four-wire.
    LoopBack,
    /// Two-wire.
    Transponder,
}

/// Declares each timer once, with its default in seconds.
macro_rules! timers {
    ($($(#[$doc:meta])* $name:ident = $seconds:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct TimerSettings {
            $($(#[$doc])* #[serde(with = "crate::base::wait")] pub $name: Duration,)*
        }

        impl Default for TimerSettings {
            fn default() -> Self {
                Self { $($name: Duration::from_secs($seconds),)* }
            }
        }

        impl TimerSettings {
            fn validate(&self) -> Result<(), String> {
                check_timers(&[$((stringify!($name), self.$name),)*])
            }
        }
    };
}

timers! {
    /// For RLC, before REL is repeated.
    t1 = 10;
    /// For RES, after the far party suspends the call.
    t2 = 180;
    /// For RLC, before the circuit is reset.
    t5 = 60;
    /// For RES, after the network suspends the call.
    t6 = 30;
    /// For ACM. The shortest that the standards allow, so that a call moves on soon.
    t7 = 20;
    /// For COT, after an IAM.
    t8 = 15;
    /// For an answer, in either direction. The longest allowed, since a caller may be in a queue.
    t9 = 240;
    /// For BLA, before BLO is repeated.
    t12 = 10;
    /// For BLA, before the alarm; then between repeats of BLO.
    t13 = 60;
    /// For UBA, before UBL is repeated.
    t14 = 10;
    /// For UBA, before the alarm; then between repeats of UBL.
    t15 = 60;
    /// For RLC, before RSC is repeated.
    t16 = 10;
    /// For RLC, before the alarm; then between repeats of RSC.
    t17 = 60;
    /// For CGBA, before CGB is repeated.
    t18 = 10;
    /// For CGBA, before the alarm; then between repeats of CGB.
    t19 = 60;
    /// For CGUA, before CGU is repeated.
    t20 = 10;
    /// For CGUA, before the alarm; then between repeats of CGU.
    t21 = 60;
    /// For GRA, before GRS is repeated.
    t22 = 10;
    /// For GRA, before the alarm; then between repeats of GRS.
    t23 = 60;
    /// For the check tone to return.
    t24 = 2;
    /// Before the first recheck.
    t25 = 5;
    /// Between later rechecks.
    t26 = 120;
    /// For CCR, after the far end's check fails.
    t27 = 240;
    /// For CQR.
    t28 = 10;
    /// For COT or REL, after CCR. ITU calls it T36.
    t34 = 15;
    /// For LPA.
    tccr = 2;
    /// For CVR.
    tcvt = 10;
}
