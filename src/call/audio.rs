//! A call's RTP: its port, its offers and answers, and the party that joins it to a circuit.

use std::io;
use std::net::SocketAddr;

use bytes::Bytes;

use crate::dsp::g711::Law;
use crate::media::{Params, Party};
use crate::sip::sdp::{AudioParams, Codec, Negotiated, Negotiator, SdpError};

/// Where RTP ports come from: sockets in the daemon, nothing at all in a simulation.
pub trait Ports: Send {
    fn open(&mut self) -> io::Result<Box<dyn Port>>;
}

pub trait Port: Send {
    /// As SDP should state it.
    fn address(&self) -> SocketAddr;

    /// A party for a span of this law. It supersedes any earlier one.
    fn party(&mut self, law: Law, params: Params) -> Box<dyn Party>;

    /// Tells the latest party of a new agreement.
    fn update(&mut self, params: Params);
}

pub struct Audio {
    port: Box<dyn Port>,
    negotiator: Negotiator,
    params: Option<Params>,
}

impl Audio {
    pub fn new(port: Box<dyn Port>, session_id: u64, codecs: &[Codec]) -> Self {
        let negotiator = Negotiator::new(port.address(), session_id).with_codecs(codecs);
        Self { port, negotiator, params: None }
    }

    pub fn answer(&mut self, offer: &[u8]) -> Result<Bytes, SdpError> {
        let (answer, negotiated) = self.negotiator.answer(offer)?;
        self.agree(negotiated);
        Ok(answer)
    }

    pub fn offer(&mut self) -> Bytes {
        self.negotiator.offer()
    }

    pub fn read_answer(&mut self, answer: &[u8]) -> Result<(), SdpError> {
        self.negotiator.read_answer(answer).map(|negotiated| self.agree(negotiated))
    }

    /// The law in which the RTP side sends.
    pub fn law(&self) -> Option<Law> {
        self.params.map(|params| params.law)
    }

    /// `None` until an offer has been answered.
    pub fn party(&mut self, law: Law) -> Option<Box<dyn Party>> {
        Some(self.port.party(law, self.params?))
    }

    fn agree(&mut self, negotiated: Negotiated) {
        if let Some(AudioParams { remote, codec, payload_type, ptime, send, .. }) = negotiated.audio
        {
            let law = if codec == Codec::Pcma { Law::A } else { Law::Mu };
            let params = Params { remote, law, payload_type, ptime, send };
            self.params = Some(params);
            self.port.update(params);
        }
    }
}
