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
mod dispatch;
mod equipment;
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

pub use self::calls::CallId;
use self::calls::{Calls, Claim};
pub use self::context::Errand;
use self::context::Input;
use self::decision::Finding;
pub use self::dialler::Hop;
pub use self::equipment::Equipment;
use self::journal::Journal;
pub use self::record::{Failure, Kind, Record};
use self::routing::Plan;
use crate::base::{Slot, SpanId, earliest};
use crate::line;
use crate::sip::{self, Flow, Method, Request, TransactionId, Uri};
use crate::ss7::m3ua;
use crate::trunk::{Seizure, Trunks};

/// How often live calls renew their keys, and circuits without a call are freed.
const AUDIT: Duration = Duration::from_secs(1);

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
        self.with_trunks(now, |trunks| trunks.handle_m3ua(now, id, input));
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
}
