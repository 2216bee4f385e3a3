//! What a call holds, and its means to act.

use std::time::Instant;

use tracing::{error, field};

use super::Equipment;
use crate::base::{Cause, Number};
use crate::sip::{self, Reply, SessionId};
use crate::trunk::{Progress, Seizure};
use crate::vpc::Lease;

/// What one kind of call does about each thing that happens to it.
pub trait Procedure: Send {
    fn handle(&mut self, call: &mut Context<'_>, input: Input);
}

pub enum Input {
    Sip(sip::Event),
    Trunk(Progress),
    /// The deadline in [`Holdings`] has come.
    Timeout,
    /// Comes every second.
    Audit,
}

/// Everything that must be given back when a call ends. It is kept apart from the procedure, so
/// that it can be given back even after a panic.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holdings {
    pub sessions: Vec<SessionId>,
    pub seizure: Option<Seizure>,
    pub lease: Option<Lease>,
    /// Whether any router may have seen the key.
    pub key_was_sent: bool,
    /// The caller whose next INVITE belongs to this call, because the trunk is held for them.
    pub awaits: Option<Number>,
    pub deadline: Option<Instant>,
    pub is_over: bool,
}

pub struct Context<'a> {
    pub now: Instant,
    pub equipment: &'a mut Equipment,
    pub holds: &'a mut Holdings,
}

impl Context<'_> {
    /// Ends the call because the gateway cannot deliver it. 500 makes the sender try another
    /// gateway (ATIS-0700015 8.5.5).
    pub fn fail(&mut self, callback: Option<Number>, cause: Cause, why: &str) {
        error!(callback = callback.map(field::display), cause = cause.0, "call failed: {why}");
        self.refuse(&Reply::new(500).with_cause(Some(cause)), cause);
    }

    /// Ends the call, giving this response to any INVITE that awaits one.
    pub fn refuse(&mut self, reply: &Reply, cause: Cause) {
        for &session in &self.holds.sessions {
            self.equipment.sip.reject(self.now, session, reply.clone());
        }
        self.finish(cause);
    }

    /// Ends the call from any state.
    pub fn finish(&mut self, cause: Cause) {
        let Holdings { sessions, seizure, lease, key_was_sent, .. } = std::mem::take(self.holds);
        self.holds.is_over = true;
        for session in sessions {
            self.equipment.sip.hang_up(self.now, session, Some(cause));
        }
        if let Some(seizure) = seizure {
            self.equipment.trunks.release(self.now, seizure, cause);
        }
        match lease {
            Some(lease) if key_was_sent => self.equipment.vpc.release(self.now, lease),
            Some(lease) => self.equipment.vpc.cancel(self.now, lease),
            None => {}
        }
    }
}
