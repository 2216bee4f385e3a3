//! Offer and answer (RFC 3264) for one audio stream and one of text. Every other stream is declined.

mod params;
mod read;
#[cfg(test)]
mod tests;
mod write;

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;

pub use self::params::{AudioParams, Codec, Format, Keys, Negotiated, Suite, TextParams};
use self::read::{Section, parse};
use self::write::{Carriage, Stream};

const MAX_STREAMS: usize = 32;
const EVENTS: u8 = 101;
const T140: u8 = 98;
const RED: u8 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    #[error("the session description is unreadable or has more than {MAX_STREAMS} streams")]
    Unreadable,
    #[error("the offer has neither audio nor text in a form that is accepted here")]
    NotAcceptable,
}

/// This end's side of every offer and answer in one call.
#[derive(Clone)]
pub struct Negotiator {
    local: SocketAddr,
    codecs: Vec<Codec>,
    /// For sending audio and text, should the peer offer SRTP.
    keys: [[u8; 30]; 2],
    session_id: u64,
    version: u32,
    /// The streams of the last description, whose order every later one keeps.
    streams: Vec<Stream>,
    /// The last description, from its `s=` line on.
    described: String,
    is_reserved: bool,
}

impl Negotiator {
    /// `local` is where the peer should send audio. `keys` must be secret and random.
    pub fn new(local: SocketAddr, session_id: u64, codecs: &[Codec], keys: [[u8; 30]; 2]) -> Self {
        let formats = codecs.iter().copied().map(Format::from).collect();
        let carriage = Carriage::offering(local.port());
        Self {
            local,
            codecs: codecs.into(),
            keys,
            // RFC 3264 wants it to fit a signed integer.
            session_id: session_id & (u64::MAX >> 1),
            version: 0,
            streams: vec![Stream::Audio {
                carriage,
                formats,
                events: Some(EVENTS),
                ptime: Duration::from_millis(20),
            }],
            described: String::new(),
            is_reserved: true,
        }
    }

    /// Takes the first usable stream of each kind. `text_port` is asked only if text is offered.
    /// After an error the earlier agreement stands.
    pub fn answer(
        &mut self,
        offer: &[u8],
        mut text_port: impl FnMut() -> Option<u16>,
    ) -> Result<(Bytes, Negotiated), SdpError> {
        let offer = parse(offer)?;
        let [audio_key, text_key] = self.keys;
        let (mut agreed, mut is_reserved) = (Negotiated::default(), true);
        let mut streams = Vec::new();
        for section in Section::all(&offer) {
            if agreed.audio.is_none()
                && let Some(audio) = section.audio(&self.codecs, audio_key)
            {
                agreed.audio = Some(audio);
                is_reserved = section.is_reserved().unwrap_or(true);
                let carriage = Carriage::answering(section, self.local.port(), audio_key);
                let AudioParams { format, events, ptime, .. } = audio;
                streams.push(Stream::Audio { carriage, formats: vec![format], events, ptime });
            } else if agreed.text.is_none()
                && let Some(text) = section.text(text_key)
                && let Some(port) = text_port()
            {
                agreed.text = Some(text);
                let carriage = Carriage::answering(section, port, text_key);
                streams.push(Stream::Text { carriage, t140: text.t140, red: text.red });
            } else {
                let sdp_types::Media { media, proto, fmt, .. } = section.media;
                streams.push(Stream::Declined(format!("m={media} 0 {proto} {fmt}\r\n")));
            }
        }
        if agreed == Negotiated::default() {
            return Err(SdpError::NotAcceptable);
        }
        (self.streams, self.is_reserved) = (streams, is_reserved);
        Ok((self.describe(), agreed))
    }

    /// Whether the last offer's preconditions (RFC 3312), if it had any, were met.
    pub fn is_reserved(&self) -> bool {
        self.is_reserved
    }

    /// Offers what stands, off hold, with text added if there is a port for it.
    pub fn offer(&mut self, text_port: Option<u16>) -> Bytes {
        let has_text = self.streams.iter().any(|stream| matches!(stream, Stream::Text { .. }));
        let text =
            |port| Stream::Text { carriage: Carriage::offering(port), t140: T140, red: Some(RED) };
        self.streams.extend(text_port.filter(|_| !has_text).map(text));
        for stream in &mut self.streams {
            if let Stream::Audio { carriage, .. } | Stream::Text { carriage, .. } = stream {
                carriage.direction = "sendrecv";
            }
        }
        self.describe()
    }

    /// Reads the answer to `offer`. A stream that the peer declined is absent.
    pub fn read_answer(&self, answer: &[u8]) -> Result<Negotiated, SdpError> {
        let answer = parse(answer)?;
        Ok(Negotiated {
            audio: Section::all(&answer)
                .find_map(|section| section.audio(&self.codecs, self.keys[0])),
            text: Section::all(&answer).find_map(|section| section.text(self.keys[1])),
        })
    }

    fn describe(&mut self) -> Bytes {
        let address = match self.local.ip().to_canonical() {
            IpAddr::V4(address) => format!("IN IP4 {address}"),
            IpAddr::V6(address) => format!("IN IP6 {address}"),
        };
        let mut text = format!("s=-\r\nc={address}\r\nt=0 0\r\n");
        text.extend(self.streams.iter().map(Stream::to_string));
        if text != self.described {
            self.version = self.version.wrapping_add(1);
            self.described = text;
        }
        let (id, version) = (self.session_id, self.version);
        format!("v=0\r\no=- {id} {version} {address}\r\n{}", self.described).into()
    }
}
