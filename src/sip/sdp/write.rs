//! Writes this end's side of one stream.

use std::fmt::{self, Write};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::read::{SUITES, Section};
use super::{Format, Suite};

#[derive(Clone, Debug)]
pub enum Stream {
    Audio {
        carriage: Carriage,
        formats: Vec<Format>,
        events: Option<u8>,
        ptime: Duration,
    },
    Text {
        carriage: Carriage,
        t140: u8,
        red: Option<u8>,
    },
    /// The `m=` line that declines it.
    Declined(String),
}

/// What audio and text have in common.
#[derive(Clone, Debug)]
pub struct Carriage {
    port: u16,
    proto: String,
    pub direction: &'static str,
    crypto: Option<(u32, Suite, [u8; 30])>,
    /// Further attributes, each on a whole line.
    extra: String,
}

impl Carriage {
    pub fn offering(port: u16) -> Self {
        Self {
            port,
            proto: "RTP/AVP".into(),
            direction: "sendrecv",
            crypto: None,
            extra: String::new(),
        }
    }

    pub fn answering(offer: Section<'_>, port: u16, key: [u8; 30]) -> Self {
        let direction = match offer.directions() {
            (true, true) => "sendrecv",
            (true, false) => "recvonly",
            (false, true) => "sendonly",
            (false, false) => "inactive",
        };
        let mut extra = String::new();
        extra.extend(offer.values("mid").take(1).map(|mid| format!("a=mid:{mid}\r\n")));
        if offer.has("rtcp-mux") && offer.media.media.eq_ignore_ascii_case("audio") {
            extra.push_str("a=rtcp-mux\r\n");
        }
        if let Some(is_reserved) = offer.is_reserved() {
            // A gateway has nothing to reserve, so its own segment is always ready.
            let (remote, confirm) = if is_reserved {
                ("sendrecv", "")
            } else {
                ("none", "a=conf:qos remote sendrecv\r\n")
            };
            let _ = write!(
                extra,
                "a=curr:qos local sendrecv\r\na=curr:qos remote {remote}\r\n\
                 a=des:qos mandatory local sendrecv\r\na=des:qos mandatory remote sendrecv\r\n{confirm}"
            );
        }
        let crypto = offer.crypto().map(|(tag, suite, _)| (tag, suite, key));
        Self { port, proto: offer.media.proto.clone(), direction, crypto, extra }
    }

    fn write_head(
        &self,
        f: &mut fmt::Formatter<'_>,
        kind: &str,
        types: impl Iterator<Item = u8>,
    ) -> fmt::Result {
        let types: String = types.map(|number| format!(" {number}")).collect();
        write!(f, "m={kind} {} {}{types}\r\n", self.port, self.proto)
    }

    fn write_tail(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((tag, suite, key)) = self.crypto
            && let Some((_, name)) = SUITES.iter().find(|(known, _)| *known == suite)
        {
            write!(f, "a=crypto:{tag} {name} inline:{}\r\n", BASE64_STANDARD.encode(key))?;
        }
        write!(f, "{}a={}\r\n", self.extra, self.direction)
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Audio { carriage, formats, events, ptime } => {
                carriage.write_head(
                    f,
                    "audio",
                    formats.iter().map(|format| format.payload_type).chain(*events),
                )?;
                formats.iter().try_for_each(|format| write_format(f, format))?;
                if let (Some(events), Some(format)) = (events, formats.first()) {
                    let rate = format.codec.clock_rate();
                    write!(
                        f,
                        "a=rtpmap:{events} telephone-event/{rate}\r\na=fmtp:{events} 0-16\r\n"
                    )?;
                }
                write!(f, "a=ptime:{}\r\n", ptime.as_millis())?;
                carriage.write_tail(f)
            }
            Self::Text { carriage, t140, red } => {
                carriage.write_head(f, "text", red.iter().copied().chain([*t140]))?;
                if let Some(red) = red {
                    write!(f, "a=rtpmap:{red} red/1000\r\na=fmtp:{red} {t140}/{t140}/{t140}\r\n")?;
                }
                write!(f, "a=rtpmap:{t140} t140/1000\r\n")?;
                carriage.write_tail(f)
            }
            Self::Declined(line) => f.write_str(line),
        }
    }
}

fn write_format(f: &mut fmt::Formatter<'_>, format: &Format) -> fmt::Result {
    let Format { codec, payload_type, octet_aligned, modes } = *format;
    write!(f, "a=rtpmap:{payload_type} {}/{}\r\n", codec.name(), codec.clock_rate())?;
    if codec.is_amr() {
        let modes: Vec<_> =
            (0..=8).filter(|mode| modes >> mode & 1 == 1).map(|mode| mode.to_string()).collect();
        let mode_set = if modes.is_empty() {
            String::new()
        } else {
            format!("; mode-set={}", modes.join(","))
        };
        write!(f, "a=fmtp:{payload_type} octet-align={}{mode_set}\r\n", u8::from(octet_aligned))?;
    }
    Ok(())
}
