//! Hands each event of the SIP endpoint and the trunks to the call it concerns.

use std::time::Instant;

use tracing::{debug, warn};

use super::calls::{CallId, Claim};
use super::context::Input;
use super::from_trunk::FromTrunk;
use super::identity::{Identity, Likeness};
use super::intake::Intake;
use super::routing::Service;
use super::{Switch, conveyance, redirect};
use crate::base::ladder::Actor;
use crate::sip::{self, Method, Reply, Request, SessionId};
use crate::trunk;

impl Switch {
    /// Handles events until none is left.
    pub(super) fn settle(&mut self, now: Instant) {
        loop {
            if let Some(event) = self.equipment.trunks.poll_event() {
                self.handle_trunk_event(now, event);
            } else if let Some(event) = self.equipment.sip.poll_event() {
                self.handle_sip_event(now, event);
            } else {
                self.collect_transmits(now);
                return;
            }
        }
    }

    fn collect_transmits(&mut self, now: Instant) {
        while let Some(transmit) = self.equipment.sip.poll_transmit() {
            self.calls.journal.note_sip(now, &transmit.bytes, true);
            self.transmits.push_back(transmit);
        }
    }

    fn handle_sip_event(&mut self, now: Instant, event: sip::Event) {
        let call = match &event {
            sip::Event::Invite { session, request, .. } => self.admit(now, *session, request),
            sip::Event::Reinvite { session, .. }
            | sip::Event::Acked { session, .. }
            | sip::Event::Response { session, .. }
            | sip::Event::Ended { session, .. } => self.calls.find(Claim::Session(*session)),
            sip::Event::Request { session: Some(session), request, .. }
                if matches!(request.method, Method::Update | Method::Prack | Method::Refer) =>
            {
                self.calls.find(Claim::Session(*session))
            }
            sip::Event::Request { transaction, request, session: None, .. }
                if request.method == Method::Notify =>
            {
                let call = redirect::subscription(request)
                    .and_then(|token| self.calls.find(Claim::Subscription(token)));
                if call.is_none() {
                    self.equipment.sip.respond(now, *transaction, Reply::new(481));
                }
                call
            }
            sip::Event::Request { transaction, request, session, .. } => {
                // A carrier's probe must learn that its calls would fail. One inside a call must not.
                let is_unfit =
                    request.method == Method::Options && session.is_none() && !self.can_deliver();
                let mut reply = Reply::new(if is_unfit { 503 } else { 200 });
                if request.method == Method::Options {
                    reply.add_header(
                        "Accept",
                        "application/sdp, application/pidf+xml, multipart/mixed",
                    );
                }
                return self.equipment.sip.respond(now, *transaction, reply);
            }
            sip::Event::Refused { from } => {
                return warn!(%from, "refused a SIP peer that is not configured");
            }
            sip::Event::Outcome { transaction, session: None, response }
                if self.probing.remove(transaction) =>
            {
                let is_alive = response.as_ref().is_some_and(|response| response.status != 503);
                return self.probes.push_back((*transaction, is_alive));
            }
            sip::Event::Outcome { .. } => None,
        };
        self.collect_transmits(now);
        if let Some(call) = call {
            self.calls.drive(now, &mut self.equipment, call, Input::Sip(event));
        }
    }

    /// Finds or starts the call that an INVITE belongs to.
    fn admit(&mut self, now: Instant, session: SessionId, invite: &Request) -> Option<CallId> {
        let service = self.equipment.plan.service(&invite.uri);
        let name = invite.call_id().unwrap_or_default();
        let held =
            matches!(service, Some(Service::Emergency(_))).then(|| self.held_for(invite)).flatten();
        let call =
            held.unwrap_or_else(|| self.calls.open(now, name, Box::new(Intake::new(service))));
        self.calls.adopt(call, session);
        self.calls.journal.follow_dialog(call, name);
        self.calls.journal.entry(call)?.step(
            now,
            Actor::Sip,
            Actor::Gateway,
            format_args!("INVITE {}", invite.uri),
        );
        Some(call)
    }

    fn held_for(&self, invite: &Request) -> Option<CallId> {
        self.calls.awaiting(|| {
            let identity = Identity::read(invite, &self.equipment.plan);
            Likeness::of(invite, &identity, &conveyance::evidence(invite, &identity))
        })
    }

    fn handle_trunk_event(&mut self, now: Instant, event: trunk::Event) {
        match event {
            trunk::Event::Incoming { seizure, group, setup } => {
                let call = self.calls.open(
                    now,
                    &seizure.slot.to_string(),
                    Box::new(FromTrunk::new(group, setup)),
                );
                self.calls.seize(call, seizure);
                if let Some(entry) = self.calls.journal.entry(call) {
                    entry.step(
                        now,
                        Actor::Router,
                        Actor::Gateway,
                        self.equipment.trunks.group(group).describe(&setup),
                    );
                }
                self.calls.drive(now, &mut self.equipment, call, Input::Start);
            }
            trunk::Event::Call(seizure, progress) => {
                if let Some(call) = self.calls.find(Claim::Seizure(seizure)) {
                    self.calls.drive(now, &mut self.equipment, call, Input::Trunk(progress));
                }
            }
            trunk::Event::Trace { slot, seizure, signal } => {
                seizure.inspect(|&seizure| self.calls.journal.note_signal(now, seizure, &signal));
                let call = seizure.and_then(|seizure| self.calls.find(Claim::Seizure(seizure)));
                let _entered =
                    call.and_then(|call| self.calls.span(call)).map(tracing::Span::enter);
                debug!(circuit = %slot, "{} {signal}", if signal.is_sent() { "sent" } else { "received" });
            }
            trunk::Event::Tested { slot, passed } => self.tests.push_back((slot, passed)),
            trunk::Event::Idle(_) => {}
        }
    }
}
