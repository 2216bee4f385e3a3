//! Call control: one SIP leg, one route, one circuit.
//!
//! [`Switch`] owns the SIP endpoint and the trunks, and hands each of their events to the call it
//! concerns. Each kind of call is a [`Procedure`](context::Procedure). All of it is sans-IO, so the
//! daemon and the simulation run the same code.

pub mod audio;
mod calls;
mod causes;
mod context;
mod conveyance;
pub mod decision;
mod dialler;
mod from_trunk;
mod identity;
mod intake;
mod invitation;
mod journal;
mod keys;
mod leg;
pub mod preview;
mod recent;
mod record;
mod redirect;
pub mod routing;
mod test_call;
mod to_sip;
mod to_trunk;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tracing::{debug, warn};

use self::audio::Ports;
pub use self::calls::CallId;
use self::calls::{Calls, Claim};
pub use self::context::Errand;
use self::context::Input;
use self::decision::Finding;
pub use self::dialler::Hop;
use self::from_trunk::FromTrunk;
use self::identity::{Identity, Likeness};
use self::intake::Intake;
use self::journal::Journal;
use self::recent::Recent;
pub use self::record::{Failure, Kind, Record};
use self::routing::{Plan, Route, Service};
use crate::base::ladder::Actor;
use crate::base::{Slot, SpanId, earliest};
use crate::line;
use crate::sip::{self, Endpoint, Flow, Method, Reply, Request, SessionId, TransactionId, Uri};
use crate::ss7::m3ua;
use crate::trunk::{self, Seizure, Trunks};
use crate::vpc::Vpc;

/// How often live calls renew their keys, and circuits without a call are freed.
const AUDIT: Duration = Duration::from_secs(1);

/// What calls act on.
pub struct Equipment {
    pub sip: Endpoint,
    pub trunks: Trunks,
    pub vpc: Arc<Vpc>,
    pub ports: Box<dyn Ports>,
    pub plan: Arc<Plan>,
    pub errands: VecDeque<Errand>,
    pub rng: fastrand::Rng,
    pub tally: Tally,
    /// New calls are refused, so that the gateway can stop.
    pub is_draining: bool,
    pub recent: Recent,
    /// Configured URIs at which nothing answers OPTIONS.
    pub dead_hops: Vec<Uri>,
}

/// Calls that went through with something missing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub without_key: u64,
    pub without_location: u64,
}

impl Equipment {
    pub fn can_deliver(&self, route: &Route) -> bool {
        let mut groups = route.trunk_groups.iter().filter_map(|name| self.trunks.group_named(name));
        let mut uris =
            route.esinet.iter().chain(&route.alternates).chain(&route.last_routing_option);
        route.is_elsewhere()
            || uris.any(|uri| !self.dead_hops.contains(uri))
            || groups.any(|group| self.trunks.has_idle(group))
    }
}

/// After any input, drain `poll_transmit` and `poll_command`, then wait for `poll_timeout`.
pub struct Switch {
    equipment: Equipment,
    calls: Calls,
    next_audit: Instant,
    transmits: VecDeque<sip::Transmit>,
    tests: VecDeque<(Slot, bool)>,
    probing: BTreeSet<TransactionId>,
    probes: VecDeque<(TransactionId, bool)>,
}

impl Switch {
    pub fn new(now: Instant, equipment: Equipment) -> Self {
        Self {
            equipment,
            calls: Calls::default(),
            next_audit: now,
            transmits: VecDeque::new(),
            tests: VecDeque::new(),
            probing: BTreeSet::new(),
            probes: VecDeque::new(),
        }
    }

    pub fn equipment(&self) -> &Equipment {
        &self.equipment
    }

    pub fn journal(&mut self) -> &mut Journal {
        &mut self.calls.journal
    }

    /// Whether a new emergency call could be delivered on the default route.
    pub fn can_deliver(&self) -> bool {
        let route = self.equipment.plan.default_route();
        !self.equipment.is_draining && route.is_none_or(|route| self.equipment.can_deliver(&route))
    }

    pub fn active_calls(&self) -> usize {
        self.calls.holdings().filter(|holds| holds.is_active()).count()
    }

    pub fn call_on(&self, seizure: Seizure) -> Option<u64> {
        self.calls.find(Claim::Seizure(seizure)).map(|call| call.0)
    }

    /// For the calls to come. Returns the old one.
    pub fn set_plan(&mut self, plan: Arc<Plan>) -> Arc<Plan> {
        std::mem::replace(&mut self.equipment.plan, plan)
    }

    pub fn drain(&mut self) {
        self.equipment.is_draining = true;
    }

    /// Clears every call that is still up.
    pub fn stop(&mut self, now: Instant) {
        self.calls.drive_all(now, &mut self.equipment, || Input::Stop);
        self.settle(now);
    }

    /// For each call in progress, the circuit that it believes it has.
    pub fn circuits_in_use(&self) -> impl Iterator<Item = Option<Slot>> {
        self.calls.holdings().map(|holds| holds.seizure.map(|seizure| seizure.slot))
    }

    /// Acts on the trunks directly, and lets the calls learn what follows.
    pub fn with_trunks<T>(&mut self, now: Instant, action: impl FnOnce(&mut Trunks) -> T) -> T {
        let result = action(&mut self.equipment.trunks);
        self.settle(now);
        result
    }

    pub fn handle_sip(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        self.calls.journal.note_sip(now, &bytes, false);
        self.equipment.sip.handle_message(now, flow, bytes);
        self.settle(now);
    }

    pub fn handle_sip_lost(&mut self, now: Instant, flow: Flow) {
        self.equipment.sip.handle_lost(now, flow);
        self.settle(now);
    }

    pub fn handle_finding(&mut self, now: Instant, call: CallId, finding: Finding) {
        self.calls.drive(now, &mut self.equipment, call, Input::Found(finding));
        self.settle(now);
    }

    pub fn handle_hops(&mut self, now: Instant, call: CallId, hops: Vec<Hop>) {
        self.calls.drive(now, &mut self.equipment, call, Input::Hops(hops));
        self.settle(now);
    }

    /// Sends OPTIONS. `poll_probe` says whether the hop is alive.
    pub fn probe(&mut self, now: Instant, hop: &Hop) -> TransactionId {
        let transaction = self.equipment.sip.send_standalone(
            now,
            hop.flow,
            Request::new(Method::Options, hop.uri.clone()),
        );
        self.probing.insert(transaction);
        self.settle(now);
        transaction
    }

    pub fn poll_probe(&mut self) -> Option<(TransactionId, bool)> {
        self.probes.pop_front()
    }

    pub fn set_dead_hops(&mut self, uris: Vec<Uri>) {
        self.equipment.dead_hops = uris;
    }

    pub fn poll_errand(&mut self) -> Option<Errand> {
        self.equipment.errands.pop_front()
    }

    pub fn handle_line(&mut self, now: Instant, span: SpanId, event: line::Event) {
        self.with_trunks(now, |trunks| trunks.handle_line(now, span, event));
    }

    pub fn handle_m3ua(&mut self, now: Instant, id: m3ua::Id, input: m3ua::Input) {
        self.equipment.trunks.handle_m3ua(now, id, input);
        self.settle(now);
    }

    pub fn poll_m3ua(&mut self) -> Option<(m3ua::Id, m3ua::Output)> {
        self.equipment.trunks.poll_m3ua()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.settle(now);
        if now >= self.next_audit {
            self.next_audit = now + AUDIT;
            self.calls.audit(now, &mut self.equipment);
            self.equipment
                .trunks
                .audit(now, |seizure| self.calls.find(Claim::Seizure(seizure)).is_some());
        }
        self.calls.handle_timeout(now, &mut self.equipment);
        self.equipment.vpc.handle_timeout(now);
        self.equipment.sip.handle_timeout(now);
        self.with_trunks(now, |trunks| trunks.handle_timeout(now));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let Equipment { sip, trunks, vpc, .. } = &self.equipment;
        earliest([
            sip.poll_timeout(),
            trunks.poll_timeout(),
            vpc.poll_timeout(),
            self.calls.poll_timeout(),
            Some(self.next_audit),
        ])
    }

    pub fn poll_transmit(&mut self) -> Option<sip::Transmit> {
        self.transmits.pop_front()
    }

    /// Whether a circuit passed its test.
    pub fn poll_test(&mut self) -> Option<(Slot, bool)> {
        self.tests.pop_front()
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
