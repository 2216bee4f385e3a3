//! One call from SIP to a trunk.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use tracing::{Span, error, field, info, warn};

use super::audio::Audio;
use super::identity::Identity;
use super::routing::{Route, Service};
use super::{Equipment, causes, conveyance};
use crate::base::{Cause, Slot};
use crate::sip::sdp::Codec;
use crate::sip::{Ended, Flow, Reply, Request, SessionId};
use crate::trunk::{GroupId, Progress, Seizure};
use crate::vpc::{Caller, Lease, Vpc};

/// Circuits tried in one group before the next, so that a dead router cannot keep a caller waiting.
const ATTEMPTS_PER_GROUP: usize = 2;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Placing,
    Answered,
    Over,
}

pub struct Call {
    pub span: Span,
    session: SessionId,
    phase: Phase,
    identity: Identity,
    route: Option<Arc<Route>>,
    lease: Option<Lease>,
    audio: Option<Audio>,
    /// The answer to the INVITE's offer. Without one, the 200 makes the offer.
    answer: Option<Bytes>,
    awaiting_answer: bool,
    seizure: Option<Seizure>,
    connected: bool,
    tried: Vec<(GroupId, Slot)>,
}

impl Call {
    pub fn new(session: SessionId, span: Span) -> Self {
        Self {
            span,
            session,
            phase: Phase::Placing,
            identity: Identity::default(),
            route: None,
            lease: None,
            audio: None,
            answer: None,
            awaiting_answer: false,
            seizure: None,
            connected: false,
            tried: Vec::new(),
        }
    }

    pub fn seizure(&self) -> Option<Seizure> {
        self.seizure
    }

    pub fn is_over(&self) -> bool {
        self.phase == Phase::Over
    }

    pub fn renew(&self, now: Instant, vpc: &Vpc) {
        if let Some(lease) = self.lease {
            vpc.renew(now, lease);
        }
    }

    pub fn handle_invite(
        &mut self,
        now: Instant,
        equipment: &mut Equipment,
        invite: &Request,
        flow: Flow,
    ) {
        self.identity = Identity::read(invite);
        info!(from = %flow.remote, uri = ?invite.uri.as_str(), caller = self.identity.number.map(field::display), "INVITE");
        let Some(service) = equipment.plan.service(&invite.uri) else {
            warn!("refused: neither an emergency call nor a route number");
            return self.refuse(now, equipment, Reply::new(404));
        };
        let mut audio = match equipment.ports.open() {
            Ok(port) => Audio::new(port, equipment.rng.u64(..), &Codec::ALL),
            Err(error) => {
                return self.fail(now, equipment, Cause::RESOURCE_UNAVAILABLE, &error.to_string());
            }
        };
        match invite.sdp().map(|offer| audio.answer(&offer)).transpose() {
            Ok(answer) => self.answer = answer,
            Err(error) => {
                error!(callback = self.identity.number.map(field::display), "call failed: {error}");
                return self.refuse(now, equipment, Reply::new(488).with_sdp(audio.offer()));
            }
        }
        self.audio = Some(audio);
        self.route = match service {
            Service::Routed(route) => Some(route),
            Service::Emergency => self.locate(now, equipment, invite),
        };
        self.place(now, equipment, Cause::NO_CIRCUIT);
    }

    pub fn handle_progress(&mut self, now: Instant, equipment: &mut Equipment, progress: Progress) {
        match progress {
            Progress::Flash | Progress::Dtmf(_) | Progress::Ringback => {}
            Progress::InBand => self.ring(now, equipment, 183),
            Progress::Alerting => self.ring(now, equipment, 180),
            Progress::Answered => {
                info!("answered");
                self.phase = Phase::Answered;
                self.connect(equipment);
                let sdp = self.answer.take().or_else(|| self.offer()).unwrap_or_default();
                equipment.sip.accept(now, self.session, Reply::new(200).with_sdp(sdp));
            }
            Progress::Released { cause, retry } => {
                info!(%cause, "released by the trunk");
                (self.seizure, self.connected) = (None, false);
                if self.phase == Phase::Answered {
                    equipment.sip.hang_up(now, self.session, Some(cause));
                    self.end(now, equipment, cause);
                } else if retry {
                    self.place(now, equipment, cause);
                } else {
                    self.refuse(
                        now,
                        equipment,
                        Reply::new(causes::status_for(cause)).with_cause(Some(cause)),
                    );
                }
            }
        }
    }

    pub fn handle_reinvite(&mut self, now: Instant, equipment: &mut Equipment, request: &Request) {
        let sdp = match request.sdp() {
            Some(offer) => self.audio.as_mut().and_then(|audio| audio.answer(&offer).ok()),
            None => self.offer(),
        };
        match sdp {
            Some(sdp) => equipment.sip.accept(now, self.session, Reply::new(200).with_sdp(sdp)),
            None => equipment.sip.reject(now, self.session, Reply::new(488)),
        }
        self.connect(equipment);
    }

    pub fn handle_ack(&mut self, equipment: &mut Equipment, sdp: &[u8]) {
        if std::mem::take(&mut self.awaiting_answer)
            && let Some(Err(error)) = self.audio.as_mut().map(|audio| audio.read_answer(sdp))
        {
            // The call stays up: the call taker still has the number and the location.
            warn!(%error, "the ACK holds no usable answer");
        }
        self.connect(equipment);
    }

    pub fn handle_ended(&mut self, now: Instant, equipment: &mut Equipment, why: Ended) {
        info!(?why, "ended on the SIP side");
        let cause = match why {
            Ended::Bye(cause) | Ended::Cancelled(cause) => cause.unwrap_or(Cause::NORMAL_CLEARING),
            Ended::Timeout => Cause::TIMER_EXPIRED,
            Ended::Rejected(_) | Ended::Local => Cause::NORMAL_UNSPECIFIED,
        };
        self.end(now, equipment, cause);
    }

    /// Clears both sides from any state.
    pub fn abort(&mut self, now: Instant, equipment: &mut Equipment) {
        if self.phase == Phase::Answered {
            equipment.sip.hang_up(now, self.session, Some(Cause::TEMPORARY_FAILURE));
        }
        self.fail(now, equipment, Cause::TEMPORARY_FAILURE, "internal error");
    }

    /// Chooses the route and lends a key. Nothing that goes wrong here stops the call.
    fn locate(
        &mut self,
        now: Instant,
        equipment: &mut Equipment,
        invite: &Request,
    ) -> Option<Arc<Route>> {
        let route = equipment.plan.default_route()?;
        if let Some(pool) = &route.pool {
            let caller =
                Caller { callback: self.identity.number, location: conveyance::location(invite) };
            let located = caller.location.is_some();
            self.lease = equipment.vpc.allocate(now, pool, caller).ok();
            match self.lease {
                Some(lease) => info!(key = %lease.key, located, "key allocated"),
                None => error!(pool, "no free key; the call goes on with its callback number"),
            }
        }
        Some(route)
    }

    /// Seizes the next circuit of the route, or fails the call with `cause`.
    fn place(&mut self, now: Instant, equipment: &mut Equipment, cause: Cause) {
        let trunks = &mut equipment.trunks;
        for name in self.route.iter().flat_map(|route| &route.trunk_groups) {
            let Some(group) = trunks.group_named(name) else { continue };
            let tried: Vec<Slot> =
                self.tried.iter().filter(|tried| tried.0 == group).map(|tried| tried.1).collect();
            let setup = match self.lease {
                Some(lease) => self.identity.with_key(lease.key, trunks.group(group).delivery),
                None => self.identity.as_routed(),
            };
            if tried.len() < ATTEMPTS_PER_GROUP
                && let Some(seizure) = trunks.seize(now, group, &setup, &tried)
            {
                info!(trunk_group = name, circuit = %seizure.slot, "seized");
                self.tried.push((group, seizure.slot));
                self.seizure = Some(seizure);
                return;
            }
        }
        self.fail(now, equipment, cause, "no trunk can take it");
    }

    fn ring(&mut self, now: Instant, equipment: &mut Equipment, status: u16) {
        self.connect(equipment);
        if self.phase == Phase::Placing {
            let reply = match self.answer.clone() {
                Some(sdp) => {
                    Reply::new(status).with_sdp(sdp).with_header("P-Early-Media", "sendrecv")
                }
                None => Reply::new(status),
            };
            equipment.sip.progress(now, self.session, reply);
        }
    }

    fn offer(&mut self) -> Option<Bytes> {
        self.awaiting_answer = true;
        self.audio.as_mut().map(Audio::offer)
    }

    fn connect(&mut self, equipment: &mut Equipment) {
        if let (false, Some(seizure), Some(audio)) = (self.connected, self.seizure, &mut self.audio)
            && let Some(party) = audio.party(equipment.trunks.law(seizure.slot))
        {
            equipment.trunks.connect(seizure, party);
            self.connected = true;
        }
    }

    /// 500 makes the sender try another gateway (ATIS-0700015 8.5.5).
    fn fail(&mut self, now: Instant, equipment: &mut Equipment, cause: Cause, why: &str) {
        error!(callback = self.identity.number.map(field::display), %cause, "call failed: {why}");
        self.refuse(now, equipment, Reply::new(500).with_cause(Some(cause)));
    }

    fn refuse(&mut self, now: Instant, equipment: &mut Equipment, reply: Reply) {
        equipment.sip.reject(now, self.session, reply);
        self.end(now, equipment, Cause::TEMPORARY_FAILURE);
    }

    fn end(&mut self, now: Instant, equipment: &mut Equipment, cause: Cause) {
        self.phase = Phase::Over;
        if let Some(seizure) = self.seizure.take() {
            equipment.trunks.release(now, seizure, cause);
        }
        match self.lease.take() {
            Some(lease) if self.tried.is_empty() => equipment.vpc.cancel(now, lease),
            Some(lease) => equipment.vpc.release(now, lease),
            None => {}
        }
    }
}
