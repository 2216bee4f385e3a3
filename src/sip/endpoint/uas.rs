//! Receiving requests and answering them.

use std::time::{Duration, Instant};

use super::{Endpoint, Incoming, Phase, Reliable, SUPPORTED, refresh};
use crate::base::Cause;
use crate::sip::dialog::Dialog;
use crate::sip::event::count;
use crate::sip::parse::Malformed;
use crate::sip::syntax::split_once;
use crate::sip::transaction::{Key, TIMEOUT};
use crate::sip::uri::DEFAULT_PORT;
use crate::sip::{
    Ended, Entity, Event, Flow, Method, Reply, Request, SessionId, TransactionId, Transmit, Via,
};

/// With this many server transactions open, requests outside a dialog get 503. Those that belong to a
/// call have as much room again. Over UDP each call leaves two for 32 s, so this is 2,300 calls a second.
const MAX_TRANSACTIONS: usize = 150_000;

/// Strangers are all counted, but reported no more often than this.
const REFUSAL_GAP: Duration = Duration::from_secs(10);

impl Endpoint {
    /// Sends a provisional response to the session's INVITE.
    pub fn progress(&mut self, now: Instant, session: SessionId, reply: Reply) {
        debug_assert!(!reply.is_final());
        self.answer(now, session, reply);
    }

    /// Sends a 2xx to the session's INVITE or re-INVITE, and repeats it until the ACK.
    pub fn accept(&mut self, now: Instant, session: SessionId, reply: Reply) {
        debug_assert!(reply.is_success());
        self.answer(now, session, reply);
    }

    /// Sends a 3xx to 6xx. That ends the session, unless it answers a re-INVITE.
    pub fn reject(&mut self, now: Instant, session: SessionId, reply: Reply) {
        debug_assert!(reply.status >= 300);
        self.answer(now, session, reply);
    }

    /// Answers an [`Event::Request`].
    pub fn respond(&mut self, now: Instant, transaction: TransactionId, mut reply: Reply) {
        if (101..300).contains(&reply.status) {
            self.complete(now, transaction, &mut reply);
        }
        self.servers.respond(now, &mut self.wire, transaction, reply);
    }

    /// Adds the headers that are the endpoint's business, and notes what the reply settles.
    fn complete(&mut self, now: Instant, transaction: TransactionId, reply: &mut Reply) {
        let Some((method, request, flow)) = self.servers.pending(transaction) else { return };
        let refreshes = matches!(method, Method::Invite | Method::Update);
        if refreshes || *method == Method::Options {
            self.introduce(reply, flow);
        }
        let id = self.servers.tag(transaction).and_then(|tag| self.by_local_tag.get(tag));
        let Some(&id) = id.filter(|_| refreshes || *method == Method::Prack) else { return };
        if let Some((session, sdp)) = self.sessions.get_mut(&id).zip(reply.sdp()) {
            session.local_sdp = Some(sdp);
        }
        if refreshes && reply.is_success() {
            let timer = refresh::grant(request, reply);
            self.set_session_timer(now, id, timer);
        }
    }

    pub(super) fn answer(&mut self, now: Instant, id: SessionId, reply: Reply) {
        let Some(reply) = self.sequence(now, id, reply) else { return };
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(incoming) = session.incoming.as_mut().filter(|i| !i.accepted) else { return };
        let transaction = incoming.transaction;
        if reply.is_success() {
            incoming.accepted = true;
            session.phase = Phase::Confirmed;
        } else if reply.is_final() {
            session.incoming = None;
            if session.phase == Phase::Early {
                self.close(id, Ended::Local);
            }
        }

        self.respond(now, transaction, reply);
    }

    pub(super) fn handle_request(&mut self, now: Instant, flow: Flow, mut request: Request) {
        let back = self.note_source(&mut request, flow);
        if !self.admit_peer(now, flow) {
            if request.method != Method::Ack {
                self.respond_statelessly(back, &request, Reply::new(403));
            }
            return;
        }
        let Some(key) = Key::of(&request) else { return };
        if request.method == Method::Ack {
            return self.handle_ack(now, &request, &key);
        }
        if let Some(transaction) = self.servers.find(&key) {
            return self.servers.repeat(&mut self.wire, transaction, back);
        }
        let session = self.session_of(&request);
        let cancelled =
            self.servers.find(&key.invite()).filter(|_| request.method == Method::Cancel);
        let in_call = session.is_some() || cancelled.is_some();
        let is_new = !in_call && request.method != Method::Cancel;
        if self.servers.len() >= MAX_TRANSACTIONS * if in_call { 2 } else { 1 }
            || (is_new && !self.buckets.take(now, flow.remote.ip()))
        {
            count(&mut self.wire.counters.overloaded);
            let busy = Reply::new(503).with_header("Retry-After", 1);
            return self.respond_statelessly(back, &request, busy);
        }

        let refusal = self.inspect(&request, &key, session);
        let tag = (request.tag("To"))
            .or_else(|| self.servers.tag(cancelled?).map(String::from))
            .unwrap_or_else(|| self.token());
        let cseq = key.cseq();
        let transaction = self.servers.open(now, &mut self.wire, key, &request, back, tag.clone());
        let incoming = Incoming { transaction, cseq, accepted: false };
        match (refusal, &request.method, session) {
            (Some(refusal), ..) => self.respond(now, transaction, refusal),
            (_, Method::Cancel, _) => self.handle_cancel(now, transaction, cancelled, &request),
            (_, _, Some(session)) => self.handle_in_dialog(now, session, incoming, request, back),
            (_, Method::Invite, None) => {
                let session = self.open(Dialog::as_uas(&request, &tag, back));
                let reliable = Reliable::for_invite(&request, transaction, &mut self.rng);
                self.sessions.entry(session).and_modify(|session| {
                    session.reliable = reliable;
                    session.note_allow(&request);
                });
                self.begin_invite(now, session, incoming);
                self.events.push_back(Event::Invite { session, request, flow });
            }
            _ => self.events.push_back(Event::Request { transaction, session, request }),
        }
    }

    /// The checks of RFC 3261 8.2, in its order. Max-Forwards is a matter for proxies: a call that
    /// arrives on its last hop has arrived. Nor is a new call refused for an extension that it requires.
    fn inspect(&self, request: &Request, key: &Key, session: Option<SessionId>) -> Option<Reply> {
        let has_tag = request.tag("To").is_some();
        // A subscription is the user's to recognise.
        let needs_dialog = (has_tag && request.method != Method::Notify)
            || matches!(
                request.method,
                Method::Bye | Method::Info | Method::Prack | Method::Update | Method::Refer
            );
        let must_pass =
            request.method == Method::Bye || (request.method == Method::Invite && !has_tag);
        let unsupported: Vec<_> = (request.list("Require"))
            .filter(|option| !SUPPORTED.iter().any(|known| known.eq_ignore_ascii_case(option)))
            .collect();
        Some(match &request.method {
            Method::Cancel => return None,
            method @ (Method::Other(_) | Method::Subscribe) => {
                Reply::new(if method.is_standard() { 405 } else { 501 })
                    .with_header("Allow", Method::ALLOW)
            }
            _ if needs_dialog && session.is_none() => Reply::new(481),
            _ if !has_tag && self.servers.is_merged(key) => Reply::new(482),
            _ if !unsupported.is_empty() && !must_pass => {
                Reply::new(420).with_header("Unsupported", unsupported.join(", "))
            }
            _ => return None,
        })
    }

    fn begin_invite(&mut self, now: Instant, id: SessionId, incoming: Incoming) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.incoming = Some(incoming);
        let wait = if session.phase == Phase::Early { self.settings.ring_timeout } else { TIMEOUT };
        self.servers.bind(incoming.transaction, id, now + wait);
        self.respond(now, incoming.transaction, Reply::new(100));
    }

    fn handle_in_dialog(
        &mut self,
        now: Instant,
        id: SessionId,
        incoming: Incoming,
        request: Request,
        flow: Flow,
    ) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let transaction = incoming.transaction;
        if !session.dialog.admit(incoming.cseq) {
            return self.respond(now, transaction, Reply::new(500));
        }
        session.dialog.flow = flow;
        match request.method {
            Method::Bye => {
                if let Some(invite) = session.outgoing.filter(|_| session.phase == Phase::Early) {
                    self.clients.cancel(now, &mut self.wire, invite, None);
                }
                self.respond(now, transaction, Reply::new(200));
                self.settle_incoming(now, id, Reply::new(487));
                self.close(id, Ended::Bye(request.cause()));
            }
            _ if !session.is_live() => self.respond(now, transaction, Reply::new(481)),
            Method::Invite if session.incoming.is_some_and(|earlier| !earlier.accepted) => {
                let busy = Reply::new(500).with_header("Retry-After", self.rng.u8(..=10));
                self.respond(now, transaction, busy);
            }
            Method::Invite if session.incoming.is_some() || session.outgoing.is_some() => {
                self.respond(now, transaction, Reply::new(491));
            }
            Method::Prack => self.handle_prack(now, id, transaction, request),
            Method::Update
                if session.phase == Phase::Confirmed
                    && session.outgoing.is_some()
                    && request.sdp().is_some() =>
            {
                self.respond(now, transaction, Reply::new(491));
            }
            Method::Update => {
                session.dialog.refresh_target(&request);
                session.note_allow(&request);
                self.events.push_back(Event::Request { transaction, session: Some(id), request });
            }
            Method::Invite => {
                session.dialog.refresh_target(&request);
                session.note_allow(&request);
                self.begin_invite(now, id, incoming);
                self.events.push_back(Event::Reinvite { session: id, request });
            }
            _ => self.events.push_back(Event::Request { transaction, session: Some(id), request }),
        }
    }

    fn handle_cancel(
        &mut self,
        now: Instant,
        transaction: TransactionId,
        invite: Option<TransactionId>,
        cancel: &Request,
    ) {
        self.respond(now, transaction, Reply::new(if invite.is_some() { 200 } else { 481 }));
        let Some(id) = invite.and_then(|invite| self.servers.session(invite)) else { return };
        // A CANCEL that crosses the 200 has no effect. A re-INVITE is left to its prompt answer.
        if self.sessions.get(&id).is_some_and(|session| session.phase == Phase::Early) {
            self.settle_incoming(now, id, Reply::new(487));
            self.close(id, Ended::Cancelled(cancel.cause()));
        }
    }

    fn handle_ack(&mut self, now: Instant, ack: &Request, key: &Key) {
        if self.servers.absorb_ack(now, ack, key) {
            return;
        }
        let found = self.session_of(ack).and_then(|id| Some((id, self.sessions.get_mut(&id)?)));
        let Some((id, session)) = found else { return count(&mut self.wire.counters.stray) };
        let Some(incoming) = session.incoming.take_if(|i| i.accepted && i.cseq == key.cseq())
        else {
            return;
        };
        self.servers.confirm(incoming.transaction);
        match session.phase {
            Phase::AwaitingAck(cause) => self.send_bye(now, id, cause),
            _ => self
                .events
                .push_back(Event::Acked { session: id, body: ack.sdp().unwrap_or_default() }),
        }
    }

    /// The user never gave a final response, or the peer never acknowledged the 2xx.
    pub(super) fn handle_server_timeout(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let unacknowledged = session.incoming.take_if(|incoming| incoming.accepted).is_some();
        match session.phase {
            Phase::AwaitingAck(cause) => self.send_bye(now, id, cause),
            Phase::Early => self.leave(now, id, Some(Cause::NO_ANSWER), Ended::Timeout),
            _ if unacknowledged => self.leave(now, id, Some(Cause::TIMER_EXPIRED), Ended::Timeout),
            _ => self.settle_incoming(now, id, Reply::new(500)),
        }
    }

    pub(super) fn handle_malformed(&mut self, now: Instant, flow: Flow, malformed: Malformed) {
        let problem = malformed.problem;
        count(&mut self.wire.counters.malformed);
        tracing::debug!(from = %flow.remote, %problem, "malformed SIP message");
        let Some(mut request) = malformed.request else { return };
        let back = self.note_source(&mut request, flow);
        let reply = if self.admit_peer(now, flow) {
            Reply::new(problem.status())
                .with_header("Warning", format_args!("399 esgw \"{problem}\""))
        } else {
            Reply::new(403)
        };
        self.respond_statelessly(back, &request, reply);
    }

    fn admit_peer(&mut self, now: Instant, flow: Flow) -> bool {
        let is_peer = self.settings.peers.admit(flow.remote.ip());
        if !is_peer {
            count(&mut self.wire.counters.refused);
            if self.refused_at.is_none_or(|at| now >= at + REFUSAL_GAP) {
                self.refused_at = Some(now);
                self.events.push_back(Event::Refused { from: flow.remote });
            }
        }
        is_peer
    }

    fn respond_statelessly(&mut self, flow: Flow, request: &Entity, reply: Reply) {
        // A fixed tag gives a retransmission the same response (RFC 3261 8.2.7).
        self.wire.send(Transmit { flow, bytes: reply.answering(request, "stateless").emit() });
    }

    fn session_of(&self, request: &Request) -> Option<SessionId> {
        let id = *self.by_local_tag.get(&request.tag("To")?)?;
        self.sessions.get(&id)?.dialog.matches(request).then_some(id)
    }

    /// Writes the packet's source into the top Via, and returns the flow for responses.
    fn note_source(&self, request: &mut Entity, mut flow: Flow) -> Flow {
        let top = request.fields.iter_mut().find(|(name, _)| name.eq_ignore_ascii_case("Via"));
        let Some((_, line)) = top else { return flow };
        let (first, others) = split_once(line, b',').unzip();
        let first = first.unwrap_or(line);
        let Some(via) = Via::parse(first) else { return flow };
        let stamped = via.stamp(first, flow.remote);
        *line = others.map(|others| format!("{stamped},{others}")).unwrap_or(stamped);
        if !self.settings.force_rport
            && !flow.transport.is_reliable()
            && via.param("rport").is_none()
        {
            flow.remote.set_port(via.port.unwrap_or(DEFAULT_PORT));
        }
        flow
    }
}
