//! The SIP side of a call: its session, its offers and answers, and the audio they agree.

use std::io;

use bytes::Bytes;
use tracing::warn;

use super::Failure;
use super::audio::Audio;
use super::context::Context;
use crate::base::Cause;
use crate::sip::sdp::{Codec, SdpError};
use crate::sip::{Entity, Event, Flow, Method, Reply, Request, SessionId, multipart};

/// A hook flash, among the digits.
pub const FLASH: char = '!';

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    NoPort(#[from] io::Error),
    /// With a description of what would be accepted.
    #[error("{0}")]
    Offer(SdpError, Bytes),
}

pub struct Leg {
    pub session: SessionId,
    pub flow: Flow,
    audio: Audio,
    /// The answer to the INVITE's offer. Without one, the 200 makes the offer.
    answer: Option<Bytes>,
    awaits_answer: bool,
    /// Whether the circuit's audio should be, and is, joined to this leg.
    is_open: bool,
    is_connected: bool,
    /// RTP packets at the last audit.
    received: u64,
}

impl Refusal {
    pub fn end(self, call: &mut Context<'_>) {
        match self {
            Self::NoPort(error) => call.fail(Failure::NoPort, Cause::RESOURCE_UNAVAILABLE, error),
            Self::Offer(error, acceptable) => {
                call.note_failure(Failure::Media, error);
                let reply =
                    Reply::new(488).with_header("Warning", "304 esgw \"Media type not available\"");
                call.refuse(&reply.with_sdp(acceptable), Cause::INTERWORKING);
            }
        }
    }
}

impl Leg {
    fn new(session: SessionId, flow: Flow, audio: Audio) -> Self {
        Self {
            session,
            flow,
            audio,
            answer: None,
            awaits_answer: false,
            is_open: false,
            is_connected: false,
            received: 0,
        }
    }

    pub fn incoming(
        call: &mut Context<'_>,
        session: SessionId,
        invite: &Request,
        flow: Flow,
    ) -> Result<Self, Refusal> {
        let mut audio = open_audio(call, flow)?;
        let answer = invite.sdp().map(|offer| audio.answer(&offer)).transpose();
        let answer = answer.map_err(|error| Refusal::Offer(error, audio.offer()))?;
        Ok(Self { answer, ..Self::new(session, flow, audio) })
    }

    /// Sends the INVITE with an offer.
    pub fn outgoing(
        call: &mut Context<'_>,
        flow: Flow,
        invite: Request,
        parts: Vec<Entity>,
    ) -> io::Result<Self> {
        let mut audio = open_audio(call, flow)?;
        let invite = if parts.is_empty() {
            invite.with_sdp(audio.offer())
        } else {
            let (content_type, body) =
                multipart::emit(&[vec![Entity::default().with_sdp(audio.offer())], parts].concat());
            invite.with_body(&content_type, body)
        };
        let session = call.equipment.sip.invite(call.now, flow, invite);
        call.holds.sessions.push(session);
        Ok(Self { awaits_answer: true, ..Self::new(session, flow, audio) })
    }

    /// Sends a provisional response and opens the audio, since a call taker can speak before answer supervision.
    pub fn ring(&mut self, call: &mut Context<'_>, status: u16) {
        self.open(call);
        self.progress(call, status);
    }

    /// Whether the caller's preconditions, if any, are met.
    pub fn is_reserved(&self) -> bool {
        self.audio.is_reserved()
    }

    pub fn progress(&mut self, call: &mut Context<'_>, status: u16) {
        let reply = match self.answer.clone() {
            Some(sdp) => Reply::new(status).with_sdp(sdp).with_header("P-Early-Media", "sendrecv"),
            None => Reply::new(status),
        };
        call.equipment.sip.progress(call.now, self.session, reply);
    }

    pub fn accept(&mut self, call: &mut Context<'_>) {
        self.open(call);
        self.audio.port.answered();
        let reply = Reply::new(200).with_sdp(self.final_sdp());
        call.equipment.sip.accept(call.now, self.session, reply);
    }

    /// What the 200 to the INVITE carries: the answer, or else an offer.
    pub fn final_sdp(&mut self) -> Bytes {
        self.answer.take().unwrap_or_else(|| self.offer())
    }

    /// Sends the caller's audio back until the result is dropped. `None` until an offer has been answered.
    pub fn reflect(&mut self, call: &mut Context<'_>) -> Option<Box<dyn Send>> {
        call.equipment.ports.join(self.audio.party(self.audio.law())?, None)
    }

    /// Makes two legs hear each other until the result is dropped. `None` until both offers have been answered.
    pub fn join(&mut self, call: &mut Context<'_>, other: &mut Self) -> Option<Box<dyn Send>> {
        let law = self.audio.law();
        call.equipment.ports.join(self.audio.party(law)?, Some(other.audio.party(law)?))
    }

    /// Tells the session timer whether the caller is still sending.
    pub fn audit(&mut self, call: &mut Context<'_>) {
        let received = call.entry.record.rtp.insert(self.audio.port.stats()).received;
        // A caller who has only text may be silent for long.
        let is_text_only = self.audio.agreed().is_some_and(|agreed| agreed.audio.is_none());
        if std::mem::replace(&mut self.received, received) != received || is_text_only {
            call.equipment.sip.note_media(call.now, self.session);
        }
    }

    /// Joins the audio to the call's circuit, as soon as an offer has been answered.
    pub fn open(&mut self, call: &mut Context<'_>) {
        self.is_open = true;
        self.connect(call);
    }

    /// The circuit has gone, and its audio with it.
    pub fn close(&mut self) {
        (self.is_open, self.is_connected) = (false, false);
    }

    /// Reports a digit, or [`FLASH`], that the call taker keyed.
    pub fn signal(&mut self, call: &mut Context<'_>, digit: char) {
        if self.audio.agreed().and_then(|agreed| agreed.audio?.events).is_some() {
            return self.audio.port.send_dtmf(digit);
        }
        let signal = if digit == FLASH { "16".into() } else { digit.to_string() };
        let info = Request::new(Method::Info, Default::default())
            .with_body("application/dtmf-relay", format!("Signal={signal}\r\nDuration=100\r\n"));
        call.equipment.sip.send_request(call.now, self.session, info);
    }

    /// Follows the offers and answers of the session.
    pub fn handle(&mut self, call: &mut Context<'_>, event: &Event) {
        match event {
            Event::Reinvite { request, .. } => {
                let sdp = match request.sdp() {
                    Some(offer) => self.audio.answer(&offer),
                    None => Ok(self.offer()),
                };
                match sdp {
                    Ok(sdp) => call.equipment.sip.accept(
                        call.now,
                        self.session,
                        Reply::new(200).with_sdp(sdp),
                    ),
                    Err(_) => call.equipment.sip.reject(call.now, self.session, Reply::new(488)),
                }
            }
            Event::Request { transaction, request, .. } => {
                let reply = match request.sdp() {
                    _ if request.method == Method::Refer => Reply::new(403),
                    None => Reply::new(200),
                    Some(offer) => self
                        .audio
                        .answer(&offer)
                        .map_or(Reply::new(488), |answer| Reply::new(200).with_sdp(answer)),
                };
                call.equipment.sip.respond(call.now, *transaction, reply);
            }
            Event::Acked { body, .. } => self.read_answer(body),
            Event::Response { response, .. } if response.status < 300 => {
                if response.is_success() {
                    self.audio.port.answered();
                }
                if let Some(sdp) = response.sdp() {
                    self.awaits_answer = true;
                    self.read_answer(&sdp);
                }
            }
            _ => {}
        }
        self.connect(call);
    }

    fn offer(&mut self) -> Bytes {
        self.awaits_answer = true;
        self.audio.offer()
    }

    fn read_answer(&mut self, sdp: &[u8]) {
        if std::mem::take(&mut self.awaits_answer)
            && let Err(error) = self.audio.read_answer(sdp)
        {
            // The call stays up: the call taker still has the number and the location.
            warn!(%error, "no usable answer to the offer");
        }
    }

    fn connect(&mut self, call: &mut Context<'_>) {
        let trunks = &mut call.equipment.trunks;
        if let (true, false, Some(seizure)) = (self.is_open, self.is_connected, call.holds.seizure)
            && let Some(party) = self.audio.party(trunks.law(seizure.slot))
        {
            trunks.connect(seizure, party);
            self.is_connected = true;
        }
    }
}

fn open_audio(call: &mut Context<'_>, flow: Flow) -> io::Result<Audio> {
    Audio::new(
        call.equipment.ports.open(flow.remote.ip())?,
        call.equipment.rng.u64(..),
        &Codec::ALL,
    )
}
