//! Offers the RTP sockets to call control.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::session::{Change, Session};
use super::text::TextLeg;
use super::{Control, Ports, Settings, Socket};
use crate::base::Networks;
use crate::call::audio;
use crate::dsp::g711::Law;
use crate::media::{Params, Party, Stats, text};
use crate::io::bridge::{Bridge, Echo};
use crate::sip::sdp::{Codec, Negotiated};

pub struct CallPorts {
    ports: Arc<Ports>,
    allow: Networks,
    text: text::Settings,
    /// Started by the first test call.
    bridge: Option<Bridge>,
}

impl CallPorts {
    pub fn new(settings: &Settings, allow: &Networks) -> Self {
        let ports = Arc::new(Ports::new(settings.clone()));
        Self { ports, allow: allow.clone(), text: text::Settings::default(), bridge: None }
    }

    pub fn with_text(self, settings: &text::Settings) -> Self {
        Self { text: settings.clone(), ..self }
    }
}

impl audio::Ports for CallPorts {
    fn reflect(&mut self, party: Box<dyn Party>) -> Option<Box<dyn Send>> {
        self.bridge = self.bridge.take().or_else(|| Bridge::spawn().ok());
        Some(Box::new(self.bridge.as_ref()?.join(party, Box::new(Echo::default()))))
    }

    fn open(&mut self, _peer: IpAddr) -> io::Result<Box<dyn audio::Port>> {
        let socket = self.ports.open(&self.allow)?;
        Ok(Box::new(CallPort {
            ports: Arc::clone(&self.ports),
            socket,
            control: None,
            text_socket: None,
            text: self.text.clone(),
            session: None,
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
}

/// The signalling side of the latest party.
struct SessionControl {
    law: Law,
    changes: rtrb::Producer<Change>,
    /// What the party was last told.
    agreed: Negotiated,
    has_text_leg: bool,
}

impl CallPort {
    fn change_streams(&mut self, agreed: Negotiated) {
        let Some(session) = self.session.as_mut().filter(|session| session.agreed != agreed) else {
            return;
        };
        let first_text = agreed.text.filter(|_| !session.has_text_leg);
        let text_leg = first_text.zip(self.text_socket.clone()).map(|(params, socket)| {
            Box::new(TextLeg::new(socket, session.law, params, &self.text))
        });
        let has_text_leg = session.has_text_leg || text_leg.is_some();
        let change = Change { audio: agreed.audio.is_some(), text: agreed.text, text_leg };
        match session.changes.push(change) {
            Ok(()) => (session.agreed, session.has_text_leg) = (agreed, has_text_leg),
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
