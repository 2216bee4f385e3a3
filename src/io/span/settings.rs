//! The `[[span]]` table.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};

use esgw_hardware::{DahdiSpan, Mac, PacketSpan, Span, dahdi};
use serde::Deserialize;

use super::Dahdi;
use crate::base::{Slot, SpanId};
use crate::dsp::g711::Law;
use crate::line::Role;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The number by which trunk groups and links refer to the span.
    pub id: SpanId,
    /// T1 or E1.
    #[serde(default)]
    pub line: LineType,
    /// The audio coding, if it is not mu-law on a T1 or A-law on an E1.
    pub law: Option<Law>,
    /// Uses a span of a card.
    pub dahdi: Option<Dahdi>,
    /// Carries the span over UDP.
    pub udp: Option<Udp>,
    /// Carries the span in raw Ethernet frames.
    pub tdmoe: Option<Tdmoe>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LineType {
    #[default]
    T1,
    E1,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Udp {
    /// The address that this end receives on and sends from.
    pub listen: SocketAddr,
    /// The far end. Datagrams from anywhere else are dropped.
    pub peer: SocketAddr,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tdmoe {
    pub interface: String,
    /// The far end's Ethernet address. Frames from anywhere else are dropped.
    #[serde(deserialize_with = "mac")]
    pub peer: Mac,
    /// Tells apart several spans between the same two addresses.
    #[serde(default)]
    pub subaddress: u16,
}

fn mac<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Mac, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("span {id}: {remedy}")]
    Invalid { id: SpanId, remedy: &'static str },
    #[error("span {id}: {error}")]
    Dahdi { id: SpanId, error: dahdi::Error },
    #[error("span {id} cannot listen on {listen}: {error}; {}", listen_remedy(.error))]
    Listen { id: SpanId, listen: SocketAddr, error: io::Error },
    #[error(
        "span {id} cannot use {interface}: {error}; check tdmoe.interface, and grant CAP_NET_RAW"
    )]
    Ethernet { id: SpanId, interface: String, error: io::Error },
}

fn listen_remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::AddrInUse => "stop the program that has the port, or change udp.listen",
        ErrorKind::PermissionDenied => "give udp.listen a port above 1023",
        _ => "set udp.listen to an address of this machine",
    }
}

impl Settings {
    /// The highest timeslot.
    pub fn channels(&self) -> usize {
        match self.line {
            LineType::T1 => 24,
            LineType::E1 => 31,
        }
    }

    pub fn law(&self) -> Law {
        self.law.unwrap_or(match self.line {
            LineType::T1 => Law::Mu,
            LineType::E1 => Law::A,
        })
    }

    /// Finds what is wrong without opening anything.
    pub fn validate(&self) -> Result<(), Error> {
        let invalid = |remedy| Error::Invalid { id: self.id, remedy };
        match (&self.dahdi, &self.udp, &self.tdmoe) {
            (Some(dahdi), None, None) => dahdi.check(self).map_err(invalid),
            (None, _, None) => self.checked_udp().map(drop),
            (None, None, Some(_)) => Ok(()),
            _ => Err(invalid("keep only one of dahdi, udp and tdmoe")),
        }
    }

    pub fn open(&self, roles: &[(Slot, Role)]) -> Result<Box<dyn Span>, Error> {
        if let Some(dahdi) = &self.dahdi {
            return match DahdiSpan::open(dahdi.setup(self, roles)) {
                Ok(span) => Ok(Box::new(span)),
                Err(error) => Err(Error::Dahdi { id: self.id, error }),
            };
        }
        if let Some(Tdmoe { interface, peer, subaddress }) = &self.tdmoe {
            return match PacketSpan::tdmoe(interface, *peer, *subaddress, self.channels()) {
                Ok(span) => Ok(Box::new(span)),
                Err(error) => {
                    Err(Error::Ethernet { id: self.id, interface: interface.clone(), error })
                }
            };
        }
        let Udp { listen, peer } = self.checked_udp()?;
        match UdpSocket::bind(listen)
            .and_then(|socket| PacketSpan::udp(socket, peer, self.channels()))
        {
            Ok(span) => Ok(Box::new(span)),
            Err(error) => Err(Error::Listen { id: self.id, listen, error }),
        }
    }

    fn checked_udp(&self) -> Result<Udp, Error> {
        let remedy = match self.udp {
            None => {
                r#"add udp = { listen = "ADDRESS:PORT", peer = "ADDRESS:PORT" }, or dahdi = {} for a card"#
            }
            Some(Udp { peer, .. }) if peer.ip().is_unspecified() || peer.port() == 0 => {
                "set udp.peer to the far end's own address and port"
            }
            Some(Udp { listen, peer }) if listen.is_ipv4() != peer.is_ipv4() => {
                "make udp.listen and udp.peer both IPv4 or both IPv6"
            }
            Some(Udp { listen, peer }) if listen == peer => {
                "make udp.peer differ from udp.listen, or the span hears only itself"
            }
            Some(udp) => return Ok(udp),
        };
        Err(Error::Invalid { id: self.id, remedy })
    }
}
