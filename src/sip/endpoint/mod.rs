//! The user agent core: ties transactions and dialogs into sessions.

mod loss;
mod rate;
mod refresh;
mod reliable;
#[cfg(test)]
mod tests;
mod uac;
mod uas;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;

use self::rate::Buckets;
use self::refresh::SessionTimer;
use self::reliable::Reliable;
use super::dialog::Dialog;
use super::event::count;
use super::transaction::{Clients, Servers, Wire};
use super::{
    Counters, Ended, Entity, Event, Flow, Message, Method, Reply, SessionId, Settings,
    TransactionId, Transmit, Transport,
};
use crate::base::{Cause, Networks, Timers, earliest};

/// The option tags that this end announces and that a request may require.
const SUPPORTED: [&str; 7] = [
    "100rel",
    "timer",
    "precondition",
    "geolocation",
    "geolocation-http",
    "geolocation-sip",
    "resource-priority",
];
/// Media counts as flowing for this long after `note_media`.
const MEDIA_MEMORY: Duration = Duration::from_secs(60);

/// A SIP user agent, both server and client.
///
/// After any input or command, drain `poll_event` and `poll_transmit`, then wait for `poll_timeout`.
/// A command for a session that has ended does nothing.
#[derive(Debug)]
pub struct Endpoint {
    settings: Settings,
    rng: fastrand::Rng,
    wire: Wire,
    servers: Servers,
    clients: Clients,
    sessions: BTreeMap<SessionId, Session>,
    by_local_tag: BTreeMap<String, SessionId>,
    next_session: u64,
    events: VecDeque<Event>,
    timers: Timers<Timer>,
    buckets: Buckets,
    /// When a stranger was last reported.
    refused_at: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Prack(SessionId),
    Refresh(SessionId),
}

#[derive(Debug)]
struct Session {
    dialog: Dialog,
    phase: Phase,
    /// The peer's INVITE or re-INVITE, until it is refused or its 2xx is acknowledged.
    incoming: Option<Incoming>,
    /// This end's INVITE or re-INVITE, until its final response.
    outgoing: Option<TransactionId>,
    /// When the user last saw media arrive.
    media_at: Option<Instant>,
    reliable: Option<Reliable>,
    /// The last RSeq from each fork of this end's INVITE, by To tag.
    rseqs: BTreeMap<String, u32>,
    timer: Option<SessionTimer>,
    /// The refresh in progress, of which the user hears nothing.
    refreshing: Option<TransactionId>,
    takes_update: bool,
    /// The SDP that a refresh by re-INVITE repeats.
    local_sdp: Option<Bytes>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Early,
    Confirmed,
    /// Over for the user. The BYE waits for the ACK to this end's 2xx (RFC 3261 section 15).
    AwaitingAck(Option<Cause>),
    /// Over for the user. The dialog stays until the BYE is answered, in case the peer's crosses it.
    Closing,
}

#[derive(Clone, Copy, Debug)]
struct Incoming {
    transaction: TransactionId,
    cseq: u32,
    accepted: bool,
}

impl Session {
    fn is_live(&self) -> bool {
        matches!(self.phase, Phase::Early | Phase::Confirmed)
    }

    fn is_media_flowing(&self, now: Instant) -> bool {
        self.media_at.is_some_and(|at| now < at + MEDIA_MEMORY)
    }

    fn note_allow(&mut self, message: &Entity) {
        if message.header("Allow").is_some() {
            self.takes_update = lists(message, "Allow", "UPDATE");
        }
    }
}

/// Whether a comma-separated header has this item.
fn lists(message: &Entity, header: &str, item: &str) -> bool {
    message.list(header).any(|listed| listed.eq_ignore_ascii_case(item))
}

impl Endpoint {
    /// Nothing is ever sent outside `allow`. Tags and branches follow from `seed`.
    pub fn new(settings: Settings, allow: Networks, seed: u64) -> Self {
        Self {
            buckets: Buckets::new(settings.request_rate, settings.request_burst),
            settings,
            rng: fastrand::Rng::with_seed(seed),
            wire: Wire::new(allow),
            servers: Servers::default(),
            clients: Clients::default(),
            sessions: BTreeMap::new(),
            by_local_tag: BTreeMap::new(),
            next_session: 0,
            events: VecDeque::new(),
            timers: Timers::default(),
            refused_at: None,
        }
    }

    /// Takes one datagram, or one frame of a stream.
    pub fn handle_message(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        if bytes.iter().all(|byte| b"\r\n \0".contains(byte)) {
            return; // A keep-alive.
        }
        count(&mut self.wire.counters.received);
        match Message::parse(&bytes) {
            Ok(Message::Request(request)) => self.handle_request(now, flow, request),
            Ok(Message::Response(response)) => self.handle_response(now, response),
            Err(malformed) => self.handle_malformed(now, flow, malformed),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop_expired(now) {
            match timer {
                Timer::Prack(id) => self.handle_prack_timer(now, id),
                Timer::Refresh(id) => self.refresh(now, id),
            }
        }
        while let Some(session) = self.servers.handle_timeout(now, &mut self.wire) {
            self.handle_server_timeout(now, session);
        }
        while let Some(matched) = self.clients.handle_timeout(now, &mut self.wire) {
            self.conclude(now, matched, None);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.servers.poll_timeout(),
            self.clients.poll_timeout(),
            self.timers.next_deadline(),
        ])
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.wire.pop()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub fn call_id(&self, session: SessionId) -> Option<&str> {
        self.sessions.get(&session).map(|session| session.dialog.call_id.as_str())
    }

    pub fn counters(&self) -> Counters {
        self.wire.counters
    }

    /// Whether there is no session, and no response or ACK is owed in either direction.
    pub fn is_idle(&self) -> bool {
        self.sessions.is_empty() && self.servers.is_idle() && self.clients.is_idle()
    }

    /// Ends a session in any state: with BYE, with CANCEL, or with 480 to an unanswered INVITE.
    /// `Ended` comes at once, and the endpoint finishes the exchange by itself.
    pub fn hang_up(&mut self, now: Instant, session: SessionId, cause: Option<Cause>) {
        self.leave(now, session, cause, Ended::Local);
    }

    /// Says that RTP is still arriving, which keeps a call up even if its signalling has gone
    /// silent. Call it at least every 30 s while that is so.
    pub fn note_media(&mut self, now: Instant, session: SessionId) {
        self.sessions.entry(session).and_modify(|session| session.media_at = Some(now));
    }

    fn leave(&mut self, now: Instant, id: SessionId, cause: Option<Cause>, why: Ended) {
        let Some(session) = self.sessions.get_mut(&id).filter(|s| s.is_live()) else { return };
        if session.phase == Phase::Early {
            if let Some(invite) = session.outgoing {
                self.clients.cancel(now, &mut self.wire, invite, cause);
            }
            self.settle_incoming(now, id, Reply::new(480).with_cause(cause));
            return self.close(id, why);
        }
        session.phase = Phase::AwaitingAck(cause);
        self.events.push_back(Event::Ended { session: id, why });
        if !session.incoming.is_some_and(|incoming| incoming.accepted) {
            self.settle_incoming(now, id, Reply::new(487));
            self.send_bye(now, id, cause);
        }
    }

    /// Finishes with the peer's INVITE: refuses it, or stops repeating its 2xx.
    fn settle_incoming(&mut self, now: Instant, id: SessionId, refusal: Reply) {
        match self.sessions.get_mut(&id).and_then(|session| session.incoming.take()) {
            Some(incoming) if incoming.accepted => self.servers.confirm(incoming.transaction),
            Some(incoming) => self.respond(now, incoming.transaction, refusal),
            None => {}
        }
    }

    fn open(&mut self, dialog: Dialog) -> SessionId {
        count(&mut self.next_session);
        let id = SessionId(self.next_session);
        self.by_local_tag.insert(dialog.local_tag.clone(), id);
        self.sessions.insert(
            id,
            Session {
                dialog,
                phase: Phase::Early,
                incoming: None,
                outgoing: None,
                media_at: None,
                reliable: None,
                rseqs: BTreeMap::new(),
                timer: None,
                refreshing: None,
                takes_update: false,
                local_sdp: None,
            },
        );
        id
    }

    /// Forgets a session, and tells the user unless it is already over for them.
    fn close(&mut self, id: SessionId, why: Ended) {
        let Some(session) = self.sessions.remove(&id) else { return };
        self.by_local_tag.remove(&session.dialog.local_tag);
        self.timers.stop(Timer::Prack(id));
        self.timers.stop(Timer::Refresh(id));
        if session.is_live() {
            self.events.push_back(Event::Ended { session: id, why });
        }
    }

    fn token(&mut self) -> String {
        format!("{:016x}", self.rng.u64(..))
    }

    fn sent_by(&self, flow: Flow) -> SocketAddr {
        let address = self.settings.advertise.unwrap_or(flow.local.ip().to_canonical());
        SocketAddr::new(address, flow.local.port())
    }

    /// Adds Contact, Allow and Supported to a message that can set up or refresh a dialog.
    fn introduce(&self, message: &mut Entity, flow: Flow) {
        if message.header("Contact").is_none() {
            let transport = match flow.transport {
                Transport::Udp => "",
                Transport::Tcp => ";transport=tcp",
                Transport::Tls => ";transport=tls",
            };
            message.add_header("Contact", format_args!("<sip:{}{transport}>", self.sent_by(flow)));
        }
        if message.header("Allow").is_none() {
            message.add_header("Allow", Method::ALLOW);
        }
        if message.header("Supported").is_none() {
            message.add_header("Supported", SUPPORTED.join(", "));
        }
    }
}
