//! What an endpoint tells its user.

use std::net::SocketAddr;

use bytes::Bytes;

use super::{Flow, Request, Response};
use crate::base::Cause;

/// One call, from its INVITE to its [`Event::Ended`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub(super) u64);

/// One request and its responses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(pub(super) u64);

#[derive(Debug)]
pub enum Event {
    /// A new call, which has had 100 Trying. Answer with `progress`, then `accept` or `reject`.
    Invite { session: SessionId, request: Request, flow: Flow },
    /// A new offer in a call, or a request for one. Answer with `accept` or `reject`.
    Reinvite { session: SessionId, request: Request },
    /// The ACK to an `accept`. `body` is its SDP, and is empty if it has none. A PRACK that
    /// answers an offer made by `progress` is reported in the same way.
    Acked { session: SessionId, body: Bytes },
    /// OPTIONS, INFO, UPDATE, NOTIFY, REFER, or a PRACK that carries SDP. Answer with `respond`.
    Request { transaction: TransactionId, session: Option<SessionId>, request: Request },
    /// A response to `invite`. A failure is followed by `Ended`.
    Response { session: SessionId, response: Response },
    /// The final response to `send_request` or `send_standalone`, or `None` if none came in time.
    Outcome { transaction: TransactionId, session: Option<SessionId>, response: Option<Response> },
    /// Comes exactly once for every session, whichever side ends it.
    Ended { session: SessionId, why: Ended },
    /// A request came from outside `peers`. At most one is reported in ten seconds.
    Refused { from: SocketAddr },
}

impl Event {
    pub fn session(&self) -> Option<SessionId> {
        match *self {
            Self::Invite { session, .. }
            | Self::Reinvite { session, .. }
            | Self::Acked { session, .. }
            | Self::Response { session, .. }
            | Self::Ended { session, .. } => Some(session),
            Self::Request { session, .. } | Self::Outcome { session, .. } => session,
            Self::Refused { .. } => None,
        }
    }
}

/// Why a session ended. A cause is the Q.850 value in the peer's Reason header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ended {
    /// The caller gave up before the answer.
    Cancelled(Option<Cause>),
    /// The peer hung up.
    Bye(Option<Cause>),
    /// The peer refused the INVITE, or no longer knows the dialog, and gave this status.
    Rejected(u16),
    /// A response or an ACK never came, or the call rang for too long.
    Timeout,
    /// By `reject` or `hang_up`.
    Local,
}

/// Messages since the start. Every count wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Counters {
    pub received: u64,
    pub sent: u64,
    /// Received but unreadable, whether answered with an error or dropped.
    pub malformed: u64,
    /// Requests from outside `peers`.
    pub refused: u64,
    /// Responses and ACKs that belong to nothing in progress.
    pub stray: u64,
    /// Requests turned away because their sender exceeded its rate or the transaction table was full.
    pub overloaded: u64,
    /// Not sent, because the destination is outside the allowed networks.
    pub blocked: u64,
}

pub(super) fn count(counter: &mut u64) {
    *counter = counter.wrapping_add(1);
}
