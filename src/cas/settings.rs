//! The `[trunk_group.mf]` table.

use std::time::Duration;

use serde::Deserialize;

use super::supervision::Windows;
use crate::base::Digits;
use crate::dsp::mf::{Signal, Timing};

/// Which strings a trunk carries, and in what order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// `KP called ST`, a request from the far end, then `KP I` + 7 digits + `ST`.
    Cama,
    /// `KP II` + 10 digits + `ST`, then `KP called ST`.
    FeatureGroupD,
    /// To a PSAP: `KP II` + 10 digits + `STP`.
    #[serde(rename = "enhanced-10")]
    Enhanced10,
    /// To a PSAP: `KP II callback ST KP key ST`, or as `Enhanced10` for a call with one number.
    #[serde(rename = "enhanced-20")]
    Enhanced20,
    /// To a PSAP: `KP`, a numbering plan digit for the area code, 7 digits, `ST`.
    Npd,
}

/// The signal that ends a string.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    St,
    Stp,
    St2p,
    St3p,
}

impl From<Ending> for Signal {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::St => Self::St,
            Ending::Stp => Self::Stp,
            Ending::St2p => Self::St2p,
            Ending::St3p => Self::St3p,
        }
    }
}

/// Which calls make a PSAP's display flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Flashing {
    Never,
    WithoutAni,
    Always,
}

/// The signals that ring the caller of a held call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ringback {
    Wink,
    Tone,
    Both,
}

/// When an outgoing call listens for the call taker's DTMF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Dtmf {
    Never,
    AfterFlash,
    Always,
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
    /// The information digits before a calling number. On Feature Group D a call's own OLI wins.
    pub info_identified: u8,
    /// The information digits when the calling number is not known.
    pub info_ani_failure: u8,
    /// Enhanced MF: the information digits for a steady display.
    pub info_steady: u8,
    /// Enhanced MF: the information digits for a flashing display.
    pub info_flashing: u8,
    /// Enhanced MF and NPD: which calls flash.
    pub flashing: Flashing,
    /// NPD: the area codes for which the digits 0 to 3 stand.
    pub area_codes: Vec<Digits>,
    /// Sent in place of an unknown calling number. Unset, it is 9110000 for NPD and otherwise nothing.
    pub ani_failure_number: Option<Digits>,
    /// Ends the calling number. Unset, it is STP for `enhanced-10` and otherwise ST.
    pub ani_st: Option<Ending>,
    /// Ends the called number or the key.
    pub called_st: Ending,
    /// A change of hook state shorter than this is not seen at all.
    #[serde(with = "crate::base::wait")]
    pub debounce: Duration,
    /// The shortest wink accepted.
    #[serde(with = "crate::base::wait")]
    pub wink_min: Duration,
    /// The longest wink accepted. Anything longer is steady off-hook.
    #[serde(with = "crate::base::wait")]
    pub wink_max: Duration,
    /// The length of the winks sent.
    #[serde(with = "crate::base::wait")]
    pub wink_length: Duration,
    /// The pause before each wink or flash sent.
    #[serde(with = "crate::base::wait")]
    pub wink_delay: Duration,
    /// Whether the far end's flashes are reported. Unset, they are on trunks to a PSAP.
    pub hook_flash: Option<bool>,
    /// The length of the flashes sent.
    #[serde(with = "crate::base::wait")]
    pub flash_length: Duration,
    /// When the far end's DTMF is reported.
    pub dtmf: Dtmf,
    /// The shortest flash accepted.
    #[serde(with = "crate::base::wait")]
    pub flash_min: Duration,
    /// On-hook for longer is a disconnect. Unset, it is 700 ms with `hook_flash`, else 400 ms.
    #[serde(with = "crate::base::wait")]
    pub flash_max: Option<Duration>,
    /// How long a seizure waits for its wink before the call tries another trunk.
    #[serde(with = "crate::base::wait")]
    pub wink_timeout: Duration,
    /// The pause between a wink or an ANI request and KP.
    #[serde(with = "crate::base::wait")]
    pub kp_delay: Duration,
    /// The length of KP as sent.
    #[serde(with = "crate::base::wait")]
    pub kp_length: Duration,
    /// The length of each digit and ST as sent.
    #[serde(with = "crate::base::wait")]
    pub digit_length: Duration,
    /// The silence between signals as sent.
    #[serde(with = "crate::base::wait")]
    pub digit_gap: Duration,
    /// The level of each of a signal's two tones as sent.
    pub level_dbm0: f32,
    /// CAMA: how long to wait for the ANI request before the call tries another trunk.
    #[serde(with = "crate::base::wait")]
    pub ani_request_timeout: Duration,
    /// How long an incoming call may take over each signal.
    #[serde(with = "crate::base::wait")]
    pub digit_timeout: Duration,
    /// An outgoing call counts as answered after this long, since some routers never signal it.
    #[serde(with = "crate::base::wait")]
    pub assume_answer_after: Duration,
    /// How long an addressed call outlasts an alarm on its span.
    #[serde(with = "crate::base::wait")]
    pub alarm_hold: Duration,
    /// How long the far end may stay off-hook after a release before the trunk shows as blocked.
    #[serde(with = "crate::base::wait")]
    pub release_timeout: Duration,
    /// How long both ends stay on-hook before the trunk is seized again.
    #[serde(with = "crate::base::wait")]
    pub guard_time: Duration,
    /// Whether an answered call keeps its trunk after the caller hangs up.
    pub called_party_hold: bool,
    /// The ringback signals sent. With `both`, either is accepted.
    pub ringback: Ringback,
    /// The length of the ringback tone as sent.
    #[serde(with = "crate::base::wait")]
    pub ringback_length: Duration,
    /// How long a trunk is held after the hang-up or the latest ringback.
    #[serde(with = "crate::base::wait")]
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
            info_identified: 0,
            info_ani_failure: 2,
            info_steady: 40,
            info_flashing: 44,
            flashing: Flashing::Never,
            area_codes: Vec::new(),
            ani_failure_number: None,
            ani_st: None,
            called_st: Ending::St,
            debounce: ms(30),
            wink_min: ms(100),
            wink_max: ms(350),
            wink_length: ms(200),
            wink_delay: ms(50),
            hook_flash: None,
            flash_length: ms(500),
            dtmf: Dtmf::AfterFlash,
            flash_min: ms(100),
            flash_max: None,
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
            ringback: Ringback::Both,
            ringback_length: ms(900),
            hold_timeout: ms(600_000),
            off_hook_when_blocked: false,
        }
    }
}

impl Settings {
    /// Finds values that cannot work, and says what to change.
    pub fn validate(&self) -> Result<(), &'static str> {
        let info_limit = if self.format == Format::Cama && self.info_digits == 1 { 9 } else { 99 };
        let rules = [
            (
                self.info_identified.max(self.info_ani_failure) <= info_limit,
                "make info_identified and info_ani_failure fit in the information digits",
            ),
            (
                self.info_steady.max(self.info_flashing) <= 99,
                "keep info_steady and info_flashing below 100",
            ),
            (
                self.area_codes.len() <= 4 && self.area_codes.iter().all(|code| code.len() == 3),
                "give area_codes at most four codes of three digits",
            ),
            (
                self.format != Format::Npd || !self.area_codes.is_empty(),
                "list the PSAP's area_codes",
            ),
            (
                self.ani_failure_number.is_none_or(|number| number.len() <= 10),
                "give ani_failure_number at most ten digits",
            ),
            (
                self.format != Format::Enhanced20 || self.ani_st != Some(Ending::Stp),
                "choose another ani_st: STP tells the PSAP that no key follows",
            ),
            (matches!(self.info_digits, 1 | 2), "set info_digits to 1 or 2"),
            (self.debounce <= self.wink_min, "make debounce no longer than wink_min"),
            (self.wink_min < self.wink_max, "make wink_min shorter than wink_max"),
            (self.wink_max < self.wink_timeout, "make wink_timeout longer than wink_max"),
            (self.flash_min <= self.flash_max(), "make flash_min no longer than flash_max"),
            (
                self.flash_max() < self.guard_time,
                "make guard_time longer than flash_max, or a new call can look like a flash",
            ),
            ((-25.0..=-3.0).contains(&self.level_dbm0), "set level_dbm0 between -25 and -3"),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, remedy)| Err(remedy))
    }

    /// What the line needs to supervise a trunk of this group.
    pub fn supervision(&self) -> Windows {
        let Self { debounce, wink_min, wink_max, wink_delay, flash_min, .. } = *self;
        Windows { debounce, wink_min, wink_max, wink_delay, flash_min, flash_max: self.flash_max() }
    }

    pub(super) fn expects_flashes(&self) -> bool {
        self.hook_flash.unwrap_or(!matches!(self.format, Format::Cama | Format::FeatureGroupD))
    }

    fn flash_max(&self) -> Duration {
        self.flash_max.unwrap_or(Duration::from_millis(if self.expects_flashes() {
            700
        } else {
            400
        }))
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
