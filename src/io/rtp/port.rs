//! Offers the RTP sockets to call control.

use std::io;
use std::net::{IpAddr, SocketAddr};

use super::{Control, Ports, Settings, Socket};
use crate::base::Networks;
use crate::call::audio;
use crate::dsp::g711::Law;
use crate::media::{Params, Party, Stats};
use crate::sip::sdp::{Codec, Negotiated};

pub struct CallPorts {
    ports: Ports,
    allow: Networks,
}

impl CallPorts {
    pub fn new(settings: &Settings, allow: &Networks) -> Self {
        Self { ports: Ports::new(settings.clone()), allow: allow.clone() }
    }
}

impl audio::Ports for CallPorts {
    fn open(&mut self, _peer: IpAddr) -> io::Result<Box<dyn audio::Port>> {
        let socket = self.ports.open(&self.allow)?;
        Ok(Box::new(CallPort { socket, control: None }))
    }
}

struct CallPort {
    socket: Socket,
    control: Option<Control>,
}

impl audio::Port for CallPort {
    fn address(&self) -> SocketAddr {
        self.socket.advertised()
    }

    fn text_address(&mut self) -> Option<SocketAddr> {
        None
    }

    fn send_dtmf(&mut self, _digit: char) {}

    fn stats(&self) -> Stats {
        self.control.as_ref().map(|control| control.stats().stream).unwrap_or_default()
    }

    fn party(&mut self, law: Law, agreed: Negotiated) -> Box<dyn Party> {
        let params = agreed
            .audio
            .unwrap_or(Params { send: false, ..Params::plain(self.address(), Codec::Pcmu) });
        let (leg, control) = self.socket.clone().into_leg(law, params, fastrand::u64(..));
        self.control = Some(control);
        Box::new(leg)
    }

    fn update(&mut self, agreed: Negotiated) {
        let Some(params) = agreed.audio else { return };
        if params.send && !self.socket.allow.contains(params.remote.ip()) {
            tracing::warn!(address = %params.remote, "no RTP will be sent: the address is outside the allowed networks");
        }
        if let Some(control) = &mut self.control {
            control.update(params);
        }
    }
}
