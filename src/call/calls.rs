//! The calls in progress, and which of them each session and circuit belongs to.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use tracing::{Span, info_span};

use super::Equipment;
use super::context::{Context, Holdings, Input, Procedure};
use super::identity::Likeness;
use super::journal::Journal;
use super::record::{Failure, Record};
use crate::base::{Cause, Number, Timers, earliest};
use crate::sip::{self, SessionId};
use crate::trunk::Seizure;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallId(pub u64);

/// Something by which an event finds its call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    Session(SessionId),
    Seizure(Seizure),
    Subscription(u64),
    Caller(Number),
}

impl Holdings {
    fn claims(&self) -> Vec<Claim> {
        let sessions = self.sessions.iter().copied().map(Claim::Session);
        sessions
            .chain(self.seizure.map(Claim::Seizure))
            .chain(self.subscription.map(Claim::Subscription))
            .chain(self.awaits.as_ref().map(|caller| Claim::Caller(caller.number)))
            .collect()
    }
}

struct Call {
    span: Span,
    procedure: Box<dyn Procedure>,
    holds: Holdings,
}

#[derive(Default)]
pub struct Calls {
    calls: BTreeMap<CallId, Call>,
    claims: BTreeMap<Claim, CallId>,
    deadlines: Timers<CallId>,
    pub journal: Journal,
    serial: u64,
}

impl Calls {
    /// `name` is what the far end calls it.
    pub fn open(&mut self, now: Instant, name: &str, procedure: Box<dyn Procedure>) -> CallId {
        self.serial = self.serial.wrapping_add(1);
        let span = info_span!("call", id = self.serial, call_id = ?name);
        self.calls
            .insert(CallId(self.serial), Call { span, procedure, holds: Holdings::default() });
        self.journal.open(
            now,
            CallId(self.serial),
            Record { id: self.serial, ..Record::default() },
        );
        CallId(self.serial)
    }

    pub fn adopt(&mut self, id: CallId, session: SessionId) {
        if let Some(call) = self.calls.get_mut(&id) {
            call.holds.sessions.push(session);
            self.claims.insert(Claim::Session(session), id);
        }
    }

    pub fn seize(&mut self, id: CallId, seizure: Seizure) {
        if let Some(call) = self.calls.get_mut(&id) {
            call.holds.seizure = Some(seizure);
            self.claims.insert(Claim::Seizure(seizure), id);
            self.journal.follow_seizure(id, seizure);
        }
    }

    pub fn find(&self, claim: Claim) -> Option<CallId> {
        self.claims.get(&claim).copied()
    }

    /// The call whose trunk is held for a caller. `caller` runs only if some trunk is held.
    pub fn awaiting(&self, caller: impl FnOnce() -> Option<Likeness>) -> Option<CallId> {
        self.claims.last_key_value().filter(|(claim, _)| matches!(claim, Claim::Caller(_)))?;
        let caller = caller()?;
        let id = self.find(Claim::Caller(caller.number))?;
        (self.calls.get(&id)?.holds.awaits == Some(caller)).then_some(id)
    }

    pub fn span(&self, id: CallId) -> Option<&Span> {
        self.calls.get(&id).map(|call| &call.span)
    }

    pub fn holdings(&self) -> impl Iterator<Item = &Holdings> {
        self.calls.values().map(|call| &call.holds)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.deadlines.next_deadline(), self.journal.poll_timeout()])
    }

    pub fn handle_timeout(&mut self, now: Instant, equipment: &mut Equipment) {
        while let Some(id) = self.deadlines.pop_expired(now) {
            self.drive(now, equipment, id, Input::Timeout);
        }
    }

    /// Shows the VPC that each key is still in use, and lets each call look itself over.
    pub fn audit(&mut self, now: Instant, equipment: &mut Equipment) {
        self.holdings()
            .filter_map(|holds| holds.lease)
            .for_each(|lease| equipment.vpc.renew(now, lease));
        self.drive_all(now, equipment, || Input::Audit);
    }

    pub fn drive_all(
        &mut self,
        now: Instant,
        equipment: &mut Equipment,
        input: impl Fn() -> Input,
    ) {
        for id in self.calls.keys().copied().collect::<Vec<_>>() {
            self.drive(now, equipment, id, input());
        }
    }

    /// Every input to a call passes through here, so that a panic costs that call and no other.
    pub fn drive(&mut self, now: Instant, equipment: &mut Equipment, id: CallId, input: Input) {
        let Some(Call { span, procedure, holds }) = self.calls.get_mut(&id) else { return };
        let Some(entry) = self.journal.entry(id) else { return };
        let _entered = span.clone().entered();
        let before = holds.claims();
        if let Input::Sip(sip::Event::Ended { session, .. }) = &input {
            holds.sessions.retain(|held| held != session);
        }
        if let Input::Timeout = input {
            holds.deadline = None;
        }
        let mut context = Context { now, id, equipment, holds, entry, successor: None };
        if let Input::Stop = input {
            context.stop();
        } else if catch_unwind(AssertUnwindSafe(|| procedure.handle(&mut context, input))).is_err()
        {
            context.fail(Failure::Internal, Cause::TEMPORARY_FAILURE, "call control panicked");
        }
        if let Some(successor) = context.successor {
            *procedure = successor;
        }
        let after = holds.claims();
        if before != after {
            holds.seizure.inspect(|&seizure| self.journal.follow_seizure(id, seizure));
            for &session in
                holds.sessions.iter().filter(|&&session| !before.contains(&Claim::Session(session)))
            {
                equipment
                    .sip
                    .call_id(session)
                    .inspect(|call_id| self.journal.follow_dialog(id, call_id));
            }
            for claim in before {
                if self.claims.get(&claim) == Some(&id) {
                    self.claims.remove(&claim);
                }
            }
            self.claims.extend(after.into_iter().map(|claim| (claim, id)));
        }
        match holds.deadline {
            Some(deadline) => self.deadlines.start(id, deadline),
            None => self.deadlines.stop(id),
        }
        if holds.is_over {
            self.calls.remove(&id);
            self.journal.close(now, id);
        }
    }
}
