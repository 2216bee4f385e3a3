//! What a call holds, and its means to act.

use std::fmt::Display;
use std::time::Instant;

use tracing::{error, field, info};

use super::calls::CallId;
use super::decision::{Decision, Enquiry, Finding};
use super::dialler::Hop;
use super::identity::Likeness;
use super::journal::Entry;
use super::record::{Failure, Kind, Record};
use super::{Equipment, causes};
use crate::base::Cause;
use crate::base::ladder::Actor;
use crate::sip::{self, Ended, Reply, SessionId, Uri};
use crate::trunk::{Progress, Seizure};
use crate::vpc::Lease;

/// What one kind of call does about each thing that happens to it.
pub trait Procedure: Send {
    fn handle(&mut self, call: &mut Context<'_>, input: Input);
}

#[expect(clippy::large_enum_variant, reason = "an input is handled at once and never stored")]
pub enum Input {
    /// The first input to a call from a trunk.
    Start,
    Sip(sip::Event),
    Trunk(Progress),
    /// The deadline in [`Holdings`] has come.
    Timeout,
    /// The answer to [`Errand::Locate`].
    Found(Finding),
    /// The answer to [`Errand::Resolve`].
    Hops(Vec<Hop>),
    /// Comes every second.
    Audit,
    /// The gateway is stopping. No procedure sees this.
    Stop,
}

/// Work that needs I/O, and so is done by whoever drives the switch.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "an errand is taken in the turn that made it")]
pub enum Errand {
    /// Answer with `Switch::handle_finding`.
    Locate(CallId, Enquiry),
    /// Answer with `Switch::handle_hops`.
    Resolve(CallId, Vec<Uri>),
    /// Follow this mobile caller through its location server.
    Track(Lease),
}

/// Everything that must be given back when a call ends. It is kept apart from the procedure, so
/// that it can be given back even after a panic.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holdings {
    pub sessions: Vec<SessionId>,
    pub seizure: Option<Seizure>,
    pub lease: Option<Lease>,
    /// Whether anybody may have seen the key.
    pub key_was_sent: bool,
    /// The caller whose next INVITE belongs to this call, because the trunk is held for them.
    pub awaits: Option<Likeness>,
    /// The token of an event subscription.
    pub subscription: Option<u64>,
    pub deadline: Option<Instant>,
    pub is_over: bool,
}

impl Holdings {
    /// Whether the call passes through the gateway.
    pub fn is_active(&self) -> bool {
        self.subscription.is_none()
    }
}

pub struct Context<'a> {
    pub now: Instant,
    pub id: CallId,
    pub equipment: &'a mut Equipment,
    pub holds: &'a mut Holdings,
    pub entry: &'a mut Entry,
    pub(super) successor: Option<Box<dyn Procedure>>,
}

impl Context<'_> {
    /// Gives the call's later inputs to another procedure.
    pub fn hand_over(&mut self, successor: impl Procedure + 'static) {
        self.successor = Some(Box::new(successor));
    }

    pub fn ask(&mut self, errand: Errand) {
        self.equipment.errands.push_back(errand);
    }

    /// Where this gateway's HELD service gives out the caller's location.
    pub fn location_uri(&self) -> Option<String> {
        let token = self.equipment.vpc.reference(self.holds.lease?)?;
        Some(format!(
            "{}/location/{token}",
            self.equipment.plan.lrf_url.as_deref()?.trim_end_matches('/')
        ))
    }

    /// Ends the call because the gateway cannot deliver it. 500 makes the sender try another
    /// gateway (ATIS-0700015 8.5.5).
    pub fn fail(&mut self, failure: Failure, cause: Cause, why: impl Display) {
        self.note_failure(failure, why);
        self.refuse(&Reply::new(500).with_cause(Some(cause)), cause);
    }

    pub fn note_failure(&mut self, failure: Failure, why: impl Display) {
        let callback = self.entry.record.callback.map(field::display);
        if failure.is_outage() {
            error!(callback, failure = failure.name(), "call failed: {why}");
        } else {
            info!(callback, failure = failure.name(), "call not completed: {why}");
        }
        self.entry.record.failure = Some(failure);
        self.entry.step(self.now, Actor::Gateway, Actor::Gateway, why);
    }

    /// A call that only holds a key is left alone, so that the key outlasts a restart.
    pub(super) fn stop(&mut self) {
        if self.holds.is_active() {
            self.fail(Failure::Draining, Cause::TEMPORARY_FAILURE, "the gateway is stopping");
        }
    }

    /// Tells the log and the call's ladder.
    pub fn remark(&mut self, text: impl Display) {
        info!("{text}");
        self.entry.step(self.now, Actor::Gateway, Actor::Gateway, text);
    }

    pub fn note_answer(&mut self) {
        info!("answered");
        self.entry
            .record
            .answered_ms
            .get_or_insert(self.entry.elapsed(self.now).as_millis() as u64);
    }

    pub fn note_decision(&mut self, decision: &Decision) {
        self.remark(format_args!(
            "route {}: {}",
            decision.route.name,
            decision.explanation.join("; ")
        ));
        self.entry.place_at(decision.caller.location.as_ref());
        let record = &mut self.entry.record;
        (record.route, record.esn, record.callback) =
            (Some(decision.route.name.clone()), decision.esn, decision.caller.callback);
        record.zone = decision.area.as_ref().map(|area| area.name.clone());
        let needs_location = matches!(record.kind, Kind::Emergency | Kind::FromTrunk);
        self.equipment.tally.without_location +=
            u64::from(needs_location && record.location.is_none());
    }

    /// Ends the call because its trunk side has.
    pub fn follow_trunk(&mut self, cause: Cause) {
        match self.entry.record {
            Record { failure: Some(_), .. } => {}
            _ if causes::is_fault(cause) => self
                .note_failure(Failure::Dropped, format_args!("the trunk dropped it with {cause}")),
            Record { answered_ms: None, .. } => {
                self.note_failure(Failure::Abandoned, "the caller hung up before the answer")
            }
            _ => {}
        }
        self.finish(cause);
    }

    /// Ends the call because its SIP side has.
    pub fn follow_sip(&mut self, why: Ended) {
        match (self.entry.record.answered_ms, why) {
            (None, Ended::Timeout) => self.note_failure(Failure::FarEndRefused, "nobody answered"),
            (None, _) => {
                self.note_failure(Failure::Abandoned, "the caller hung up before the answer")
            }
            (_, Ended::Timeout | Ended::Rejected(_)) => {
                self.note_failure(Failure::Dropped, "the SIP peer was lost")
            }
            _ => {}
        }
        self.finish(causes::of_ending(why));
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
        (self.holds.is_over, self.entry.record.cause) = (true, Some(cause));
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
