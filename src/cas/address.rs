//! The two MF strings that address a call.

use super::{Format, Settings};
use crate::base::Digits;
use crate::dsp::mf::{Signal, Signals};

/// Information digits: the calling number follows.
const IDENTIFIED: u8 = 0;
/// Information digits: the calling number is not known.
const ANI_FAILURE: u8 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Address {
    pub called: Digits,
    /// The calling number or key. CAMA sends its last seven digits, Feature Group D its last ten.
    pub ani: Option<Digits>,
    /// The information digits. Only Feature Group D sends the value given here; CAMA's say no more
    /// than whether there is a calling number.
    pub info: Option<u8>,
}

impl Address {
    /// The strings in the order in which they are sent.
    pub(super) fn emit(&self, settings: &Settings) -> [Signals; 2] {
        let (ani_digits, info) = match settings.format {
            Format::Cama => (7, None),
            Format::FeatureGroupD => (10, self.info.filter(|&info| info < 100)),
        };
        let ani = self.ani.unwrap_or_default().last(ani_digits);
        let info = if ani.is_empty() { ANI_FAILURE } else { info.unwrap_or(IDENTIFIED) };
        let info = [info / 10, info % 10].into_iter().skip(2 - info_digits(settings));
        let called = frame(self.called.values(), Signal::St);
        let calling = frame(info.chain(ani.values()), Signal::St);
        match settings.format {
            Format::Cama => [called, calling],
            Format::FeatureGroupD => [calling, called],
        }
    }

    /// From the digits of the two strings, in the order in which they came.
    pub(super) fn parse(settings: &Settings, first: Digits, second: Digits) -> Self {
        let (called, calling) = match settings.format {
            Format::Cama => (first, second),
            Format::FeatureGroupD => (second, first),
        };
        let count = info_digits(settings);
        let info = calling.values().take(count).fold(0, |info, digit| info * 10 + digit);
        let ani = calling.last(calling.len().saturating_sub(count));
        Self {
            called,
            ani: (!ani.is_empty()).then_some(ani),
            info: (calling.len() >= count).then_some(info),
        }
    }
}

fn info_digits(settings: &Settings) -> usize {
    if settings.format == Format::Cama && settings.info_digits == 1 { 1 } else { 2 }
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
