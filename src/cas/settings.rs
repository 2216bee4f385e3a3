//! The `[trunk_group.mf]` table.

use std::time::Duration;

use serde::Deserialize;

use super::supervision::Windows;
use crate::dsp::mf::Timing;

/// Which strings a trunk carries, and in what order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// `KP called ST`, a request from the far end, then `KP I` + 7 digits + `ST`.
    Cama,
    /// `KP II` + 10 digits + `ST`, then `KP called ST`.
    FeatureGroupD,
}

/// How the terminating end of a CAMA trunk asks for the calling number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AniRequest {
    /// Steady off-hook. No answer signal can follow it.
    OffHook,
    /// A second wink. Off-hook then means answer.
    Wink,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Which strings the trunks carry.
    pub format: Format,
    /// CAMA: how the calling number is asked for.
    pub ani_request: AniRequest,
    /// CAMA: how many information digits precede the calling number, 1 or 2.
    pub info_digits: u8,
    /// A change of hook state shorter than this is not seen at all.
    #[serde(with = "humantime_serde")]
    pub debounce: Duration,
    /// The shortest wink accepted.
    #[serde(with = "humantime_serde")]
    pub wink_min: Duration,
    /// The longest wink accepted. Anything longer is steady off-hook.
    #[serde(with = "humantime_serde")]
    pub wink_max: Duration,
    /// The length of the winks sent.
    #[serde(with = "humantime_serde")]
    pub wink_length: Duration,
    /// The shortest flash accepted.
    #[serde(with = "humantime_serde")]
    pub flash_min: Duration,
    /// The longest flash accepted. Anything longer is a disconnect.
    #[serde(with = "humantime_serde")]
    pub flash_max: Duration,
    /// How long a seizure waits for its wink before the call tries another trunk.
    #[serde(with = "humantime_serde")]
    pub wink_timeout: Duration,
    /// The pause between a wink or an ANI request and KP.
    #[serde(with = "humantime_serde")]
    pub kp_delay: Duration,
    /// The length of KP as sent.
    #[serde(with = "humantime_serde")]
    pub kp_length: Duration,
    /// The length of each digit and ST as sent.
    #[serde(with = "humantime_serde")]
    pub digit_length: Duration,
    /// The silence between signals as sent.
    #[serde(with = "humantime_serde")]
    pub digit_gap: Duration,
    /// The level of each of a signal's two tones as sent.
    pub level_dbm0: f32,
    /// CAMA: how long to wait for the ANI request before the call tries another trunk.
    #[serde(with = "humantime_serde")]
    pub ani_request_timeout: Duration,
    /// How long an incoming call may take over each signal.
    #[serde(with = "humantime_serde")]
    pub digit_timeout: Duration,
    /// An outgoing call counts as answered after this long, since some routers never signal it.
    #[serde(with = "humantime_serde")]
    pub assume_answer_after: Duration,
    /// How long an addressed call outlasts an alarm on its span.
    #[serde(with = "humantime_serde")]
    pub alarm_hold: Duration,
    /// How long the far end may stay off-hook after a release before the trunk shows as blocked.
    #[serde(with = "humantime_serde")]
    pub release_timeout: Duration,
    /// How long both ends stay on-hook before the trunk is seized again.
    #[serde(with = "humantime_serde")]
    pub guard_time: Duration,
    /// Whether an answered call keeps its trunk after the caller hangs up.
    pub called_party_hold: bool,
    /// How long a trunk is held after the hang-up or the latest ringback.
    #[serde(with = "humantime_serde")]
    pub hold_timeout: Duration,
    /// Whether a blocked trunk goes off-hook, for a far end that takes that as busy and not as a call.
    pub off_hook_when_blocked: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let ms = Duration::from_millis;
        Self {
            format: Format::Cama,
            ani_request: AniRequest::OffHook,
            info_digits: 1,
            debounce: ms(30),
            wink_min: ms(100),
            wink_max: ms(350),
            wink_length: ms(200),
            flash_min: ms(100),
            flash_max: ms(400),
            wink_timeout: ms(4000),
            kp_delay: ms(70),
            kp_length: ms(100),
            digit_length: ms(68),
            digit_gap: ms(68),
            level_dbm0: -7.0,
            ani_request_timeout: ms(4000),
            digit_timeout: ms(5000),
            assume_answer_after: ms(60_000),
            alarm_hold: ms(10_000),
            release_timeout: ms(10_000),
            guard_time: ms(750),
            called_party_hold: false,
            hold_timeout: ms(600_000),
            off_hook_when_blocked: false,
        }
    }
}

impl Settings {
    /// Finds values that cannot work, and says what to change.
    pub fn validate(&self) -> Result<(), &'static str> {
        let rules = [
            (matches!(self.info_digits, 1 | 2), "set info_digits to 1 or 2"),
            (self.debounce <= self.wink_min, "make debounce no longer than wink_min"),
            (self.wink_min < self.wink_max, "make wink_min shorter than wink_max"),
            (self.wink_max < self.wink_timeout, "make wink_timeout longer than wink_max"),
            (self.flash_min <= self.flash_max, "make flash_min no longer than flash_max"),
            (
                self.flash_max < self.guard_time,
                "make guard_time longer than flash_max, or a new call can look like a flash",
            ),
            ((-25.0..=-3.0).contains(&self.level_dbm0), "set level_dbm0 between -25 and -3"),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, remedy)| Err(remedy))
    }

    /// What the line needs to supervise a trunk of this group.
    pub fn supervision(&self) -> Windows {
        let Self { debounce, wink_min, wink_max, flash_min, flash_max, .. } = *self;
        Windows { debounce, wink_min, wink_max, flash_min, flash_max }
    }

    pub(super) fn timing(&self) -> Timing {
        Timing {
            kp: self.kp_length,
            digit: self.digit_length,
            gap: self.digit_gap,
            level_dbm0: self.level_dbm0,
        }
    }
}
