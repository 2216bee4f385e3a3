//! The SIP side of a call: its session, its offers and answers, and the audio they agree.

use std::io;

use bytes::Bytes;
use tracing::warn;

use super::audio::Audio;
use super::context::Context;
use crate::sip::sdp::{Codec, SdpError};
use crate::sip::{Event, Flow, Method, Reply, Request, SessionId};

/// What `application/dtmf-relay` calls a hook flash.
pub const FLASH: &str = "16";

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
    audio: Audio,
    /// The answer to the INVITE's offer. Without one, the 200 makes the offer.
    answer: Option<Bytes>,
    awaits_answer: bool,
    /// Whether the circuit's audio should be, and is, joined to this leg.
    is_open: bool,
    is_connected: bool,
}

impl Leg {
    pub fn incoming(
        call: &mut Context<'_>,
        session: SessionId,
        invite: &Request,
        flow: Flow,
    ) -> Result<Self, Refusal> {
        let mut audio = open_audio(call, flow)?;
        let answer = invite.sdp().map(|offer| audio.answer(&offer)).transpose();
        let answer = answer.map_err(|error| Refusal::Offer(error, audio.offer(true)))?;
        Ok(Self {
            session,
            audio,
            answer,
            awaits_answer: false,
            is_open: false,
            is_connected: false,
        })
    }

    /// Sends the INVITE with an offer.
    pub fn outgoing(call: &mut Context<'_>, flow: Flow, invite: Request) -> io::Result<Self> {
        let mut audio = open_audio(call, flow)?;
        let session = call.equipment.sip.invite(call.now, flow, invite.with_sdp(audio.offer(true)));
        call.holds.sessions.push(session);
        Ok(Self {
            session,
            audio,
            answer: None,
            awaits_answer: true,
            is_open: false,
            is_connected: false,
        })
    }

    /// Sends a provisional response and opens the audio, since a call taker can speak before answer supervision.
    pub fn ring(&mut self, call: &mut Context<'_>, status: u16) {
        self.open(call);
        let reply = match self.answer.clone() {
            Some(sdp) => Reply::new(status).with_sdp(sdp).with_header("P-Early-Media", "sendrecv"),
            None => Reply::new(status),
        };
        call.equipment.sip.progress(call.now, self.session, reply);
    }

    pub fn accept(&mut self, call: &mut Context<'_>) {
        self.open(call);
        let sdp = self.answer.take().unwrap_or_else(|| self.offer());
        call.equipment.sip.accept(call.now, self.session, Reply::new(200).with_sdp(sdp));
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
    pub fn signal(&self, call: &mut Context<'_>, signal: &str) {
        let info = Request::new(Method::Info, Default::default())
            .with_body("application/dtmf-relay", format!("Signal={signal}\r\nDuration=100\r\n"));
        call.equipment.sip.send_request(call.now, self.session, info);
    }

    /// Follows the offers and answers of the session.
    pub fn handle(&mut self, call: &mut Context<'_>, event: &Event) {
        match event {
            Event::Reinvite { request, .. } => {
                let sdp = request
                    .sdp()
                    .map_or_else(|| Ok(None), |offer| self.audio.answer(&offer).map(Some));
                match sdp.map(|answer| answer.unwrap_or_else(|| self.offer())) {
                    Ok(sdp) => call.equipment.sip.accept(
                        call.now,
                        self.session,
                        Reply::new(200).with_sdp(sdp),
                    ),
                    Err(_) => call.equipment.sip.reject(call.now, self.session, Reply::new(488)),
                }
            }
            Event::Acked { body, .. } => self.read_answer(body),
            Event::Response { response, .. } if response.status < 300 => {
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
        self.audio.offer(true)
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
