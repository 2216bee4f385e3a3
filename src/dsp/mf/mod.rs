//! Bell MF (R1) address signals: two tones out of six.

mod receiver;
mod sender;
#[cfg(test)]
mod tests;

use std::fmt;

pub use receiver::Receiver;
pub use sender::{Sender, Timing};

const HZ: [f32; 6] = [700.0, 900.0, 1100.0, 1300.0, 1500.0, 1700.0];

/// Each signal with its two places in `HZ`, the lower first.
const CODE: [(Signal, [usize; 2]); 15] = [
    (Signal::Digit(1), [0, 1]),
    (Signal::Digit(2), [0, 2]),
    (Signal::Digit(3), [1, 2]),
    (Signal::Digit(4), [0, 3]),
    (Signal::Digit(5), [1, 3]),
    (Signal::Digit(6), [2, 3]),
    (Signal::Digit(7), [0, 4]),
    (Signal::Digit(8), [1, 4]),
    (Signal::Digit(9), [2, 4]),
    (Signal::Digit(0), [3, 4]),
    (Signal::St3p, [0, 5]),
    (Signal::Stp, [1, 5]),
    (Signal::Kp, [2, 5]),
    (Signal::St2p, [3, 5]),
    (Signal::St, [4, 5]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// A value from 0 to 9. Any other has no tones, and is sent as silence.
    Digit(u8),
    Kp,
    St,
    Stp,
    St2p,
    St3p,
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Digit(digit) => return write!(f, "{digit}"),
            Self::Kp => "KP",
            Self::St => "ST",
            Self::Stp => "STP",
            Self::St2p => "ST2P",
            Self::St3p => "ST3P",
        })
    }
}

/// A string of signals held inline, so that it reaches an audio thread without allocation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Signals {
    signals: [Signal; Self::CAPACITY],
    len: u8,
}

impl Signals {
    pub const CAPACITY: usize = 48;

    /// Appends `signal`. Returns false, and changes nothing, when the list is full.
    pub fn push(&mut self, signal: Signal) -> bool {
        let Some(place) = self.signals.get_mut(usize::from(self.len)) else { return false };
        *place = signal;
        self.len += 1;
        true
    }

    pub fn as_slice(&self) -> &[Signal] {
        &self.signals[..usize::from(self.len)]
    }
}

impl Default for Signals {
    fn default() -> Self {
        Self { signals: [Signal::Kp; Self::CAPACITY], len: 0 }
    }
}

/// Keeps the first `CAPACITY` signals.
impl FromIterator<Signal> for Signals {
    fn from_iter<I: IntoIterator<Item = Signal>>(signals: I) -> Self {
        let mut list = Self::default();
        for signal in signals {
            list.push(signal);
        }
        list
    }
}

impl fmt::Display for Signals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut previous = None;
        for &signal in self.as_slice() {
            match (previous.replace(signal), signal) {
                (None, _) | (Some(Signal::Digit(_)), Signal::Digit(_)) => write!(f, "{signal}")?,
                _ => write!(f, " {signal}")?,
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Signals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{self}]")
    }
}
