//! The carrier's side: places calls by SIP and checks their audio.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::Instant;

use bytes::Bytes;

use super::audio::{Heard, Meter, Probe, Role};
use super::invite::Invite;
use crate::call::audio::{Audio, Ports};
use crate::config::Config;
use crate::io::bridge::{Bridge, Joint};
use crate::io::rtp::CallPorts;
use crate::io::sip::{Inbox, Input, Transports};
use crate::io::until;
use crate::sip::sdp::Codec;
use crate::sip::{self, Ended, Endpoint, Flow, Message, Reply, SessionId, Transport};

#[derive(Debug)]
pub enum Event {
    /// Any SIP message, by its method or status.
    Message {
        sent: bool,
        text: String,
    },
    Response(SessionId, u16),
    Ended(SessionId, Ended),
}

struct Call {
    audio: Audio,
    talking: Option<(Joint, Meter)>,
}

pub struct Caller {
    flow: Flow,
    endpoint: Endpoint,
    transports: Transports,
    messages: Inbox,
    ports: CallPorts,
    bridge: Bridge,
    calls: BTreeMap<SessionId, Call>,
}

impl Caller {
    /// A caller of the gateway that `config` describes.
    pub fn open(config: &Config) -> io::Result<Self> {
        let listening = config.sip.as_ref().and_then(|sip| sip.listen.0.first());
        let gateway =
            *listening.ok_or_else(|| io::Error::other("the configuration has no [sip] table"))?;
        let allow = &config.network.allow;
        let settings = sip::Settings {
            listen: SocketAddr::new(config.media.address, 0).into(),
            peers: allow.clone(),
            ..Default::default()
        };
        let (transports, messages) = Transports::bind(&settings, allow)?;
        let flow = transports.flow_to(Transport::Udp, gateway).ok_or_else(|| {
            io::Error::other(
                "the [media] address and the first [sip] address are of different families",
            )
        })?;
        Ok(Self {
            flow,
            endpoint: Endpoint::new(settings, allow.clone(), fastrand::u64(..)),
            transports,
            messages,
            ports: CallPorts::new(&config.media, allow),
            bridge: Bridge::spawn()?,
            calls: BTreeMap::new(),
        })
    }

    pub fn call(&mut self, invite: &Invite) -> io::Result<SessionId> {
        let mut audio =
            Audio::new(self.ports.open(self.flow.remote.ip())?, fastrand::u64(..), &Codec::ALL)?;
        let session =
            self.endpoint.invite(Instant::now(), self.flow, invite.request(audio.offer(false)));
        self.calls.insert(session, Call { audio, talking: None });
        Ok(session)
    }

    pub fn hang_up(&mut self, session: SessionId) {
        self.endpoint.hang_up(Instant::now(), session, None);
    }

    /// What the caller has heard so far.
    pub fn heard(&self, session: SessionId) -> Heard {
        let talking = self.calls.get(&session).and_then(|call| call.talking.as_ref());
        talking.map(|(_, meter)| meter.read()).unwrap_or_default()
    }

    /// Whether every exchange has run to its end.
    pub fn is_idle(&self) -> bool {
        self.endpoint.is_idle()
    }

    /// Keeps the calls going until something happens. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Event {
        loop {
            if let Some(transmit) = self.endpoint.poll_transmit() {
                let text = summary(&transmit.bytes);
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
                        let text = summary(&bytes);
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
                if let (Some(sdp), Some(call @ Call { talking: None, .. })) =
                    (response.sdp(), self.calls.get_mut(&session))
                    && call.audio.read_answer(&sdp).is_ok()
                    && let law = call.audio.law()
                    && let Some(leg) = call.audio.party(law)
                {
                    let (probe, meter) = Probe::new(Role::Caller, law, fastrand::u64(..));
                    call.talking = Some((self.bridge.join(leg, Box::new(probe)), meter));
                }
                return Some(Event::Response(session, response.status));
            }
            sip::Event::Ended { session, why } => {
                self.calls.remove(&session);
                return Some(Event::Ended(session, why));
            }
            sip::Event::Request { transaction, .. } => {
                self.endpoint.respond(Instant::now(), transaction, Reply::new(200))
            }
            sip::Event::Invite { session, .. } | sip::Event::Reinvite { session, .. } => {
                self.endpoint.reject(Instant::now(), session, Reply::new(488));
            }
            _ => {}
        }
        None
    }
}

fn summary(bytes: &Bytes) -> String {
    Message::parse(bytes).map_or_else(|_| "malformed SIP".into(), |message| message.summary())
}
