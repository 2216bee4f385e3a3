//! The MF strings that address a call.

use super::{Flashing, Format, Settings};
use crate::base::Digits;
use crate::dsp::mf::{Signal, Signals};

/// Added to a numbering plan digit, this makes the call taker's display flash.
const NPD_FLASHING: u8 = 4;
/// What an 8-digit PSAP is shown when there is no number: 911-0000.
const NPD_NO_ANI: [u8; 7] = [9, 1, 1, 0, 0, 0, 0];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// Trunks to a PSAP carry none.
    pub called: Digits,
    /// The calling number, or a key that travels alone.
    pub ani: Option<Digits>,
    /// A key beside the calling number. Toward a router it replaces the called number, and toward a
    /// PSAP that takes one number it replaces the calling number.
    pub reference: Option<Digits>,
    /// The information digits of CAMA and Feature Group D. Only the latter sends the value given here.
    pub info: Option<u8>,
}

impl Address {
    pub fn describe(&self, settings: &Settings) -> String {
        match self.emit(settings) {
            (first, Some(second)) => format!("{first}, then {second}"),
            (only, None) => only.to_string(),
        }
    }

    /// The strings in the order in which they are sent.
    pub(super) fn emit(&self, settings: &Settings) -> (Signals, Option<Signals>) {
        let called =
            frame(self.reference.unwrap_or(self.called).values(), settings.called_st.into());
        let calling = |end| {
            let (info, ani) = self.calling(settings);
            let info = [info / 10, info % 10].into_iter().skip(2 - info_digits(settings));
            frame(info.chain(ani.values()), end)
        };
        let end = |usual| settings.ani_st.map_or(usual, Signal::from);
        match settings.format {
            Format::Cama => (called, Some(calling(end(Signal::St)))),
            Format::Enhanced20 if self.reference.is_none() => (calling(Signal::Stp), None),
            Format::FeatureGroupD | Format::Enhanced20 => (calling(end(Signal::St)), Some(called)),
            Format::Enhanced10 => (calling(end(Signal::Stp)), None),
            Format::Npd => (calling(end(Signal::St)), None),
        }
    }

    /// The information digits and the number after them.
    fn calling(&self, settings: &Settings) -> (u8, Digits) {
        let whole = |number: &Digits| number.len() == 10;
        let only = self.reference.or(self.ani).filter(whole);
        // Seven digits under the wrong area code would be somebody else's number.
        let npd = only.and_then(|number| {
            let covers = |code: &Digits| number.as_str().starts_with(code.as_str());
            (0..).zip(&settings.area_codes).find(|(_, code)| covers(code)).map(|(npd, _)| npd)
        });
        let ani = match settings.format {
            Format::Cama => self.ani.map(|ani| ani.last(7)),
            Format::FeatureGroupD => self.ani.map(|ani| ani.last(10)),
            Format::Enhanced10 => only,
            Format::Enhanced20 => self.ani.filter(whole),
            Format::Npd => npd.and(only).map(|number| number.last(7)),
        }
        .filter(|ani| !ani.is_empty());
        let flashing = match settings.flashing {
            Flashing::Never => false,
            Flashing::WithoutAni => ani.is_none(),
            Flashing::Always => true,
        };
        let info = match settings.format {
            Format::Cama | Format::FeatureGroupD if ani.is_none() => settings.info_ani_failure,
            Format::Cama => settings.info_identified,
            Format::FeatureGroupD => {
                self.info.filter(|&info| info < 100).unwrap_or(settings.info_identified)
            }
            Format::Enhanced10 | Format::Enhanced20 if flashing => settings.info_flashing,
            Format::Enhanced10 | Format::Enhanced20 => settings.info_steady,
            Format::Npd => npd.unwrap_or(0) + if flashing { NPD_FLASHING } else { 0 },
        };
        (info, ani.unwrap_or_else(|| ani_failure(settings)))
    }

    /// From the digits of the strings, in the order in which they came. One that did not is empty.
    pub(super) fn parse(settings: &Settings, first: Digits, second: Digits) -> Self {
        let (calling, other) =
            if settings.format == Format::Cama { (second, first) } else { (first, second) };
        let count = info_digits(settings);
        let info = (calling.len() >= count)
            .then(|| calling.values().take(count).fold(0, |info, digit| info * 10 + digit));
        let ani = Some(calling.last(calling.len().saturating_sub(count)))
            .filter(|&ani| !ani.is_empty() && ani != ani_failure(settings));
        match settings.format {
            Format::Cama | Format::FeatureGroupD => {
                Self { called: other, ani, reference: None, info }
            }
            Format::Enhanced10 | Format::Enhanced20 => {
                Self { ani, reference: (!other.is_empty()).then_some(other), ..Self::default() }
            }
            Format::Npd => {
                let code = info
                    .filter(|&npd| npd < 2 * NPD_FLASHING)
                    .and_then(|npd| settings.area_codes.get(usize::from(npd % NPD_FLASHING)));
                // No exchange is numbered 911: that is a failure, and the rest names the end office.
                let ani = ani.filter(|ani| !ani.as_str().starts_with("911")).and_then(|ani| {
                    Digits::from_values(
                        code.into_iter().flat_map(Digits::values).chain(ani.values()),
                    )
                });
                Self { ani, ..Self::default() }
            }
        }
    }
}

fn info_digits(settings: &Settings) -> usize {
    match settings.format {
        Format::Cama if settings.info_digits == 1 => 1,
        Format::Npd => 1,
        _ => 2,
    }
}

/// What stands in for a calling number that is not known.
fn ani_failure(settings: &Settings) -> Digits {
    let usual = Digits::from_values(NPD_NO_ANI).filter(|_| settings.format == Format::Npd);
    settings.ani_failure_number.or(usual).unwrap_or_default()
}

fn frame(digits: impl Iterator<Item = u8>, end: Signal) -> Signals {
    let mut signals = Signals::default();
    for signal in [Signal::Kp].into_iter().chain(digits.map(Signal::Digit)).chain([end]) {
        signals.push(signal);
    }
    signals
}

/// Gathers signals into strings. It ignores whatever precedes KP, and starts again at a second KP.
#[derive(Debug, Default)]
pub(super) struct Collector {
    digits: Option<Digits>,
    heard: u8,
}

impl Collector {
    /// Returns the digits, and the whole string as it was heard, at any of the four STs.
    pub fn push(&mut self, signal: Signal) -> Option<(Digits, Signals)> {
        self.heard = self.heard.saturating_add(1);
        match signal {
            Signal::Kp => self.digits = Some(Digits::default()),
            // A string that is too long is dropped: part of a number is a wrong number.
            Signal::Digit(digit) => {
                self.digits = Digits::from_values(self.digits?.values().chain([digit]));
            }
            Signal::St | Signal::Stp | Signal::St2p | Signal::St3p => {
                let digits = self.digits.take()?;
                return Some((digits, frame(digits.values(), signal)));
            }
        }
        None
    }

    /// Whether more signals have come than any string needs, so that more earn no more time.
    pub fn is_exhausted(&self) -> bool {
        usize::from(self.heard) > 2 * Digits::MAX
    }
}
