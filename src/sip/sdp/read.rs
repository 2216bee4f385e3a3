//! Reads the peer's session description.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use sdp_types::{Attribute, Media, Session};

use super::{AudioParams, Codec, Format, Keys, MAX_STREAMS, SdpError, Suite, TextParams};

const PTIME_MS: RangeInclusive<u64> = 10..=60;
/// For a stream, and for the session. They are searched once for each format of each stream.
pub const MAX_ATTRIBUTES: usize = 256;

pub const SUITES: [(Suite, &str); 2] = [
    (Suite::AesCm128Sha1_80, "AES_CM_128_HMAC_SHA1_80"),
    (Suite::AesCm128Sha1_32, "AES_CM_128_HMAC_SHA1_32"),
];

/// One `m=` section.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub session: &'a Session,
    pub media: &'a Media,
}

impl<'a> Section<'a> {
    pub fn all(session: &'a Session) -> impl Iterator<Item = Self> {
        session.medias.iter().map(move |media| Self { session, media })
    }

    /// G.711 wins wherever it stands in the list, since it alone carries tones and TTY unharmed.
    pub fn audio(self, codecs: &[Codec], key: [u8; 30]) -> Option<AudioParams> {
        let srtp = self.protection("audio", key)?;
        let formats = self.payload_types().filter_map(|number| self.format(number, codecs));
        let format = formats.min_by_key(|format| !format.codec.is_g711())?;
        let plain = AudioParams::plain(self.remote(), format.codec);
        let ptime = self
            .values("ptime")
            .find_map(|value| value.parse().ok().filter(|ms| PTIME_MS.contains(ms)));
        // The other codecs work in 20 ms frames.
        let ptime = ptime.filter(|ms| format.codec.is_g711() || ms % 20 == 0);
        let stated_rtcp =
            self.values("rtcp").find_map(|value| value.split(' ').next()?.parse().ok());
        let rtcp_port = if self.has("rtcp-mux") {
            plain.remote.port()
        } else {
            stated_rtcp.unwrap_or(plain.rtcp.port())
        };
        Some(AudioParams {
            rtcp: SocketAddr::new(plain.remote.ip(), rtcp_port),
            format,
            ptime: ptime.map_or(plain.ptime, Duration::from_millis),
            send: self.wants_media(),
            events: self.payload_type("telephone-event", format.codec.clock_rate()),
            srtp,
            ..plain
        })
    }

    pub fn text(self, key: [u8; 30]) -> Option<TextParams> {
        Some(TextParams {
            srtp: self.protection("text", key)?,
            remote: self.remote(),
            t140: self.payload_type("t140", 1000)?,
            red: self.payload_type("red", 1000),
            send: self.wants_media(),
        })
    }

    /// Whether the author sends, and whether it receives.
    pub fn directions(self) -> (bool, bool) {
        let stated = self.attributes().find_map(|attribute| {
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

    /// The first usable `a=crypto` (RFC 4568): its tag, suite and key.
    pub fn crypto(self) -> Option<(u32, Suite, [u8; 30])> {
        self.values("crypto").find_map(|value| {
            // Session parameters and key identifiers would change the packets.
            let [tag, suite, inline] = value.split(' ').collect::<Vec<_>>()[..] else {
                return None;
            };
            let inline = inline.strip_prefix("inline:").filter(|inline| !inline.contains(':'))?;
            let key = BASE64_STANDARD.decode(inline.split('|').next()?).ok()?.try_into().ok()?;
            let &(suite, _) = SUITES.iter().find(|(_, name)| name.eq_ignore_ascii_case(suite))?;
            Some((tag.parse().ok()?, suite, key))
        })
    }

    /// If the author uses preconditions (RFC 3312), whether its own resources are ready.
    pub fn is_reserved(self) -> Option<bool> {
        self.values("des").find(|value| value.starts_with("qos "))?;
        let own = |value: &str| value.starts_with("qos local ") || value.starts_with("qos e2e ");
        Some(!self.values("curr").any(|value| own(value) && value.ends_with(" none")))
    }

    pub fn has(self, name: &str) -> bool {
        self.attributes().any(|attribute| attribute.attribute.eq_ignore_ascii_case(name))
    }

    pub fn values(self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let named = self
            .attributes()
            .filter(move |attribute| attribute.attribute.eq_ignore_ascii_case(name));
        named.filter_map(|attribute| attribute.value.as_deref()).map(str::trim)
    }

    fn attributes(self) -> impl Iterator<Item = &'a Attribute> {
        let levels = [&self.media.attributes, &self.session.attributes];
        levels.into_iter().flat_map(|attributes| attributes.iter().take(MAX_ATTRIBUTES))
    }

    /// `None` unless this is a live RTP stream of the kind, with keys if it needs them.
    fn protection(self, kind: &str, local: [u8; 30]) -> Option<Option<Keys>> {
        let keys = self.crypto().map(|(_, suite, remote)| Keys { suite, local, remote });
        match self.media.proto.to_ascii_uppercase().as_str() {
            _ if !self.media.media.eq_ignore_ascii_case(kind) || self.media.port == 0 => None,
            "RTP/AVP" | "RTP/AVPF" => Some(keys),
            "RTP/SAVP" | "RTP/SAVPF" => keys.map(Some),
            _ => None,
        }
    }

    fn remote(self) -> SocketAddr {
        let address = (self.media.connections.first().or(self.session.connection.as_ref()))
            .and_then(|connection| connection.connection_address.parse::<IpAddr>().ok())
            .filter(|address| !address.is_multicast());
        SocketAddr::new(address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), self.media.port)
    }

    fn wants_media(self) -> bool {
        self.directions().1 && !self.remote().ip().is_unspecified()
    }

    fn payload_types(self) -> impl Iterator<Item = u8> {
        self.media
            .fmt
            .split(' ')
            .filter_map(|format| format.parse().ok().filter(|&number| number < 128))
            .take(128)
    }

    fn payload_type(self, name: &str, rate: u32) -> Option<u8> {
        self.payload_types().find(|&number| {
            self.about("rtpmap", number).is_some_and(|encoding| is(encoding, name, rate))
        })
    }

    /// The rest of an attribute that begins with a payload type.
    fn about(self, name: &'a str, payload_type: u8) -> Option<&'a str> {
        let mut values = self.values(name).filter_map(|value| value.split_once(' '));
        values.find(|(number, _)| number.parse() == Ok(payload_type)).map(|(_, rest)| rest)
    }

    fn format(self, payload_type: u8, codecs: &[Codec]) -> Option<Format> {
        let encoding = self.about("rtpmap", payload_type);
        let codec = codecs.iter().copied().find(|&codec| match encoding {
            Some(encoding) => is(encoding, codec.name(), codec.clock_rate()),
            None => !codec.is_amr() && Format::from(codec).payload_type == payload_type,
        })?;
        let mut format = Format { payload_type, ..codec.into() };
        let parameters =
            self.about("fmtp", payload_type).filter(|_| codec.is_amr()).unwrap_or_default();
        for (name, value) in parameters.split(';').filter_map(|parameter| parameter.split_once('='))
        {
            match (name.trim().to_ascii_lowercase().as_str(), value.trim()) {
                ("octet-align", "1") => format.octet_aligned = true,
                ("crc" | "robust-sorting", "1") | ("interleaving", _) => return None,
                ("mode-set", modes) => {
                    let modes = modes
                        .split(',')
                        .filter_map(|mode| mode.trim().parse().ok().filter(|&mode: &u8| mode <= 8));
                    format.modes = modes.fold(0, |set, mode| set | 1 << mode);
                }
                _ => {}
            }
        }
        Some(format)
    }
}

/// Whether an `rtpmap` names this encoding, in one channel.
fn is(encoding: &str, name: &str, rate: u32) -> bool {
    let mut parts = encoding.split('/');
    parts.next().is_some_and(|stated| stated.eq_ignore_ascii_case(name))
        && parts.next().is_none_or(|stated| stated.parse() == Ok(rate))
        && parts.next().is_none_or(|channels| channels == "1")
}

/// Parses only the lines that negotiation needs, tidied, so that a flaw in another costs no call.
pub fn parse(bytes: &[u8]) -> Result<Session, SdpError> {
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
