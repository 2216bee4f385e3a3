//! RTP on UDP: the range of ports, and the socket that an audio thread reads and writes.

mod leg;
mod port;
mod session;
#[cfg(test)]
mod tests;
mod text;

use std::cell::Cell;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::Deserialize;

use crate::base::Networks;
use leg::Control;
pub use port::CallPorts;

/// The `[media]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The local address that RTP sockets bind.
    pub address: IpAddr,
    /// The address written in SDP, if not `address`: behind NAT, or when binding every address.
    pub advertise: Option<IpAddr>,
    /// Used in place of `address` for callers that signal over IPv6.
    pub ipv6_address: Option<Ipv6Addr>,
    /// The UDP ports to use, such as "20000-29999". Each call takes an even one and the next.
    pub ports: PortRange,
    /// Whether audio is sent to where the caller's comes from, in place of the address in SDP.
    pub latch: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let ports = PortRange { first: 20000, count: 5000 };
        Self {
            address: Ipv4Addr::LOCALHOST.into(),
            advertise: None,
            ipv6_address: None,
            ports,
            latch: true,
        }
    }
}

/// The even ports of a range whose odd neighbours, kept for RTCP, are in it too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct PortRange {
    first: u16,
    count: u16,
}

impl std::str::FromStr for PortRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (first, last) = text.split_once('-')?;
            let first = first.trim().parse::<u16>().ok()?.checked_next_multiple_of(2)?;
            let count = last.trim().parse::<u16>().ok()?.checked_sub(first)?.div_ceil(2);
            (first > 0 && count > 0).then_some(Self { first, count })
        };
        parse().ok_or_else(|| {
            format!("\"{text}\" holds no pair of ports; write a range such as \"20000-29999\"")
        })
    }
}

impl TryFrom<String> for PortRange {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// Hands out ports in turn, so that one call's stragglers do not reach the next.
#[derive(Debug)]
pub struct Ports {
    settings: Settings,
    next: AtomicUsize,
}

impl Ports {
    pub fn new(settings: Settings) -> Self {
        Self { settings, next: AtomicUsize::new(0) }
    }

    /// Binds the next free port, for a call whose audio stays within `allow`.
    pub fn open(&self, allow: &Networks) -> io::Result<Socket> {
        let Settings { address, advertise, ports, latch, .. } = self.settings;
        for _ in 0..ports.count {
            let turn = self.next.fetch_add(1, Relaxed) % usize::from(ports.count);
            let port = ports.first + 2 * turn as u16;
            match bind(address, port).and_then(|udp| Ok((udp, bind(address, port + 1)?))) {
                Ok((udp, rtcp)) => {
                    let advertised = SocketAddr::new(advertise.unwrap_or(address), port);
                    return Ok(Socket {
                        udp,
                        rtcp,
                        advertised,
                        allow: allow.detached(),
                        allowed: Cell::default(),
                        latch,
                    });
                }
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                Err(error) => return Err(error),
            }
        }
        Err(io::Error::new(ErrorKind::AddrInUse, "every RTP port is in use"))
    }
}

fn bind(address: IpAddr, port: u16) -> io::Result<Arc<UdpSocket>> {
    let udp = UdpSocket::bind((address, port))?;
    udp.set_nonblocking(true)?;
    Ok(udp.into())
}

/// A bound pair of ports, free again when its clones and their `Leg`s are dropped.
#[derive(Clone, Debug)]
pub struct Socket {
    udp: Arc<UdpSocket>,
    rtcp: Arc<UdpSocket>,
    advertised: SocketAddr,
    allow: Networks,
    /// The address last found in `allow`, which never changes.
    allowed: Cell<Option<IpAddr>>,
    latch: bool,
}

impl Socket {
    /// The address and port to write in SDP.
    pub fn advertised(&self) -> SocketAddr {
        self.advertised
    }

    fn allows(&self, address: IpAddr) -> bool {
        if self.allowed.get() != Some(address) && self.allow.contains(address) {
            self.allowed.set(Some(address));
        }
        self.allowed.get() == Some(address)
    }
}
