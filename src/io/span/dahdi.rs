//! The `dahdi` table of a span.

use esgw_hardware::dahdi::{Setup, Usage};
use serde::Deserialize;

use super::Settings;
use crate::base::Slot;
use crate::dsp::g711::Law;
use crate::dsp::hdlc::Rate;
use crate::line::Role;

/// 16 ms.
const DEFAULT_TAPS: u16 = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dahdi {
    /// DAHDI's number for the span, if it is not the id.
    pub span: Option<u16>,
    /// DAHDI's number for the channel of timeslot 1. Without it the driver is asked.
    pub first_channel: Option<u16>,
    /// How the timeslots of signalling links are driven.
    pub signalling: Signalling,
    /// Whether to cancel echo during speech, or with how many taps.
    pub echo_canceller: EchoCanceller,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Signalling {
    /// The gateway does the HDLC framing.
    #[default]
    Clear,
    /// The kernel does.
    Fcshdlc,
    /// The kernel also repeats fill-in and status units.
    Mtp2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(untagged, expecting = "expected false, true or a number of taps")]
pub enum EchoCanceller {
    Switch(bool),
    Taps(u16),
}

impl Default for EchoCanceller {
    fn default() -> Self {
        Self::Switch(false)
    }
}

impl EchoCanceller {
    pub fn taps(self) -> Option<u16> {
        match self {
            Self::Switch(on) => on.then_some(DEFAULT_TAPS),
            Self::Taps(taps) => Some(taps),
        }
    }
}

impl Dahdi {
    pub fn number(&self, span: &Settings) -> u16 {
        self.span.unwrap_or(span.id.0)
    }

    /// The remedy for whatever is wrong.
    pub(super) fn check(&self, span: &Settings) -> Result<(), &'static str> {
        let unsupported = |taps: u16| !taps.is_power_of_two() || !(32..=1024).contains(&taps);
        if self.number(span) == 0 {
            Err("set dahdi.span to a number that `esgw spans` shows; they start at 1")
        } else if self.first_channel == Some(0) {
            Err("remove dahdi.first_channel, or set it as `esgw spans` shows; channels start at 1")
        } else if self.echo_canceller.taps().is_some_and(unsupported) {
            Err("set dahdi.echo_canceller to false, true, 32, 64, 128, 256, 512 or 1024")
        } else {
            Ok(())
        }
    }

    /// Uses only the timeslots that have a role.
    pub fn setup(&self, span: &Settings, roles: &[(Slot, Role)]) -> Setup {
        let mut timeslots = vec![None; span.channels()];
        for (slot, role) in roles.iter().filter(|(slot, _)| slot.span == span.id) {
            if let Some(usage) = timeslots.get_mut(slot.timeslot.index()) {
                *usage = Some(self.usage(role));
            }
        }
        Setup {
            span: self.number(span),
            first_channel: self.first_channel,
            timeslots,
            a_law: span.law() == Law::A,
            echo_taps: self.echo_canceller.taps(),
        }
    }

    fn usage(&self, role: &Role) -> Usage {
        let kbps = match role {
            Role::Voice => return Usage::Voice,
            Role::Cas(_) => return Usage::Cas,
            Role::Link(Rate::K56) => 56,
            Role::Link(Rate::K64) => 64,
        };
        match self.signalling {
            Signalling::Clear => Usage::Clear,
            Signalling::Fcshdlc => Usage::FcsHdlc { kbps },
            Signalling::Mtp2 => Usage::Mtp2 { kbps },
        }
    }
}
