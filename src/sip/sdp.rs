//! Offer and answer (RFC 3264) for one G.711 stream. Every other stream is declined.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::Bytes;
use sdp_types::{Attribute, Media, Session};

const MAX_STREAMS: usize = 32;
const PTIME_MS: RangeInclusive<u64> = 10..=60;
const DEFAULT_PTIME: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Codec {
    Pcmu,
    Pcma,
}

impl Codec {
    pub const ALL: [Self; 2] = [Self::Pcmu, Self::Pcma];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pcmu => "PCMU",
            Self::Pcma => "PCMA",
        }
    }

    /// The static payload type of RFC 3551.
    pub fn payload_type(self) -> u8 {
        match self {
            Self::Pcmu => 0,
            Self::Pcma => 8,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    #[error("the session description is unreadable or has more than {MAX_STREAMS} streams")]
    Unreadable,
    #[error("the offer has no audio stream in a codec that is accepted here")]
    NotAcceptable,
}

/// What an offer and its answer agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Negotiated {
    pub audio: Option<AudioParams>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AudioParams {
    /// As the peer states it: check it against the allowed networks before sending. The address is
    /// unspecified if the peer gave a host name or none.
    pub remote: SocketAddr,
    pub codec: Codec,
    pub payload_type: u8,
    /// The packet time to send with.
    pub ptime: Duration,
    /// Whether the peer wants audio and has given an address for it.
    pub send: bool,
    /// Whether the peer means to send audio.
    pub receive: bool,
}

/// This end's side of every offer and answer in one call.
#[derive(Clone, Debug)]
pub struct Negotiator {
    local: SocketAddr,
    codecs: Vec<Codec>,
    session_id: u64,
    version: u32,
    /// The streams of the last description, whose order every later one keeps.
    streams: Vec<Stream>,
    /// The last description, from its `s=` line on.
    described: String,
}

#[derive(Clone, Debug)]
enum Stream {
    Audio,
    /// The `m=` line that declines it.
    Declined(String),
}

impl Negotiator {
    /// `local` is where the peer should send RTP.
    pub fn new(local: SocketAddr, session_id: u64) -> Self {
        Self {
            local,
            codecs: Codec::ALL.into(),
            // RFC 3264 wants it to fit a signed integer.
            session_id: session_id & (u64::MAX >> 1),
            version: 0,
            streams: vec![Stream::Audio],
            described: String::new(),
        }
    }

    /// Offers and accepts only these.
    #[must_use]
    pub fn with_codecs(self, codecs: &[Codec]) -> Self {
        Self { codecs: codecs.into(), ..self }
    }

    /// Takes the first usable audio stream, in the codec that the offer prefers. After an error the
    /// earlier agreement stands.
    pub fn answer(&mut self, offer: &[u8]) -> Result<(Bytes, Negotiated), SdpError> {
        let offer = parse(offer)?;
        let (chosen, media, audio) = self.choose(&offer).ok_or(SdpError::NotAcceptable)?;
        let stream = |(index, media): (usize, &Media)| {
            if index == chosen {
                return Stream::Audio;
            }
            Stream::Declined(format!("m={} 0 {} {}\r\n", media.media, media.proto, media.fmt))
        };
        self.streams = offer.medias.iter().enumerate().map(stream).collect();
        let direction = match directions(&offer, media) {
            (true, true) => "sendrecv",
            (true, false) => "recvonly",
            (false, true) => "sendonly",
            (false, false) => "inactive",
        };
        let formats = [(audio.payload_type, audio.codec)];
        let answer = self.describe(&media.proto, &formats, audio.ptime, direction);
        Ok((answer, Negotiated { audio: Some(audio) }))
    }

    pub fn offer(&mut self) -> Bytes {
        let formats: Vec<_> = self.codecs.iter().map(|&c| (c.payload_type(), c)).collect();
        self.describe("RTP/AVP", &formats, DEFAULT_PTIME, "sendrecv")
    }

    /// Reads the answer to `offer`. There is no audio if the peer declined it.
    pub fn read_answer(&self, answer: &[u8]) -> Result<Negotiated, SdpError> {
        Ok(Negotiated { audio: self.choose(&parse(answer)?).map(|(_, _, audio)| audio) })
    }

    fn choose<'a>(&self, session: &'a Session) -> Option<(usize, &'a Media, AudioParams)> {
        let mut medias = session.medias.iter().enumerate();
        medias.find_map(|(index, media)| Some((index, media, self.audio(session, media)?)))
    }

    fn audio(&self, session: &Session, media: &Media) -> Option<AudioParams> {
        let plain = ["RTP/AVP", "RTP/AVPF"].iter().any(|p| media.proto.eq_ignore_ascii_case(p));
        if !media.media.eq_ignore_ascii_case("audio") || media.port == 0 || !plain {
            return None;
        }
        let (payload_type, codec) = (media.fmt.split(' '))
            .filter_map(|format| format.parse().ok().filter(|&number: &u8| number < 128))
            .take(128)
            .find_map(|number| Some((number, self.codec(media, number)?)))?;
        let address = (media.connections.first().or(session.connection.as_ref()))
            .and_then(|connection| connection.connection_address.parse::<IpAddr>().ok())
            .filter(|address| !address.is_multicast())
            .unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let ptime = (values(&media.attributes, "ptime")
            .chain(values(&session.attributes, "ptime")))
        .find_map(|value| value.parse().ok().filter(|ms| PTIME_MS.contains(ms)))
        .map_or(DEFAULT_PTIME, Duration::from_millis);
        let (peer_sends, peer_receives) = directions(session, media);
        Some(AudioParams {
            remote: SocketAddr::new(address, media.port),
            codec,
            payload_type,
            ptime,
            send: peer_receives && !address.is_unspecified(),
            receive: peer_sends,
        })
    }

    fn codec(&self, media: &Media, payload_type: u8) -> Option<Codec> {
        let encoding = values(&media.attributes, "rtpmap")
            .filter_map(|value| value.split_once(' '))
            .find(|(number, _)| number.parse() == Ok(payload_type))
            .map(|(_, encoding)| encoding.to_ascii_uppercase());
        self.codecs.iter().copied().find(|codec| match &encoding {
            Some(encoding) => {
                matches!(encoding.strip_prefix(codec.name()), Some("" | "/8000" | "/8000/1"))
            }
            None => codec.payload_type() == payload_type,
        })
    }

    fn describe(
        &mut self,
        proto: &str,
        formats: &[(u8, Codec)],
        ptime: Duration,
        direction: &str,
    ) -> Bytes {
        let mut audio = format!("m=audio {} {proto}", self.local.port());
        for (number, _) in formats {
            let _ = write!(audio, " {number}");
        }
        for (number, codec) in formats {
            let _ = write!(audio, "\r\na=rtpmap:{number} {}/8000", codec.name());
        }
        let _ = write!(audio, "\r\na=ptime:{}\r\na={direction}\r\n", ptime.as_millis());

        let address = match self.local.ip().to_canonical() {
            IpAddr::V4(address) => format!("IN IP4 {address}"),
            IpAddr::V6(address) => format!("IN IP6 {address}"),
        };
        let mut text = format!("s=-\r\nc={address}\r\nt=0 0\r\n");
        text.extend(self.streams.iter().map(|stream| match stream {
            Stream::Audio => audio.as_str(),
            Stream::Declined(line) => line.as_str(),
        }));
        if text != self.described {
            self.version = self.version.wrapping_add(1);
            self.described = text;
        }
        let (id, version) = (self.session_id, self.version);
        format!("v=0\r\no=- {id} {version} {address}\r\n{}", self.described).into()
    }
}

fn values<'a>(attributes: &'a [Attribute], name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = attributes.iter().filter(move |a| a.attribute.eq_ignore_ascii_case(name));
    named.filter_map(|attribute| attribute.value.as_deref()).map(str::trim)
}

/// Whether the author of a description sends, and whether it receives.
fn directions(session: &Session, media: &Media) -> (bool, bool) {
    let stated = media.attributes.iter().chain(&session.attributes).find_map(|attribute| {
        match attribute.attribute.to_ascii_lowercase().as_str() {
            "sendrecv" => Some((true, true)),
            "sendonly" => Some((true, false)),
            "recvonly" => Some((false, true)),
            "inactive" => Some((false, false)),
            _ => None,
        }
    });
    stated.unwrap_or((true, true))
}

/// Parses only the lines that negotiation needs, tidied, so that a flaw in another costs no call.
fn parse(bytes: &[u8]) -> Result<Session, SdpError> {
    let printable = |&byte: &u8| if byte.is_ascii_graphic() { char::from(byte) } else { ' ' };
    let mut repaired = String::from("v=0\r\n");
    let mut has_connection = false;
    for line in bytes.split(|&byte| byte == b'\n') {
        let line: String = line.iter().map(printable).collect();
        let Some((key, value)) = line.split_once('=') else { continue };
        let words: Vec<_> = value.split_whitespace().collect();
        let _ = match (key.trim(), words.as_slice()) {
            ("m", [media, port, proto, formats @ ..]) => {
                has_connection = false;
                let port: u16 = port.split('/').next().and_then(|p| p.parse().ok()).unwrap_or(0);
                let formats = if formats.is_empty() { "0".into() } else { formats.join(" ") };
                write!(repaired, "m={media} {port} {proto} {formats}\r\n")
            }
            ("m", _) => write!(repaired, "m=application 0 RTP/AVP 0\r\n"),
            ("c", [.., address]) if !has_connection => {
                has_connection = true;
                let family = if address.contains(':') { "IP6" } else { "IP4" };
                write!(repaired, "c=IN {family} {}\r\n", address.trim_matches(['[', ']']))
            }
            ("a", [_, ..]) => write!(repaired, "a={}\r\n", words.join(" ")),
            _ => continue,
        };
    }
    let session = Session::parse(repaired.as_bytes()).ok();
    session.filter(|s| (1..=MAX_STREAMS).contains(&s.medias.len())).ok_or(SdpError::Unreadable)
}

#[cfg(test)]
mod tests;
