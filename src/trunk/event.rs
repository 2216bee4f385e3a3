//! What the trunks tell their user.

use std::fmt;

use super::{GroupId, Setup};
use crate::base::{Cause, Slot};
use crate::cas;
use crate::ss7::isup::Message;

/// One call's hold on one circuit. Once that call is over it is void, so it cannot touch the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seizure {
    pub slot: Slot,
    pub(super) serial: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// The far end offers a call, which waits for `alert`, `answer` or `release`.
    Incoming {
        seizure: Seizure,
        group: GroupId,
        setup: Setup,
    },
    Call(Seizure, Progress),
    /// Signalling that was sent or received, with the circuit's present or latest call.
    Trace {
        slot: Slot,
        seizure: Option<Seizure>,
        signal: Signal,
    },
    /// The circuit can take a call.
    Idle(Slot),
    /// The outcome of a test.
    Tested {
        slot: Slot,
        passed: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    /// The far end has the whole address, and the audio may be opened.
    InBand,
    Alerting,
    Answered,
    /// The call taker flashed the hook.
    Flash,
    /// The call taker keyed this DTMF digit.
    Dtmf(char),
    /// The call taker is ringing a caller whose trunk is held.
    Ringback,
    /// Comes once for each call that `release` did not end. With `retry`, another circuit is worth trying.
    Released {
        cause: Cause,
        retry: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signal {
    Isup { sent: bool, message: Message },
    Mf(cas::Trace),
}

impl Signal {
    pub fn is_sent(&self) -> bool {
        matches!(self, Self::Isup { sent: true, .. } | Self::Mf(cas::Trace::Sent(_)))
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Isup { message, .. } => message.fmt(f),
            Self::Mf(trace) => trace.fmt(f),
        }
    }
}
