//! Offers the RTP sockets to call control.

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use super::session::{Change, Session};
use super::text::TextLeg;
use super::{Control, Ports, Settings, Socket};
use crate::base::Networks;
use crate::call::audio;
use crate::dsp::g711::Law;
use crate::io::bridge::{Bridge, Echo};
use crate::media::{Params, Party, Stats, text};
use crate::sip::sdp::{Codec, Negotiated};

pub struct CallPorts {
    ports: Arc<Ports>,
    ipv6_ports: Option<Arc<Ports>>,
    allow: Networks,
    text: text::Settings,
    /// Started by the first call that touches no span.
    bridge: Option<Bridge>,
}

impl CallPorts {
    pub fn new(settings: &Settings, allow: &Networks) -> Self {
        let ports = Arc::new(Ports::new(settings.clone()));
        let ipv6 = |address: Ipv6Addr| Settings {
            address: address.into(),
            advertise: None,
            ..settings.clone()
        };
        let ipv6_ports = settings.ipv6_address.map(|address| Arc::new(Ports::new(ipv6(address))));
        Self {
            ports,
            ipv6_ports,
            allow: allow.clone(),
            text: text::Settings::default(),
            bridge: None,
        }
    }

    pub fn with_text(self, settings: &text::Settings) -> Self {
        Self { text: settings.clone(), ..self }
    }
}

impl audio::Ports for CallPorts {
    fn join(
        &mut self,
        one: Box<dyn Party>,
        other: Option<Box<dyn Party>>,
    ) -> Option<Box<dyn Send>> {
        self.bridge = self.bridge.take().or_else(|| Bridge::spawn().ok());
        Some(Box::new(
            self.bridge.as_ref()?.join(one, other.unwrap_or_else(|| Box::new(Echo::default()))),
        ))
    }

    fn open(&mut self, peer: IpAddr) -> io::Result<Box<dyn audio::Port>> {
        let ports = self
            .ipv6_ports
            .as_ref()
            .filter(|_| peer.to_canonical().is_ipv6())
            .unwrap_or(&self.ports);
        let socket = ports.open(&self.allow)?;
        Ok(Box::new(CallPort {
            ports: Arc::clone(ports),
            socket,
            control: None,
            text_socket: None,
            text: self.text.clone(),
            session: None,
            is_answered: false,
        }))
    }
}

struct CallPort {
    ports: Arc<Ports>,
    socket: Socket,
    control: Option<Control>,
    text_socket: Option<Socket>,
    text: text::Settings,
    session: Option<SessionControl>,
    is_answered: bool,
}

/// The signalling side of the latest party.
struct SessionControl {
    law: Law,
    changes: rtrb::Producer<Change>,
    /// What the party was last told.
    agreed: Negotiated,
    has_text_leg: bool,
    is_answered: bool,
}

impl CallPort {
    fn change_streams(&mut self, agreed: Negotiated) {
        let is_answered = self.is_answered;
        let is_stale = |session: &&mut SessionControl| {
            (session.agreed, session.is_answered) != (agreed, is_answered)
        };
        let Some(session) = self.session.as_mut().filter(is_stale) else {
            return;
        };
        let first_text = agreed.text.filter(|_| !session.has_text_leg);
        let text_leg = first_text.zip(self.text_socket.clone()).map(|(params, socket)| {
            Box::new(TextLeg::new(socket, session.law, params, &self.text))
        });
        let has_text_leg = session.has_text_leg || text_leg.is_some();
        let change =
            Change { audio: agreed.audio.is_some(), text: agreed.text, text_leg, is_answered };
        match session.changes.push(change) {
            Ok(()) => {
                (session.agreed, session.has_text_leg, session.is_answered) =
                    (agreed, has_text_leg, is_answered)
            }
            Err(_) => tracing::warn!("a change of media is lost: no timeslot is driving the call"),
        }
    }
}

impl audio::Port for CallPort {
    fn address(&self) -> SocketAddr {
        self.socket.advertised()
    }

    fn text_address(&mut self) -> Option<SocketAddr> {
        if self.text_socket.is_none() {
            let opened = self.ports.open(&self.socket.allow);
            self.text_socket =
                opened.inspect_err(|error| tracing::warn!(%error, "no port for text")).ok();
        }
        self.text_socket.as_ref().map(Socket::advertised)
    }

    fn answered(&mut self) {
        self.is_answered = true;
        if let Some(agreed) = self.session.as_ref().map(|session| session.agreed) {
            self.change_streams(agreed);
        }
    }

    fn send_dtmf(&mut self, digit: char) {
        if let Some(control) = &mut self.control {
            control.send_dtmf(digit);
        }
    }

    fn stats(&self) -> Stats {
        self.control.as_ref().map(Control::stats).unwrap_or_default()
    }

    fn party(&mut self, law: Law, agreed: Negotiated) -> Box<dyn Party> {
        let params = agreed
            .audio
            .unwrap_or(Params { send: false, ..Params::plain(self.address(), Codec::Pcmu) });
        let (leg, control) = self.socket.clone().into_leg(law, params, fastrand::u64(..));
        self.control = Some(control);
        let (session, changes) = Session::new(law, leg);
        self.session = Some(SessionControl {
            law,
            changes,
            agreed: Negotiated::default(),
            has_text_leg: false,
            is_answered: false,
        });
        self.change_streams(agreed);
        Box::new(session)
    }

    fn update(&mut self, agreed: Negotiated) {
        let audio = agreed.audio.map(|audio| (audio.send, audio.remote));
        let text = agreed.text.map(|text| (text.send, text.remote));
        for (send, address) in audio.into_iter().chain(text) {
            if send && !self.socket.allow.contains(address.ip()) {
                tracing::warn!(%address, "RTP is sent only once some arrives: the address is outside the allowed networks");
            }
        }
        if let (Some(control), Some(params)) = (&mut self.control, agreed.audio) {
            control.update(params);
        }
        self.change_streams(agreed);
    }
}
