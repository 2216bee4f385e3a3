//! Client transactions. They also send CANCEL, and repeat the ACK to a repeated 2xx.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{T1, T2, T4, TIMEOUT, Timer, Wire, linger};
use crate::base::{Cause, Timers};
use crate::sip::event::count;
use crate::sip::{Flow, Method, Request, Response, SessionId, TransactionId, Transmit};

/// Answers to one forked INVITE beyond these are ignored.
const MAX_FORKS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Trying,
    Proceeding,
    Accepted,
    Completed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cancel {
    No,
    /// Held until a provisional response shows that the INVITE has arrived.
    Wanted(Option<Cause>),
    Sent,
}

#[derive(Debug)]
struct Client {
    state: State,
    request: Request,
    flow: Flow,
    session: Option<SessionId>,
    interval: Duration,
    cancel: Cancel,
    /// The ACK for each To tag that has given a final response.
    acks: Vec<(Option<String>, Transmit)>,
}

/// The transaction that a response or a timeout concerns.
#[derive(Debug)]
pub struct Matched {
    pub id: TransactionId,
    pub session: Option<SessionId>,
    pub request: Request,
    pub flow: Flow,
    /// An earlier 2xx has already settled this INVITE.
    pub forked: bool,
}

#[derive(Debug, Default)]
pub struct Clients {
    table: BTreeMap<TransactionId, Client>,
    by_branch: BTreeMap<(String, Method), TransactionId>,
    timers: Timers<Timer>,
}

impl Client {
    fn is_pending(&self) -> bool {
        matches!(self.state, State::Trying | State::Proceeding)
    }

    fn matched(&self, id: TransactionId) -> Matched {
        let forked = self.state == State::Accepted;
        Matched {
            id,
            session: self.session,
            request: self.request.clone(),
            flow: self.flow,
            forked,
        }
    }

    /// A CANCEL, or the ACK to a refusal: both go where the INVITE went, on its branch.
    fn companion(&self, method: Method) -> Request {
        let cseq = format!("{} {method}", self.request.cseq().map_or(0, |(number, _)| number));
        let mut request = Request::new(method, self.request.uri.clone());
        request.copy_headers(
            &self.request,
            &["Via", "Max-Forwards", "Route", "From", "To", "Call-ID"],
        );
        request.with_header("CSeq", cseq)
    }
}

fn key(message: &crate::sip::Entity) -> Option<(String, Method)> {
    Some((message.via()?.param("branch")?.into(), message.cseq()?.1))
}

impl Clients {
    pub fn is_idle(&self) -> bool {
        !self.table.values().any(Client::is_pending)
    }

    pub fn open(
        &mut self,
        now: Instant,
        wire: &mut Wire,
        request: Request,
        flow: Flow,
        session: Option<SessionId>,
    ) -> TransactionId {
        let id = wire.next_id();
        wire.send(Transmit { flow, bytes: request.emit() });
        self.by_branch.extend(key(&request).map(|key| (key, id)));
        let (state, cancel, acks) = (State::Trying, Cancel::No, Vec::new());
        self.table.insert(id, Client { state, request, flow, session, interval: T1, cancel, acks });
        // Timer B or F. There is no point in waiting for the answer to what was not sent.
        let wait = if wire.allow.contains(flow.remote.ip()) { TIMEOUT } else { Duration::ZERO };
        self.timers.start(Timer::Expire(id), now + wait);
        if !flow.transport.is_reliable() {
            // Timer A or E.
            self.timers.start(Timer::Retransmit(id), now + T1);
        }
        id
    }

    pub fn cancel(
        &mut self,
        now: Instant,
        wire: &mut Wire,
        id: TransactionId,
        cause: Option<Cause>,
    ) {
        let Some(client) = self.table.get_mut(&id).filter(|c| c.cancel != Cancel::Sent) else {
            return;
        };
        client.cancel = Cancel::Wanted(cause);
        if client.state == State::Proceeding {
            client.cancel = Cancel::Sent;
            let (cancel, flow) = (client.companion(Method::Cancel).with_cause(cause), client.flow);
            self.timers.start(Timer::Expire(id), now + TIMEOUT);
            self.open(now, wire, cancel, flow, None);
        }
    }

    /// Sends the ACK to a 2xx, and keeps it in case the 2xx is repeated.
    pub fn acknowledge(
        &mut self,
        wire: &mut Wire,
        id: TransactionId,
        to: &Response,
        ack: Transmit,
    ) {
        wire.send(ack.clone());
        if let Some(client) = self.table.get_mut(&id) {
            client.acks.push((to.tag("To"), ack));
        }
    }

    /// `None` if the response is no news. An INVITE that proceeds has `ring_timeout` to finish.
    pub fn handle_response(
        &mut self,
        now: Instant,
        wire: &mut Wire,
        response: &Response,
        ring_timeout: Duration,
    ) -> Option<Matched> {
        let Some(&id) = key(response).and_then(|key| self.by_branch.get(&key)) else {
            count(&mut wire.counters.stray);
            return None;
        };
        let client = self.table.get_mut(&id)?;
        let matched = client.matched(id);
        let invite = client.request.method == Method::Invite;
        if !client.is_pending() {
            let tag = response.tag("To");
            if let Some((_, ack)) = client.acks.iter().find(|(acked, _)| *acked == tag) {
                response.is_final().then(|| wire.send(ack.clone()));
                return None;
            }
            let is_fork = matched.forked && response.is_success() && client.acks.len() < MAX_FORKS;
            return is_fork.then_some(matched);
        }
        if !response.is_final() {
            if client.state == State::Trying && invite {
                self.timers.stop(Timer::Retransmit(id));
                self.timers.start(Timer::Expire(id), now + ring_timeout);
            }
            (client.state, client.interval) = (State::Proceeding, T2);
            if let Cancel::Wanted(cause) = client.cancel {
                self.cancel(now, wire, id, cause);
            }
            return Some(matched);
        }
        let (state, wait) = match (invite, response.is_success()) {
            (true, true) => (State::Accepted, TIMEOUT), // Timer M.
            (true, false) => (State::Completed, linger(client.flow, TIMEOUT)), // Timer D.
            (false, _) => (State::Completed, linger(client.flow, T4)), // Timer K.
        };
        client.state = state;
        self.timers.stop(Timer::Retransmit(id));
        self.timers.start(Timer::Expire(id), now + wait);
        if invite && !response.is_success() {
            let mut ack = client.companion(Method::Ack);
            ack.set_header("To", response.header("To").unwrap_or_default());
            self.acknowledge(
                wire,
                id,
                response,
                Transmit { flow: matched.flow, bytes: ack.emit() },
            );
        }
        Some(matched)
    }

    /// The requests that await an answer on a failed flow. A call that is ringing is not among them:
    /// its answer can come over a new connection.
    pub fn stranded(&self, flow: Flow) -> Vec<Matched> {
        let is_ringing = |c: &Client| c.state == State::Proceeding && c.request.tag("To").is_none();
        (self.table.iter())
            .filter(|(_, client)| client.flow == flow && client.is_pending() && !is_ringing(client))
            .map(|(id, client)| client.matched(*id))
            .collect()
    }

    pub fn redirect(&mut self, wire: &mut Wire, id: TransactionId, flow: Flow) {
        if let Some(client) = self.table.get_mut(&id) {
            client.flow = flow;
            wire.send(Transmit { flow, bytes: client.request.emit() });
        }
    }

    pub fn abandon(&mut self, id: TransactionId) {
        let Some(client) = self.table.remove(&id) else { return };
        key(&client.request).and_then(|key| self.by_branch.remove(&key));
        self.timers.stop(Timer::Retransmit(id));
        self.timers.stop(Timer::Expire(id));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// Runs the timers that are due, pausing at each transaction that has had no final response in
    /// time. An INVITE that has rung for too long is cancelled, and is reported again if that fails.
    pub fn handle_timeout(&mut self, now: Instant, wire: &mut Wire) -> Option<Matched> {
        while let Some(timer) = self.timers.pop_expired(now) {
            let (Timer::Retransmit(id) | Timer::Expire(id)) = timer;
            let Some(client) = self.table.get_mut(&id) else { continue };
            let invite = client.request.method == Method::Invite;
            if timer == Timer::Retransmit(id) {
                wire.send(Transmit { flow: client.flow, bytes: client.request.emit() });
                client.interval = (client.interval * 2).min(if invite { TIMEOUT } else { T2 });
                self.timers.start(timer, now + client.interval);
                continue;
            }
            let failed = client.is_pending().then(|| client.matched(id));
            if invite && client.state == State::Proceeding && client.cancel == Cancel::No {
                self.cancel(now, wire, id, Some(Cause::NO_ANSWER));
            } else {
                self.abandon(id);
            }
            if failed.is_some() {
                return failed;
            }
        }
        None
    }
}
