//! Call control: one SIP leg, one route, one circuit.
//!
//! [`Switch`] owns the SIP endpoint and the trunks, and hands each of their events to the call it
//! concerns. It is sans-IO, so the daemon and the simulation run the same code.

pub mod audio;
mod causes;
mod conveyance;
mod identity;
pub mod routing;
mod to_trunk;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tracing::{debug, error, info_span, warn};

use self::audio::Ports;
use self::routing::Plan;
use self::to_trunk::Call;
use crate::base::{Cause, SpanId, earliest};
use crate::line;
use crate::sip::{self, Endpoint, Flow, Method, Reply, Request, SessionId};
use crate::trunk::{self, Seizure, Trunks};
use crate::vpc::Vpc;

/// How often live calls show the VPC that their keys are still in use.
const RENEWAL: Duration = Duration::from_secs(1);

/// What calls act on.
pub struct Equipment {
    pub sip: Endpoint,
    pub trunks: Trunks,
    pub vpc: Arc<Vpc>,
    pub ports: Box<dyn Ports>,
    pub plan: Plan,
    pub rng: fastrand::Rng,
}

/// After any input, drain `poll_transmit` and `poll_command`, then wait for `poll_timeout`.
pub struct Switch {
    equipment: Equipment,
    calls: BTreeMap<SessionId, Call>,
    owners: BTreeMap<Seizure, SessionId>,
    next_renewal: Instant,
    serial: u64,
}

impl Switch {
    pub fn new(now: Instant, equipment: Equipment) -> Self {
        Self {
            equipment,
            calls: BTreeMap::new(),
            owners: BTreeMap::new(),
            next_renewal: now,
            serial: 0,
        }
    }

    pub fn handle_sip(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        self.equipment.sip.handle_message(now, flow, bytes);
        self.settle(now);
    }

    pub fn handle_line(&mut self, now: Instant, span: SpanId, event: line::Event) {
        self.equipment.trunks.handle_line(now, span, event);
        self.settle(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if now >= self.next_renewal {
            self.next_renewal = now + RENEWAL;
            self.calls.values().for_each(|call| call.renew(now, &self.equipment.vpc));
        }
        self.equipment.vpc.handle_timeout(now);
        self.equipment.sip.handle_timeout(now);
        self.equipment.trunks.handle_timeout(now);
        self.settle(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let Equipment { sip, trunks, vpc, .. } = &self.equipment;
        earliest([
            sip.poll_timeout(),
            trunks.poll_timeout(),
            vpc.poll_timeout(),
            Some(self.next_renewal),
        ])
    }

    pub fn poll_transmit(&mut self) -> Option<sip::Transmit> {
        self.equipment.sip.poll_transmit()
    }

    pub fn poll_command(&mut self) -> Option<(SpanId, line::Command)> {
        self.equipment.trunks.poll_command()
    }

    fn settle(&mut self, now: Instant) {
        loop {
            if let Some(event) = self.equipment.trunks.poll_event() {
                self.handle_trunk_event(now, event);
            } else if let Some(event) = self.equipment.sip.poll_event() {
                self.handle_sip_event(now, event);
            } else {
                return;
            }
        }
    }

    fn handle_sip_event(&mut self, now: Instant, event: sip::Event) {
        match event {
            sip::Event::Invite { session, request, flow } => {
                self.handle_invite(now, session, &request, flow)
            }
            sip::Event::Reinvite { session, request } => {
                self.drive(now, session, |call, equipment| {
                    call.handle_reinvite(now, equipment, &request)
                });
            }
            sip::Event::Acked { session, body } => {
                self.drive(now, session, |call, equipment| call.handle_ack(equipment, &body));
            }
            sip::Event::Ended { session, why } => {
                self.drive(now, session, |call, equipment| call.handle_ended(now, equipment, why));
            }
            sip::Event::Request { transaction, request, .. } => {
                let mut reply = Reply::new(200);
                if request.method == Method::Options {
                    reply.add_header(
                        "Accept",
                        "application/sdp, application/pidf+xml, multipart/mixed",
                    );
                }
                self.equipment.sip.respond(now, transaction, reply);
            }
            sip::Event::Refused { from } => {
                warn!(%from, "refused a SIP peer that is not configured")
            }
            sip::Event::Response { .. } | sip::Event::Outcome { .. } => {}
        }
    }

    fn handle_invite(&mut self, now: Instant, session: SessionId, request: &Request, flow: Flow) {
        self.serial = self.serial.wrapping_add(1);
        let span =
            info_span!("call", id = self.serial, call_id = ?request.call_id().unwrap_or_default());
        self.calls.insert(session, Call::new(session, span));
        self.drive(now, session, |call, equipment| {
            call.handle_invite(now, equipment, request, flow)
        });
    }

    fn handle_trunk_event(&mut self, now: Instant, event: trunk::Event) {
        match event {
            trunk::Event::Incoming { seizure, .. } => {
                warn!(circuit = %seizure.slot, "refused a call from the far end of a trunk");
                self.equipment.trunks.release(now, seizure, Cause::NO_ROUTE);
            }
            trunk::Event::Call(seizure, progress) => {
                if let Some(&session) = self.owners.get(&seizure) {
                    self.drive(now, session, |call, equipment| {
                        call.handle_progress(now, equipment, progress)
                    });
                }
            }
            trunk::Event::Trace { slot, seizure, signal } => {
                let call = seizure.and_then(|seizure| self.calls.get(self.owners.get(&seizure)?));
                let _entered = call.map(|call| call.span.enter());
                debug!(circuit = %slot, "{} {signal}", if signal.is_sent() { "sent" } else { "received" });
            }
            trunk::Event::Idle(_) | trunk::Event::Tested { .. } => {}
        }
    }

    /// Every input to a call passes through here, so that a panic costs that call and no other.
    fn drive(
        &mut self,
        now: Instant,
        session: SessionId,
        input: impl FnOnce(&mut Call, &mut Equipment),
    ) {
        let Some(call) = self.calls.get_mut(&session) else { return };
        let _entered = call.span.clone().entered();
        let held = call.seizure();
        if catch_unwind(AssertUnwindSafe(|| input(call, &mut self.equipment))).is_err() {
            error!("call control panicked");
            call.abort(now, &mut self.equipment);
        }
        if held != call.seizure() {
            held.map(|seizure| self.owners.remove(&seizure));
            self.owners.extend(call.seizure().map(|seizure| (seizure, session)));
        }
        if call.is_over() {
            self.calls.remove(&session);
        }
    }
}
