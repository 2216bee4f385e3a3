//! Channel-associated signalling: wink-start trunks with MF addressing.
//!
//! The work is split between two clocks. [`supervision`] runs inside the line and counts samples,
//! so a late thread cannot stretch a wink. A [`Circuit`] runs with the rest of the signalling: it
//! takes [`Input`]s from the line and gives it [`Action`]s.

mod address;
mod circuit;
mod settings;
pub mod supervision;
#[cfg(test)]
mod tests;
mod trace;

use std::time::Duration;

pub use address::Address;
#[cfg(test)]
pub use circuit::State;
pub use circuit::{Circuit, Event};
pub use settings::{AniRequest, Dtmf, Flashing, Format, Ringback, Settings};
pub use supervision::{Hook, Supervision};
pub use trace::{Step, Trace};

use crate::dsp::dtmf::Key;
use crate::dsp::mf::{Signal, Signals, Timing};

/// What a circuit asks of its timeslot.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// Takes effect once any pulse is over.
    SetHook(Hook),
    /// The opposite hook state for this long: a wink if on-hook, a flash if off-hook.
    Pulse(Duration),
    /// Silence for `lead`, then the signals, then [`Input::MfSent`].
    SendMf {
        lead: Duration,
        signals: Signals,
        timing: Timing,
    },
    ListenForMf,
    /// The key, after those before it and no sooner than `lead` from now.
    SendDtmf {
        lead: Duration,
        key: Key,
    },
    /// Unlike the MF receiver, this leaves the audio open.
    ListenForDtmf,
    /// Stops both sending and listening.
    StopTones,
}

/// What a timeslot tells its circuit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input {
    Supervision(Supervision),
    MfHeard(Signal),
    MfSent,
    DtmfHeard(Key),
}
