//! What an offer and its answer agree.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Negotiated {
    pub audio: Option<AudioParams>,
    pub text: Option<TextParams>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AudioParams {
    /// As the peer states it: check it against the allowed networks before sending. The address is
    /// unspecified if the peer gave a host name or none.
    pub remote: SocketAddr,
    /// The same as `remote` if RTCP shares the port.
    pub rtcp: SocketAddr,
    pub format: Format,
    /// The packet time to send with.
    pub ptime: Duration,
    /// Whether the peer wants audio and has given an address for it.
    pub send: bool,
    /// The payload type of RFC 4733 events, at the codec's clock rate.
    pub events: Option<u8>,
    pub srtp: Option<Keys>,
}

/// Real-time text (RFC 4103).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextParams {
    pub remote: SocketAddr,
    pub t140: u8,
    /// The payload type of redundant packets.
    pub red: Option<u8>,
    pub send: bool,
    pub srtp: Option<Keys>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Codec {
    Pcmu,
    Pcma,
    G722,
    Amr,
    AmrWb,
}

impl Codec {
    pub const ALL: [Self; 5] = [Self::Pcmu, Self::Pcma, Self::G722, Self::AmrWb, Self::Amr];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pcmu => "PCMU",
            Self::Pcma => "PCMA",
            Self::G722 => "G722",
            Self::Amr => "AMR",
            Self::AmrWb => "AMR-WB",
        }
    }

    /// RTP timestamp units in a second. G.722's is 8000 by a historic mistake.
    pub fn clock_rate(self) -> u32 {
        if self == Self::AmrWb { 16_000 } else { 8000 }
    }

    pub fn is_g711(self) -> bool {
        matches!(self, Self::Pcmu | Self::Pcma)
    }

    pub(super) fn is_amr(self) -> bool {
        matches!(self, Self::Amr | Self::AmrWb)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub codec: Codec,
    pub payload_type: u8,
    /// AMR: the framing of RFC 4867.
    pub octet_aligned: bool,
    /// AMR: bit n allows mode n. With none set, all are allowed.
    pub modes: u16,
}

/// As this end offers it.
impl From<Codec> for Format {
    fn from(codec: Codec) -> Self {
        let payload_type = match codec {
            Codec::Pcmu => 0,
            Codec::Pcma => 8,
            Codec::G722 => 9,
            Codec::Amr => 96,
            Codec::AmrWb => 97,
        };
        Self { codec, payload_type, octet_aligned: false, modes: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suite {
    AesCm128Sha1_80,
    AesCm128Sha1_32,
}

/// SRTP master keys, each followed by its salt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Keys {
    pub suite: Suite,
    /// For sending.
    pub local: [u8; 30],
    pub remote: [u8; 30],
}

/// Keys stay out of logs.
impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.suite.fmt(f)
    }
}

impl AudioParams {
    /// Both ways, in 20 ms packets, with no extensions.
    pub fn plain(remote: SocketAddr, codec: Codec) -> Self {
        Self {
            remote,
            rtcp: SocketAddr::new(remote.ip(), remote.port().saturating_add(1)),
            format: codec.into(),
            ptime: Duration::from_millis(20),
            send: true,
            events: None,
            srtp: None,
        }
    }
}
