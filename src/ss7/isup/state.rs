//! What is remembered of a circuit, and the timers that each state runs.

use std::fmt;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::blocking::Announcement;
use super::settings::TimerSettings;
use super::{Blocking, Iam, Message, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// The far switch has never been reachable, so what it believes of the circuit is unknown.
    Unknown,
    Idle,
    /// IAM sent, and the check tone with it.
    Checking,
    /// IAM sent.
    Outgoing,
    /// ACM received.
    OutgoingComplete,
    /// IAM received, which is held until COT.
    AwaitingContinuity,
    /// IAM received.
    Incoming,
    /// ACM sent.
    IncomingComplete,
    Answered,
    /// SUS received.
    Suspended,
    /// REL sent.
    Releasing,
    /// RSC sent.
    Resetting,
    /// GRS sent.
    GroupResetting,
    /// CVT sent.
    Validating,
    /// CCR sent.
    AwaitingLoop,
    /// The check tone is on, with no call.
    Rechecking,
    /// This end's check failed, and is to be repeated.
    CheckFailed,
    /// The far end's check failed.
    AwaitingRecheck,
    /// CCR received.
    Looped,
}

impl State {
    /// Whether the circuit's user has a call on it.
    pub(super) fn has_call(self) -> bool {
        self.is_unanswered() || self.is_answered()
    }

    pub(super) fn is_answered(self) -> bool {
        matches!(self, Self::Answered | Self::Suspended)
    }

    pub(super) fn is_unanswered(self) -> bool {
        self.is_seizing()
            || matches!(self, Self::OutgoingComplete | Self::Incoming | Self::IncomingComplete)
    }

    /// An IAM has gone, and nothing has come back.
    pub(super) fn is_seizing(self) -> bool {
        matches!(self, Self::Checking | Self::Outgoing)
    }

    /// This end is testing the circuit.
    pub(super) fn is_testing(self) -> bool {
        matches!(self, Self::Validating | Self::AwaitingLoop | Self::Rechecking)
    }

    /// Idle, or in a test that gives way to a call from the far end.
    pub(super) fn is_vacant(self) -> bool {
        self.is_testing()
            || matches!(self, Self::Idle | Self::CheckFailed | Self::AwaitingRecheck | Self::Looped)
    }

    /// The first reset, which covers whole groups, is not over.
    pub(super) fn is_starting(self) -> bool {
        matches!(self, Self::Unknown | Self::GroupResetting)
    }

    /// The timers that stop when the state is left.
    pub(super) fn timers(self) -> &'static [Timer] {
        match self {
            Self::Unknown | Self::Idle | Self::Answered => &[],
            Self::Checking | Self::Rechecking => &[Timer::T24],
            Self::Outgoing => &[Timer::T7],
            Self::AwaitingContinuity => &[Timer::T8],
            Self::OutgoingComplete | Self::Incoming | Self::IncomingComplete => &[Timer::T9],
            Self::Suspended => &[Timer::T6],
            Self::Releasing => &[Timer::T1, Timer::T5],
            Self::Resetting => &[Timer::T16, Timer::T17],
            Self::GroupResetting => &[Timer::T22, Timer::T23],
            Self::Validating => &[Timer::Tcvt],
            Self::AwaitingLoop => &[Timer::Tccr],
            Self::CheckFailed => &[Timer::T26],
            Self::AwaitingRecheck => &[Timer::T27],
            Self::Looped => &[Timer::T34],
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Unknown => "unknown",
            Self::Idle => "idle",
            Self::Checking | Self::Outgoing | Self::OutgoingComplete => "outgoing",
            Self::AwaitingContinuity | Self::Incoming | Self::IncomingComplete => "incoming",
            Self::Answered => "answered",
            Self::Suspended => "suspended",
            Self::Releasing => "releasing",
            Self::Resetting | Self::GroupResetting => "resetting",
            Self::Validating | Self::AwaitingLoop | Self::Rechecking | Self::Looped => "testing",
            Self::CheckFailed | Self::AwaitingRecheck => "failed",
        })
    }
}

/// The timers that belong to a state. The first run of T6 may last T2 instead, and of T26, T25.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    // The long timer of each pair comes first, so that it wins a tie.
    T5,
    T1,
    T6,
    T7,
    T8,
    T9,
    T17,
    T16,
    T23,
    T22,
    T24,
    T26,
    T27,
    T34,
    Tccr,
    Tcvt,
}

impl Timer {
    pub fn duration(self, timers: &TimerSettings) -> Duration {
        match self {
            Self::T1 => timers.t1,
            Self::T5 => timers.t5,
            Self::T6 => timers.t6,
            Self::T7 => timers.t7,
            Self::T8 => timers.t8,
            Self::T9 => timers.t9,
            Self::T16 => timers.t16,
            Self::T17 => timers.t17,
            Self::T22 => timers.t22,
            Self::T23 => timers.t23,
            Self::T24 => timers.t24,
            Self::T26 => timers.t26,
            Self::T27 => timers.t27,
            Self::T34 => timers.t34,
            Self::Tccr => timers.tccr,
            Self::Tcvt => timers.tcvt,
        }
    }
}

/// Everything that a circuit may be waiting to do. Announcements and queries that fall due together
/// on neighbouring circuits share a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Due {
    State(Timer),
    /// Tell the far end of this end's blocking, or tell it again.
    Announcement(Blocking),
    Audit,
    /// Ask again about a circuit on which the two ends seem to disagree.
    SecondLook,
}

#[derive(Debug)]
pub(super) struct Record {
    pub settings: Settings,
    pub state: State,
    pub reachable: bool,
    /// The message that is repeated until it is acknowledged. The first circuit of a group holds the GRS.
    pub request: Option<Message>,
    /// The first reset went by RSC, and is not yet acknowledged.
    pub starting_alone: bool,
    /// Whether this end placed the latest call.
    pub outgoing: bool,
    /// The call that waits for COT.
    pub held: Option<Iam>,
    pub calls_since_check: u16,
    /// A test's result is owed.
    pub testing: bool,
    pub blocked_by_operator: bool,
    /// The circuit's span is in alarm.
    pub alarmed: bool,
    /// This end's blocking as the far end was last told it, by kind.
    pub announced: [Announcement; 2],
    /// The far end's blocking, by kind.
    pub remote: [bool; 2],
    /// The end of T28, if nothing has changed since the query.
    pub queried: Option<Instant>,
    /// The last query found a disagreement.
    pub doubted: bool,
}

impl Record {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            state: State::Unknown,
            reachable: false,
            request: None,
            starting_alone: false,
            outgoing: false,
            held: None,
            calls_since_check: 0,
            testing: false,
            blocked_by_operator: false,
            alarmed: true,
            announced: Default::default(),
            remote: [false; 2],
            queried: None,
            doubted: false,
        }
    }

    pub fn is_remotely_blocked(&self) -> bool {
        self.remote.contains(&true)
    }

    /// Blocking lasts until its lifting is acknowledged.
    pub fn is_locally_blocked(&self) -> bool {
        self.blocked_by_operator
            || self.alarmed
            || self.announced.iter().any(|told| told.blocked || told.is_pending())
    }

    pub fn is_available(&self) -> bool {
        self.state == State::Idle
            && self.reachable
            && !self.is_remotely_blocked()
            && !self.is_locally_blocked()
    }
}
