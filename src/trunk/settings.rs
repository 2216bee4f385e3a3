//! The `[[trunk_group]]` table: circuits that lead to the same place and are signalled alike.

use std::fmt;
use std::num::NonZeroU8;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::group::Hunt;
use crate::base::{Digits, Slot, SpanId, Timeslot, runs, serde_as_text};
use crate::cas;
use crate::ss7::{Cic, isup};

/// A group has either `isup` or `mf`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GroupSettings {
    pub name: String,
    pub circuits: Vec<CircuitRange>,
    /// What the router gets when the gateway allocates the key.
    #[serde(default)]
    pub delivery: Delivery,
    /// The called number of an emergency call.
    #[serde(default = "nine_one_one")]
    pub called: Digits,
    #[serde(default)]
    pub hunt: Hunt,
    /// How many of its circuits one call may try before the route's next group.
    #[serde(default = "three")]
    pub attempts: NonZeroU8,
    /// How long a circuit rests after a call, beyond what its signalling requires.
    #[serde(default, with = "crate::base::wait")]
    pub rest: Duration,
    /// How often a suspect circuit is tested.
    #[serde(default = "half_a_minute", with = "crate::base::wait")]
    pub retest: Duration,
    /// Where calls from the far end go. Without it, only callbacks are taken.
    pub incoming_route: Option<String>,
    /// Completes a seven-digit number from the far end.
    pub area_code: Option<Digits>,
    /// The user part of To in calls from the far end.
    pub virtual_trunk_group: Option<String>,
    pub isup: Option<isup::Settings>,
    pub mf: Option<cas::Settings>,
}

fn nine_one_one() -> Digits {
    Digits::from_values([9, 1, 1]).unwrap_or_default()
}

fn three() -> NonZeroU8 {
    NonZeroU8::MIN.saturating_add(2)
}

fn half_a_minute() -> Duration {
    Duration::from_secs(30)
}

impl GroupSettings {
    /// Each circuit's timeslot and, where the range gives one, its CIC.
    pub fn members(&self) -> impl Iterator<Item = (Slot, Option<Cic>)> + '_ {
        self.circuits.iter().flat_map(CircuitRange::members)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Delivery {
    /// The key alone, as calling number or ANI.
    #[default]
    Key,
    /// The callback number as calling number or ANI, and the key as generic or called digits.
    CallbackAndKey,
}

/// Timeslots of one span.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CircuitRange {
    pub span: SpanId,
    pub timeslots: Timeslots,
    /// The CIC of the first timeslot. CICs follow timeslot numbers, so a skipped timeslot skips a CIC.
    pub first_cic: Option<u16>,
}

impl CircuitRange {
    pub fn members(&self) -> impl Iterator<Item = (Slot, Option<Cic>)> + '_ {
        let first = self.timeslots.0.first().map_or(0, |timeslot| timeslot.0);
        self.timeslots.0.iter().map(move |&timeslot| {
            let cic =
                self.first_cic.map(|cic| Cic(cic.saturating_add(u16::from(timeslot.0 - first))));
            (Slot { span: self.span, timeslot }, cic)
        })
    }
}

/// A rising list, written `1-15,17-31`.
#[derive(Clone, Debug, PartialEq)]
pub struct Timeslots(pub Vec<Timeslot>);

impl FromStr for Timeslots {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fault = || {
            format!(
                "\"{text}\" is not a rising list of timeslots from 1 to 31; write it like \"1-15,17-31\""
            )
        };
        let number = |part: &str| {
            part.trim().parse().ok().filter(|n| (1..=31).contains(n)).ok_or_else(fault)
        };
        let mut list: Vec<Timeslot> = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let (first, last): (u8, u8) = (number(first)?, number(last)?);
            if first > last || list.last().is_some_and(|previous| previous.0 >= first) {
                return Err(fault());
            }
            list.extend((first..=last).map(Timeslot));
        }
        Ok(Self(list))
    }
}

impl fmt::Display for Timeslots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&runs(self.0.iter().map(|timeslot| timeslot.0.into())))
    }
}

serde_as_text!(Timeslots);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutations;

    #[test]
    fn cics_skip_the_signalling_timeslot_of_an_e1() {
        let range = CircuitRange {
            span: SpanId(1),
            timeslots: "14-15, 17".parse().unwrap(),
            first_cic: Some(46),
        };
        assert_eq!(
            range.members().filter_map(|(_, cic)| cic).collect::<Vec<_>>(),
            [Cic(46), Cic(47), Cic(49)]
        );
    }

    #[test]
    fn lists_that_fall_repeat_or_leave_the_span_are_refused() {
        for text in ["", "0", "32", "5-3", "1-4,4", "9,2", "1-"] {
            assert!(text.parse::<Timeslots>().is_err(), "{text}");
        }
    }

    #[test]
    fn whatever_parses_survives_printing() {
        for bytes in mutations(2, &[b"1-15,17-31", b"1,3,5-7"], 5000) {
            if let Ok(list) = String::from_utf8_lossy(&bytes).parse::<Timeslots>() {
                assert_eq!(list.to_string().parse(), Ok(list));
            }
        }
    }
}
