//! A call's RTP: its ports, its offers and answers, and the party that joins it to a circuit.

use std::io;
use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use crate::dsp::g711::Law;
use crate::media::{Party, Stats};
use crate::sip::sdp::{Codec, Negotiated, Negotiator, SdpError};

/// Where RTP ports come from: sockets in the daemon, nothing at all in a simulation.
pub trait Ports: Send {
    /// `peer` is where the signalling comes from, and chooses the address family.
    fn open(&mut self, peer: IpAddr) -> io::Result<Box<dyn Port>>;

    /// Makes two parties hear each other, or one itself, until the result is dropped.
    fn join(
        &mut self,
        _one: Box<dyn Party>,
        _other: Option<Box<dyn Party>>,
    ) -> Option<Box<dyn Send>> {
        None
    }
}

pub trait Port: Send {
    /// For audio, as SDP should state it.
    fn address(&self) -> SocketAddr;

    /// For real-time text. The first use takes a second port.
    fn text_address(&mut self) -> Option<SocketAddr>;

    /// A party for a span of this law. It supersedes any earlier one.
    fn party(&mut self, law: Law, agreed: Negotiated) -> Box<dyn Party>;

    /// Tells the latest party of a new agreement.
    fn update(&mut self, agreed: Negotiated);

    /// Somebody has answered, so text that was typed meanwhile may go.
    fn answered(&mut self) {}

    /// Sends an RFC 4733 event: a digit, or `!` for a flash.
    fn send_dtmf(&mut self, digit: char);

    fn stats(&self) -> Stats;
}

pub struct Audio {
    pub port: Box<dyn Port>,
    negotiator: Negotiator,
    agreed: Option<Negotiated>,
}

impl Audio {
    pub fn new(port: Box<dyn Port>, session_id: u64, codecs: &[Codec]) -> io::Result<Self> {
        // The one use of unseeded randomness here, since these must not be guessed.
        let mut keys = [[0; 30]; 2];
        getrandom::fill(keys.as_flattened_mut())
            .map_err(|error| io::Error::other(error.to_string()))?;
        let negotiator = Negotiator::new(port.address(), session_id, codecs, keys);
        Ok(Self { port, negotiator, agreed: None })
    }

    pub fn answer(&mut self, offer: &[u8]) -> Result<Bytes, SdpError> {
        let (answer, agreed) = self
            .negotiator
            .answer(offer, || self.port.text_address().map(|address| address.port()))?;
        self.agree(agreed);
        Ok(answer)
    }

    /// The first offer of a call includes text. Later ones keep the streams that stand.
    pub fn offer(&mut self) -> Bytes {
        let text = self.agreed.is_none().then(|| self.port.text_address()).flatten();
        self.negotiator.offer(text.map(|address| address.port()))
    }

    pub fn read_answer(&mut self, answer: &[u8]) -> Result<(), SdpError> {
        self.negotiator.read_answer(answer).map(|agreed| self.agree(agreed))
    }

    pub fn is_reserved(&self) -> bool {
        self.negotiator.is_reserved()
    }

    pub fn agreed(&self) -> Option<Negotiated> {
        self.agreed
    }

    /// The law in which the audio passes unchanged, if any does.
    pub fn law(&self) -> Law {
        let codec = self.agreed.and_then(|agreed| agreed.audio).map(|audio| audio.format.codec);
        if codec == Some(Codec::Pcma) { Law::A } else { Law::Mu }
    }

    /// `None` until an offer has been answered.
    pub fn party(&mut self, law: Law) -> Option<Box<dyn Party>> {
        Some(self.port.party(law, self.agreed?))
    }

    fn agree(&mut self, agreed: Negotiated) {
        self.agreed = Some(agreed);
        self.port.update(agreed);
    }
}
