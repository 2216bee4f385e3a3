//! Server transactions. They also repeat a 2xx to INVITE until the dialog reports its ACK.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{T1, T2, T4, TIMEOUT, Timer, Wire, linger};
use crate::base::Timers;
use crate::sip::{Entity, Flow, Method, Reply, Request, SessionId, TransactionId, Transmit};

/// Proxies give up on an INVITE that is silent for three minutes (RFC 3261 13.3.1.1).
const PROVISIONAL_REFRESH: Duration = Duration::from_secs(60);

/// What identifies a request. It holds more than the branch, for peers whose branches are not unique.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    origin: Origin,
    /// The branch and sent-by of the top Via.
    hop: (String, String, Option<u16>),
}

/// What the copies of a request share when they come by different paths.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Origin {
    call_id: String,
    from_tag: Option<String>,
    cseq: u32,
    method: Method,
}

impl Key {
    pub fn of(request: &Request) -> Option<Self> {
        let (via, (cseq, method)) = (request.via()?, request.cseq()?);
        let call_id = request.call_id()?.into();
        Some(Self {
            origin: Origin { call_id, from_tag: request.tag("From"), cseq, method },
            hop: (via.param("branch").unwrap_or_default().into(), via.host, via.port),
        })
    }

    pub fn cseq(&self) -> u32 {
        self.origin.cseq
    }

    /// The key of the INVITE that this ACK or CANCEL refers to.
    pub fn invite(&self) -> Self {
        let mut key = self.clone();
        key.origin.method = Method::Invite;
        key
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    /// The user owes a final response.
    Proceeding,
    /// An INVITE has had a 2xx and awaits its ACK.
    Accepted,
    /// An INVITE has been refused and awaits its ACK.
    Completed,
    /// Only duplicates can still come.
    Confirmed,
}

#[derive(Debug)]
struct Server {
    key: Arc<Key>,
    state: State,
    flow: Flow,
    /// The headers that responses copy or depend on.
    request: Entity,
    tag: String,
    session: Option<SessionId>,
    refused: bool,
    last: Option<Transmit>,
    interval: Duration,
}

#[derive(Debug, Default)]
pub struct Servers {
    /// Boxed, since the nodes of a map whose keys only rise stay half empty.
    table: BTreeMap<TransactionId, Box<Server>>,
    by_key: BTreeMap<Arc<Key>, TransactionId>,
    timers: Timers<Timer>,
}

impl Servers {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn is_idle(&self) -> bool {
        self.table.values().all(|server| server.state == State::Confirmed)
    }

    pub fn find(&self, key: &Key) -> Option<TransactionId> {
        self.by_key.get(key).copied()
    }

    pub fn session(&self, id: TransactionId) -> Option<SessionId> {
        self.table.get(&id)?.session
    }

    pub fn tag(&self, id: TransactionId) -> Option<&str> {
        self.table.get(&id).map(|server| server.tag.as_str())
    }

    /// A request that still awaits its final response.
    pub fn pending(&self, id: TransactionId) -> Option<(&Method, &Entity, Flow)> {
        let server = self.table.get(&id).filter(|server| server.state == State::Proceeding)?;
        Some((&server.key.origin.method, &server.request, server.flow))
    }

    /// Sends the last response again.
    pub fn resend(&self, wire: &mut Wire, id: TransactionId) {
        if let Some(last) = self.table.get(&id).and_then(|server| server.last.clone()) {
            wire.send(last);
        }
    }

    /// Whether the same request has come by another path (RFC 3261 8.2.2.2). A refused one does not
    /// count: a proxy that then tries another route number deserves a fresh answer.
    pub fn is_merged(&self, key: &Key) -> bool {
        self.copies(key).any(|(_, server)| *server.key != *key && !server.refused)
    }

    fn copies(&self, key: &Key) -> impl Iterator<Item = (TransactionId, &Server)> {
        let first = Key { origin: key.origin.clone(), hop: Default::default() };
        (self.by_key.range::<Key, _>(first..))
            .take_while(|(other, _)| other.origin == key.origin)
            .filter_map(|(_, id)| Some((*id, &**self.table.get(id)?)))
    }

    pub fn open(
        &mut self,
        now: Instant,
        wire: &mut Wire,
        key: Key,
        request: &Request,
        flow: Flow,
        tag: String,
    ) -> TransactionId {
        let (id, key) = (wire.next_id(), Arc::new(key));
        let mut copied = Entity::default();
        copied.copy_headers(request, &["Via", "From", "To", "Call-ID", "CSeq", "Record-Route"]);
        copied.copy_headers(request, &["Session-Expires", "Supported", "Require"]);
        self.by_key.insert(key.clone(), id);
        let server = Server {
            key,
            state: State::Proceeding,
            flow,
            request: copied,
            tag,
            session: None,
            refused: false,
            last: None,
            interval: T1,
        };
        self.table.insert(id, Box::new(server));
        self.timers.start(Timer::Expire(id), now + TIMEOUT);
        id
    }

    /// Ties an INVITE to its session, which must give a final response by `deadline`.
    pub fn bind(&mut self, id: TransactionId, session: SessionId, deadline: Instant) {
        if let Some(server) = self.table.get_mut(&id) {
            server.session = Some(session);
            self.timers.start(Timer::Expire(id), deadline);
        }
    }

    /// Answers a retransmitted request as before, on the flow that it now comes by.
    pub fn repeat(&mut self, wire: &mut Wire, id: TransactionId, flow: Flow) {
        let Some(server) = self.table.get_mut(&id) else { return };
        server.flow = flow;
        if let Some(last) = &mut server.last {
            last.flow = flow;
            wire.send(last.clone());
        }
    }

    /// Does nothing once a final response has been sent.
    pub fn respond(&mut self, now: Instant, wire: &mut Wire, id: TransactionId, reply: Reply) {
        let Some(server) = self.table.get_mut(&id).filter(|s| s.state == State::Proceeding) else {
            return;
        };
        let response = reply.answering(&server.request, &server.tag);
        let transmit = Transmit { flow: server.flow, bytes: response.emit() };
        wire.send(transmit.clone());
        server.last = Some(transmit);
        if !response.is_final() {
            return self.timers.start(Timer::Retransmit(id), now + PROVISIONAL_REFRESH);
        }
        self.timers.stop(Timer::Retransmit(id));
        server.request = Entity::default();
        server.refused = !response.is_success();
        if server.key.origin.method != Method::Invite {
            server.state = State::Confirmed;
            let timer_j = linger(server.flow, TIMEOUT);
            return self.timers.start(Timer::Expire(id), now + timer_j);
        }
        server.state = if server.refused { State::Completed } else { State::Accepted };
        // Timer H or L.
        self.timers.start(Timer::Expire(id), now + TIMEOUT);
        // Timer G. A 2xx is repeated on any transport, because a later hop may be UDP.
        if !server.refused || !server.flow.transport.is_reliable() {
            self.timers.start(Timer::Retransmit(id), now + T1);
        }
    }

    /// Takes the ACK to a refusal, even from a peer that gives it a branch of its own. False if the
    /// ACK is not one.
    pub fn absorb_ack(&mut self, now: Instant, ack: &Request, key: &Key) -> bool {
        let (invite, tag) = (key.invite(), ack.tag("To"));
        let Some((id, server)) = self.copies(&invite).find(|(_, server)| {
            server.refused && (*server.key == invite || Some(&server.tag) == tag.as_ref())
        }) else {
            return false;
        };
        if server.state == State::Completed {
            let timer_i = linger(server.flow, T4);
            self.timers.start(Timer::Expire(id), now + timer_i);
            self.confirm(id);
        }
        true
    }

    /// Stops repeating the final response to an INVITE.
    pub fn confirm(&mut self, id: TransactionId) {
        if let Some(server) = self.table.get_mut(&id) {
            (server.state, server.last) = (State::Confirmed, None);
            self.timers.stop(Timer::Retransmit(id));
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// Runs the timers that are due, pausing at each session that has waited in vain: for its user's
    /// final response, which it must now give, or for the ACK to its 2xx.
    pub fn handle_timeout(&mut self, now: Instant, wire: &mut Wire) -> Option<SessionId> {
        while let Some(timer) = self.timers.pop_expired(now) {
            let (Timer::Retransmit(id) | Timer::Expire(id)) = timer;
            let Some(server) = self.table.get_mut(&id) else { continue };
            match (timer, server.state, server.session) {
                (Timer::Retransmit(_), state, _) => {
                    server.last.iter().for_each(|last| wire.send(last.clone()));
                    let wait = if state == State::Proceeding {
                        PROVISIONAL_REFRESH
                    } else {
                        server.interval = T2.min(server.interval * 2);
                        server.interval
                    };
                    self.timers.start(timer, now + wait);
                }
                (_, State::Proceeding, Some(session)) => return Some(session),
                (_, state, session) => {
                    self.by_key.remove(&server.key);
                    self.table.remove(&id);
                    self.timers.stop(Timer::Retransmit(id));
                    if state == State::Accepted && session.is_some() {
                        return session;
                    }
                }
            }
        }
        None
    }
}
