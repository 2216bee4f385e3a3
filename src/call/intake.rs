//! The first stage of every call from SIP: find the caller, decide, and hand the call on.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{field, info};

use super::context::{Context, Errand, Input, Procedure};
use super::decision::{Decision, Evidence, Finding};
use super::identity::Identity;
use super::routing::{Route, Service};
use super::{Failure, Kind, conveyance, redirect, test_call, to_trunk};
use crate::base::Cause;
use crate::sip::{Event, Flow, Reply, Request, SessionId, Uri};

/// The look-ups keep to the budget themselves. This is for the day that they do not.
const GRACE: Duration = Duration::from_millis(200);

/// An INVITE that awaits its final response.
pub struct Arrival {
    pub session: SessionId,
    pub invite: Request,
    pub flow: Flow,
    pub identity: Identity,
    pub evidence: Evidence,
}

pub struct Intake {
    /// `None` if the INVITE is no emergency call.
    service: Option<Service>,
    arrival: Option<Arrival>,
}

impl Procedure for Intake {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        match input {
            Input::Sip(Event::Invite { session, request, flow }) => {
                self.begin(call, session, request, flow)
            }
            Input::Sip(Event::Ended { why, .. }) => call.follow_sip(why),
            Input::Sip(Event::Request { transaction, .. }) => {
                call.equipment.sip.respond(
                    call.now,
                    transaction,
                    Reply::new(500).with_header("Retry-After", 1),
                );
            }
            Input::Found(finding) => self.conclude(call, &finding),
            Input::Timeout => self.conclude(call, &Finding::default()),
            _ => {}
        }
    }
}

impl Intake {
    pub fn new(service: Option<Service>) -> Self {
        Self { service, arrival: None }
    }

    fn begin(&mut self, call: &mut Context<'_>, session: SessionId, invite: Request, flow: Flow) {
        let plan = call.equipment.plan.clone();
        let identity = Identity::read(&invite, &plan);
        info!(
            from = %flow.remote,
            uri = ?invite.uri.as_str(),
            caller = identity.callback.map(field::display),
            verstat = identity.verstat.map(field::debug),
            "INVITE"
        );
        let record = &mut call.entry.record;
        (record.peer, record.callback, record.verstat) =
            (Some(flow.remote), identity.callback, identity.verstat);
        record.kind = match self.service {
            None => Kind::Refused,
            Some(Service::Test(_)) => Kind::Test,
            Some(Service::Emergency(Some(_))) => Kind::Routed,
            Some(Service::Emergency(None)) => Kind::Emergency,
        };
        if self.service.is_none() {
            call.note_failure(
                Failure::NotEmergency,
                "neither an emergency call nor for a route number",
            );
            return call.refuse(&Reply::new(404), Cause::UNALLOCATED_NUMBER);
        }
        let evidence = conveyance::evidence(&invite, &identity);
        let enquiry = plan.enquiry(&evidence);
        self.arrival = Some(Arrival { session, invite, flow, identity, evidence });
        match &self.service {
            Some(Service::Emergency(Some(route)) | Service::Test(Some(route))) => {
                let route = route.clone();
                self.dispatch(call, |arrival| Some(as_routed(route, &arrival.evidence)));
            }
            _ => {
                call.holds.deadline = Some(look_up_deadline(call));
                call.ask(Errand::Locate(call.id, enquiry));
            }
        }
    }

    fn conclude(&mut self, call: &mut Context<'_>, finding: &Finding) {
        call.holds.deadline = None;
        let plan = call.equipment.plan.clone();
        self.dispatch(call, |arrival| plan.decide(&arrival.evidence, finding));
    }

    fn dispatch(
        &mut self,
        call: &mut Context<'_>,
        decision: impl FnOnce(&Arrival) -> Option<Decision>,
    ) {
        let Some(arrival) = self.arrival.take() else { return };
        let Some(decision) = decision(&arrival) else {
            return call.fail(Failure::NoRoute, Cause::NO_ROUTE, "there is no default route");
        };
        call.note_decision(&decision);
        let is_located = call.entry.record.kind == Kind::Emergency;
        let redirects =
            call.equipment.plan.settings.redirect_peers.contains(arrival.flow.remote.ip());
        match self.service {
            _ if call.equipment.is_draining => {
                call.fail(Failure::Draining, Cause::TEMPORARY_FAILURE, "the gateway is stopping")
            }
            Some(Service::Test(_)) => test_call::start(call, &arrival, &decision),
            _ if is_located && (redirects || decision.route.is_elsewhere()) => {
                redirect::start(call, &arrival, &decision)
            }
            _ => to_trunk::start(call, arrival, decision, is_located),
        }
    }
}

/// Somebody upstream chose the route and the key.
pub fn as_routed(route: Arc<Route>, evidence: &Evidence) -> Decision {
    Decision {
        area: None,
        is_stated: evidence.location.is_some(),
        pool: None,
        esn: route.esn,
        router: route.router.clone(),
        last_routing_option: route.last_routing_option.clone(),
        caller: crate::vpc::Caller {
            callback: evidence.callback,
            location: evidence.location.clone(),
            ..Default::default()
        },
        explanation: vec!["the route was chosen upstream".into()],
        route,
    }
}

pub fn look_up_deadline(call: &Context<'_>) -> Instant {
    call.now + call.equipment.plan.settings.budget + GRACE
}

/// The caller's service URN if it has one, and otherwise the general one.
pub fn sos(service: &str) -> Uri {
    service.parse().or_else(|_| "urn:service:sos".parse()).unwrap_or_default()
}
