//! A circuit's signalling in words, for ladders and logs.

use std::fmt;
use std::time::Duration;

use crate::dsp::dtmf::Key;
use crate::dsp::mf::Signals;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trace {
    Sent(Step),
    Received(Step),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Seizure,
    OffHook,
    OnHook,
    Wink(Duration),
    Flash(Duration),
    Glitch(Duration),
    Mf(Signals),
    RingbackTone,
    Dtmf(Key),
}

/// The step alone; a ladder draws the direction.
impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Sent(step) | Self::Received(step)) = self;
        step.fmt(f)
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Seizure => f.write_str("seizure"),
            Self::OffHook => f.write_str("off-hook"),
            Self::OnHook => f.write_str("on-hook"),
            Self::Wink(length) => write!(f, "wink {} ms", length.as_millis()),
            Self::Flash(length) => write!(f, "flash {} ms", length.as_millis()),
            Self::Glitch(length) => write!(f, "glitch {} ms", length.as_millis()),
            Self::RingbackTone => f.write_str("ringback tone"),
            Self::Dtmf(key) => write!(f, "DTMF {}", key.symbol()),
            Self::Mf(signals) => write!(f, "{signals}"),
        }
    }
}
