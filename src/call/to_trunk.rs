//! A call from SIP to a trunk.

use std::time::Duration;

use tracing::{error, info};

use super::context::{Context, Errand, Input, Procedure};
use super::decision::{Decision, Enquiry, Evidence, Finding};
use super::dialler::Hop;
use super::identity::{Identity, Likeness};
use super::intake::Arrival;
use super::keys::{self, Reference};
use super::leg::{FLASH, Leg, Refusal};
use super::recent::RecentCaller;
use super::routing::Conveyance;
use super::{Failure, causes, conveyance, invitation, to_sip};
use crate::base::{Cause, Slot};
use crate::sip::{Event, Flow, Method, Reply, Request, SessionId};
use crate::trunk::{GroupId, Progress};

/// How long a call waits for its preconditions. It then goes on without them.
const RESERVATION: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The caller's bearer is not ready yet.
    Reserving,
    Placing,
    Answered,
    /// The caller has hung up, but the PSAP holds the trunk and may ring back.
    Held,
}

struct ToTrunk {
    phase: Phase,
    identity: Identity,
    likeness: Option<Likeness>,
    reference: Option<Reference>,
    /// How to reach the caller again.
    origin: Option<Hop>,
    leg: Option<Leg>,
    decision: Decision,
    service: String,
    /// What the call taker has keyed since a hook flash.
    star_code: Option<String>,
    tried: Vec<(GroupId, Slot)>,
}

/// With `lends_key`, the gateway is the call's VPC.
pub fn start(call: &mut Context<'_>, arrival: Arrival, decision: Decision, lends_key: bool) {
    let Arrival { session, invite, flow, mut identity, evidence } = arrival;
    let mut leg = match Leg::incoming(call, session, &invite, flow) {
        Ok(leg) => leg,
        Err(refusal) => return refusal.end(call),
    };
    if decision.route.trunk_groups.is_empty() && decision.route.esinet.is_some() {
        if decision.route.location == Conveyance::Reference {
            call.holds.key_was_sent = keys::lend(call, &decision).is_some();
        }
        return to_sip::relay(call, leg, &evidence.service, &decision);
    }
    identity.place_at(decision.caller.location.as_ref());
    let reference = if lends_key { keys::lend(call, &decision) } else { None };
    if !lends_key {
        call.entry.record.key = identity.upstream_key();
    }
    let origin = identity.return_address(&invite).map(|uri| Hop { uri, flow });
    if let Some(hop) = origin.clone() {
        let lease = call.holds.lease.filter(|_| reference.is_some_and(Reference::is_own));
        let window = call.equipment.plan.settings.callback_window;
        call.equipment.recent.note(
            call.now,
            window,
            &RecentCaller { callback: identity.callback, hop, lease },
        );
    }
    let likeness = Likeness::of(&invite, &identity, &evidence);
    let service = evidence.service.clone();
    if !decision.is_stated {
        // A server that was too slow for routing may yet be in time for ALI.
        follow(call, evidence);
    }
    let is_reserved = leg.is_reserved();
    if !is_reserved {
        leg.progress(call, 183);
        call.holds.deadline = Some(call.now + RESERVATION);
    }
    let mut this = ToTrunk {
        phase: Phase::Reserving,
        identity,
        likeness,
        reference,
        origin,
        leg: Some(leg),
        decision,
        service,
        star_code: None,
        tried: Vec::new(),
    };
    if is_reserved {
        this.stop_reserving(call);
    }
    // Without a leg, the call has already gone to its last routing option.
    if this.leg.is_some() {
        call.hand_over(this);
    }
}

/// Moves the caller to the location that a request states or refers to. The route stays.
fn follow(call: &mut Context<'_>, evidence: Evidence) {
    let Some(lease) = call.holds.lease else { return };
    if let Some(location) = evidence.location {
        call.remark("the caller's location is updated");
        call.entry.place_at(Some(&location));
        call.equipment.vpc.update(call.now, lease, location);
    } else if !evidence.references.is_empty() {
        let enquiry = Enquiry { number: None, ..call.equipment.plan.enquiry(&evidence) };
        call.ask(Errand::Locate(call.id, enquiry));
    }
}

impl Procedure for ToTrunk {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        match input {
            Input::Sip(event) => self.handle_sip(call, event),
            Input::Trunk(progress) => self.handle_progress(call, progress),
            Input::Found(Finding { location, .. }) => {
                follow(call, Evidence { location, ..Evidence::default() })
            }
            Input::Start | Input::Hops(_) | Input::Stop => {}
            Input::Timeout => self.stop_reserving(call),
            Input::Audit => self.leg.iter_mut().for_each(|leg| leg.audit(call)),
        }
    }
}

impl ToTrunk {
    fn handle_sip(&mut self, call: &mut Context<'_>, event: Event) {
        if let Some(leg) = &mut self.leg {
            leg.handle(call, &event);
        }
        if let Event::Reinvite { request, .. } | Event::Request { request, .. } = &event {
            follow(call, conveyance::evidence(request, &self.identity));
        }
        match event {
            Event::Invite { session, request, flow } => self.rejoin(call, session, &request, flow),
            Event::Request { .. } if self.leg.as_ref().is_some_and(Leg::is_reserved) => {
                self.stop_reserving(call)
            }
            Event::Response { response, .. } if response.is_success() => self.resume(call),
            Event::Ended { session, why }
                if self.leg.as_ref().is_some_and(|leg| leg.session == session) =>
            {
                info!(?why, "ended on the SIP side");
                self.leg.take().iter_mut().for_each(|leg| leg.audit(call));
                let trunks = &mut call.equipment.trunks;
                if self.phase == Phase::Held {
                    call.remark("the ringback was not answered");
                } else if self.phase != Phase::Placing
                    && call.holds.seizure.is_some_and(|seizure| trunks.hold(call.now, seizure))
                {
                    info!("the PSAP holds the trunk");
                    (self.phase, call.holds.awaits) = (Phase::Held, self.likeness.clone());
                } else {
                    call.follow_sip(why);
                }
            }
            _ => {}
        }
    }

    /// The caller has dialled again while the trunk was held.
    fn rejoin(&mut self, call: &mut Context<'_>, session: SessionId, invite: &Request, flow: Flow) {
        let leg = match Leg::incoming(call, session, invite, flow) {
            Ok(leg) => leg,
            Err(refusal) => {
                let status = if let Refusal::NoPort(_) = refusal { 500 } else { 488 };
                return call.equipment.sip.reject(call.now, session, Reply::new(status));
            }
        };
        if let Some(ringback) = self.leg.replace(leg) {
            call.equipment.sip.hang_up(call.now, ringback.session, None);
        }
        self.resume(call);
        self.leg.iter_mut().for_each(|leg| leg.accept(call));
    }

    fn stop_reserving(&mut self, call: &mut Context<'_>) {
        if self.phase == Phase::Reserving {
            (self.phase, call.holds.deadline) = (Phase::Placing, None);
            self.place(call, Cause::NO_CIRCUIT);
        }
    }

    fn handle_progress(&mut self, call: &mut Context<'_>, progress: Progress) {
        match (progress, &mut self.leg) {
            (Progress::Released { cause, retry }, _) => self.handle_released(call, cause, retry),
            (Progress::InBand, Some(leg)) if self.phase == Phase::Placing => leg.ring(call, 183),
            (Progress::Alerting, Some(leg)) if self.phase == Phase::Placing => leg.ring(call, 180),
            (Progress::Answered, Some(leg)) if self.phase == Phase::Placing => {
                call.note_answer();
                self.phase = Phase::Answered;
                leg.accept(call);
            }
            (Progress::Flash, Some(leg)) => {
                leg.signal(call, FLASH);
                self.star_code = Some(String::new());
            }
            (Progress::Dtmf(digit), Some(leg)) => {
                leg.signal(call, digit);
                self.key_star_code(call, digit);
            }
            (Progress::Ringback, None) => self.ring_back(call),
            _ => {}
        }
    }

    fn handle_released(&mut self, call: &mut Context<'_>, cause: Cause, retry: bool) {
        info!(cause = cause.0, "released by the trunk");
        call.holds.seizure = None;
        if let Some(leg) = &mut self.leg {
            leg.audit(call);
            leg.close();
        }
        match self.phase {
            Phase::Placing if retry => self.place(call, cause),
            Phase::Reserving | Phase::Placing => {
                call.note_failure(
                    Failure::FarEndRefused,
                    format_args!("the far end refused it with {cause}"),
                );
                call.refuse(&Reply::new(causes::status_for(cause)).with_cause(Some(cause)), cause);
            }
            Phase::Answered | Phase::Held => call.follow_trunk(cause),
        }
    }

    /// Seizes the next circuit of the route, or fails the call with `cause`.
    fn place(&mut self, call: &mut Context<'_>, cause: Cause) {
        let trunks = &mut call.equipment.trunks;
        for name in &self.decision.route.trunk_groups {
            let Some(group) = trunks.group_named(name) else { continue };
            let tried: Vec<Slot> =
                self.tried.iter().filter(|tried| tried.0 == group).map(|tried| tried.1).collect();
            let setup = self.identity.setup(self.reference, trunks.group(group).delivery);
            if tried.len() < trunks.group(group).attempts.get().into()
                && let Some(seizure) = trunks.seize(call.now, group, &setup, &tried)
            {
                info!(trunk_group = name, circuit = %seizure.slot, "seized");
                call.entry.record.trunk_group = Some(name.clone());
                call.entry
                    .record
                    .seized_us
                    .get_or_insert(call.entry.elapsed(call.now).as_micros() as u64);
                self.tried.push((group, seizure.slot));
                (call.holds.seizure, call.holds.key_was_sent) = (Some(seizure), true);
                return;
            }
        }
        match self.leg.take_if(|leg| !self.decision.targets(Some(leg.flow.remote)).is_empty()) {
            Some(leg) => {
                call.remark("no trunk can take it, so it goes on by SIP");
                to_sip::relay(call, leg, &self.service, &self.decision);
            }
            None => call.fail(Failure::NoTrunk, cause, "no trunk can take it"),
        }
    }

    /// A star code that is configured becomes a REFER, since the call's far side is where it can be moved.
    fn key_star_code(&mut self, call: &mut Context<'_>, digit: char) {
        let (Some(mut code), Some(leg)) = (self.star_code.take(), &self.leg) else { return };
        code.push(digit);
        let plan = call.equipment.plan.clone();
        if let Some(target) = plan.settings.transfers.get(&code) {
            call.remark(format_args!("{code} asks for a transfer"));
            let refer = Request::new(Method::Refer, Default::default())
                .with_header("Refer-To", format_args!("<{target}>"));
            call.equipment.sip.send_request(call.now, leg.session, refer);
        } else if plan.settings.transfers.keys().any(|known| known.starts_with(&code)) {
            self.star_code = Some(code);
        }
    }

    fn ring_back(&mut self, call: &mut Context<'_>) {
        let Some(Hop { uri, flow }) = self.origin.clone() else { return };
        info!("ringing the caller back");
        self.leg = Leg::outgoing(call, flow, invitation::callback(uri).request, Vec::new())
            .inspect_err(|error| error!(%error, "cannot ring back"))
            .ok();
    }

    fn resume(&mut self, call: &mut Context<'_>) {
        if let (Phase::Held, Some(seizure), Some(leg)) =
            (self.phase, call.holds.seizure, &mut self.leg)
        {
            info!("the caller is back on the held trunk");
            (self.phase, call.holds.awaits) = (Phase::Answered, None);
            call.equipment.trunks.resume(call.now, seizure);
            leg.open(call);
        }
    }
}
