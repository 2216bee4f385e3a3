//! The carrier's side: places calls by SIP, or takes them as a PSAP, and checks their audio.

mod handset;
mod media;
mod offer;
mod psap;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io};

use bytes::Bytes;

use self::handset::Shared;
use self::offer::Offers;
use super::audio::{Meter, Role};
use super::invite::{self, Invite};
use crate::base::Networks;
use crate::call::audio::Port;
use crate::config::Config;
use crate::io::bridge::{Bridge, Joint};
use crate::io::capture::Tap;
use crate::io::rtp::{self, CallPorts};
use crate::io::sip::{Inbox, Input, Transports};
use crate::io::until;
use crate::sip::sdp::Negotiated;
use crate::sip::{self, Endpoint, Message, Reply, Request, Response, SessionId, Transport};

/// How many calls that have ended can still be asked about.
const MAX_ENDED: usize = 256;

#[derive(Debug)]
pub enum Event {
    Message {
        sent: bool,
        text: Summary,
    },
    /// A call for a PSAP, which waits for `answer` or `refuse`.
    Offered(SessionId, Box<Request>),
    Response(SessionId, u16),
    Ended(SessionId),
}

struct Call {
    port: Box<dyn Port>,
    text_socket: Arc<UdpSocket>,
    offers: Offers,
    joint: Option<Joint>,
}

/// What outlasts a call.
#[derive(Default)]
struct Notes {
    response: Option<Response>,
    agreed: Negotiated,
    meter: Meter,
    handset: Shared,
}

pub struct Caller {
    gateway: SocketAddr,
    local: IpAddr,
    /// Where it takes calls, if it does.
    psap: Option<SocketAddr>,
    allow: Networks,
    endpoint: Endpoint,
    transports: Transports,
    messages: Inbox,
    ports: CallPorts,
    bridge: Bridge,
    calls: BTreeMap<SessionId, Call>,
    notes: BTreeMap<SessionId, Notes>,
}

impl Caller {
    /// A caller of the gateway that `config` describes.
    pub fn open(config: &Config) -> io::Result<Self> {
        Self::aimed_at(gateway_of(config)?, &config.media, &config.network.allow)
    }

    /// A caller at the address of `media` that sends to nothing outside `allow`.
    pub fn aimed_at(
        gateway: SocketAddr,
        media: &rtp::Settings,
        allow: &Networks,
    ) -> io::Result<Self> {
        Self::bind(gateway, None, media, allow)
    }

    fn bind(
        gateway: SocketAddr,
        psap: Option<SocketAddr>,
        media: &rtp::Settings,
        allow: &Networks,
    ) -> io::Result<Self> {
        let settings = sip::Settings {
            listen: psap.unwrap_or(SocketAddr::new(media.address, 0)).into(),
            peers: allow.clone(),
            ..Default::default()
        };
        let (transports, messages) = Transports::bind(&settings, allow)?;
        Ok(Self {
            gateway,
            local: media.address,
            psap,
            allow: allow.clone(),
            endpoint: Endpoint::new(settings, allow.clone(), fastrand::u64(..)),
            transports,
            messages,
            ports: CallPorts::new(media, allow),
            bridge: Bridge::spawn()?,
            calls: BTreeMap::new(),
            notes: BTreeMap::new(),
        })
    }

    /// Copies the SIP messages to `tap`.
    pub fn set_tap(&mut self, tap: &Tap) {
        self.transports.set_tap(&mut self.messages, tap);
    }

    pub fn call(&mut self, invite: &Invite) -> io::Result<SessionId> {
        self.place(invite.transport, |offers| invite.request(offers.next(invite)))
    }

    /// Calls with a saved INVITE. Of `invite` only the transport and the headers count, and the
    /// media if the saved one makes no offer.
    pub fn replay(&mut self, saved: Request, invite: &Invite) -> io::Result<SessionId> {
        self.place(invite.transport, |offers| {
            let offer = saved.sdp().map(|sdp| offers.adopt(&sdp));
            let offer = offer.unwrap_or_else(|| offers.next(invite));
            invite.with_headers(invite::readdress(saved, offer))
        })
    }

    fn place(
        &mut self,
        transport: Transport,
        request: impl FnOnce(&mut Offers) -> Request,
    ) -> io::Result<SessionId> {
        let flow = self.transports.flow_to(transport, self.gateway).ok_or_else(|| {
            io::Error::other(format!(
                "{} cannot call {} over {transport}",
                self.local, self.gateway
            ))
        })?;
        let mut call = self.open_media()?;
        let session = self.endpoint.invite(Instant::now(), flow, request(&mut call.offers));
        self.keep(session, call);
        Ok(session)
    }

    fn keep(&mut self, session: SessionId, call: Call) {
        self.calls.insert(session, call);
        self.notes.insert(session, Notes::default());
        if self.notes.len() > self.calls.len() + MAX_ENDED
            && let Some(&oldest) = self.notes.keys().find(|id| !self.calls.contains_key(id))
        {
            self.forget(oldest);
        }
    }

    /// Offers the media and the location of `invite` in an answered call. The outcome is an
    /// [`Event::Response`].
    pub fn reinvite(&mut self, session: SessionId, invite: &Invite) -> io::Result<()> {
        let sent = self.calls.get_mut(&session).and_then(|call| {
            let mut request = invite.request(call.offers.next(invite));
            request.remove_header("From");
            self.endpoint.send_request(Instant::now(), session, request)
        });
        sent.map(drop).ok_or_else(|| io::Error::other("the call cannot take a re-INVITE now"))
    }

    pub fn hang_up(&mut self, session: SessionId) {
        self.endpoint.hang_up(Instant::now(), session, None);
    }

    /// The latest response to an INVITE or a re-INVITE.
    pub fn last_response(&self, session: SessionId) -> Option<&Response> {
        self.notes.get(&session)?.response.as_ref()
    }

    /// Drops what is known of a call that has ended.
    pub fn forget(&mut self, session: SessionId) {
        self.notes.remove(&session);
    }

    /// Whether every exchange has run to its end.
    pub fn is_idle(&self) -> bool {
        self.endpoint.is_idle()
    }

    /// Keeps the calls going until something happens. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Event {
        loop {
            if let Some(transmit) = self.endpoint.poll_transmit() {
                let text = Summary(transmit.bytes.clone());
                self.transports.send(transmit);
                return Event::Message { sent: true, text };
            }
            while let Some(event) = self.endpoint.poll_event() {
                if let Some(event) = self.handle(event) {
                    return event;
                }
            }
            tokio::select! {
                Some(input) = self.messages.recv() => match input {
                    Input::Message(flow, bytes) => {
                        let text = Summary(bytes.clone());
                        self.endpoint.handle_message(Instant::now(), flow, bytes);
                        return Event::Message { sent: false, text };
                    }
                    Input::Lost(flow) => self.endpoint.handle_lost(Instant::now(), flow),
                },
                () = until(self.endpoint.poll_timeout()) => self.endpoint.handle_timeout(Instant::now()),
            }
        }
    }

    fn handle(&mut self, event: sip::Event) -> Option<Event> {
        match event {
            sip::Event::Response { session, response } => {
                return Some(self.handle_response(session, response));
            }
            sip::Event::Outcome { session: Some(session), response, .. } => {
                let response = response.unwrap_or_else(|| Response::new(408));
                return Some(self.handle_response(session, response));
            }
            sip::Event::Ended { session, .. } => {
                self.calls.remove(&session);
                return Some(Event::Ended(session));
            }
            sip::Event::Request { transaction, .. } => {
                self.endpoint.respond(Instant::now(), transaction, Reply::new(200))
            }
            sip::Event::Invite { session, request, .. } if self.psap.is_some() => {
                return Some(Event::Offered(session, Box::new(request)));
            }
            sip::Event::Invite { session, .. } | sip::Event::Reinvite { session, .. } => {
                self.endpoint.reject(Instant::now(), session, Reply::new(488));
            }
            _ => {}
        }
        None
    }

    fn handle_response(&mut self, session: SessionId, response: Response) -> Event {
        let event = Event::Response(session, response.status);
        let Some(call) = self.calls.get(&session) else { return event };
        let answer = response.sdp().filter(|_| response.status < 300);
        if let Some(agreed) = answer.and_then(|sdp| call.offers.read_answer(&sdp)) {
            self.connect(session, Role::Caller, agreed);
        }
        if let Some(notes) = self.notes.get_mut(&session) {
            notes.handset.lock().is_answered |= response.is_success();
            notes.response = Some(response);
        }
        event
    }
}

fn gateway_of(config: &Config) -> io::Result<SocketAddr> {
    let listening = config.sip.as_ref().and_then(|sip| sip.listen.0.first().copied());
    listening.ok_or_else(|| io::Error::other("the configuration has no [sip] table"))
}

/// A SIP message that shows as its method or status.
#[derive(Debug)]
pub struct Summary(Bytes);

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Message::parse(&self.0) {
            Ok(message) => f.write_str(&message.summary()),
            Err(_) => f.write_str("malformed SIP"),
        }
    }
}
