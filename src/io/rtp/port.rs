//! Offers the RTP sockets to call control.

use std::io;
use std::net::SocketAddr;

use super::{Control, Ports, Settings, Socket};
use crate::base::Networks;
use crate::call::audio;
use crate::dsp::g711::Law;
use crate::media::{Params, Party};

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
    fn open(&mut self) -> io::Result<Box<dyn audio::Port>> {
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

    fn party(&mut self, law: Law, params: Params) -> Box<dyn Party> {
        let (leg, control) = self.socket.clone().into_leg(law, params, fastrand::u64(..));
        self.control = Some(control);
        Box::new(leg)
    }

    fn update(&mut self, params: Params) {
        if params.send && !self.socket.allow.contains(params.remote.ip()) {
            tracing::warn!(address = %params.remote, "no RTP will be sent: the address is outside the allowed networks");
        }
        if let Some(control) = &mut self.control {
            control.update(params);
        }
    }
}
