//! What a site can change about SIP.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use serde::Deserialize;

use crate::base::{Listen, Networks, TlsFiles};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The addresses and ports to listen on, for both UDP and TCP.
    pub listen: Listen,
    /// SIP over TLS.
    pub tls: Option<TlsSettings>,
    /// The address to write in Via and Contact, if peers do not reach the listening address directly.
    pub advertise: Option<IpAddr>,
    /// Who may send requests.
    pub peers: Networks,
    /// Answer a datagram at the port it came from even if its Via has no `rport`. Turn this off for a
    /// peer that sends from one port and listens on another.
    pub force_rport: bool,
    /// How long an INVITE may go without a final response.
    #[serde(with = "crate::base::wait")]
    pub ring_timeout: Duration,
    /// How long later responses, the answer included, wait for a PRACK.
    #[serde(with = "crate::base::wait")]
    pub prack_timeout: Duration,
    /// How many requests outside a call one address may send each second.
    pub request_rate: NonZeroU32,
    /// How many such requests it may send at once.
    pub request_burst: NonZeroU32,
    /// How many TCP connections peers may hold open at once.
    pub max_connections: usize,
    /// How long a TCP connection may carry nothing.
    #[serde(with = "crate::base::wait")]
    pub idle_timeout: Duration,
    /// How long it may take to open a TCP connection, or to move one message over it.
    #[serde(with = "crate::base::wait")]
    pub message_timeout: Duration,
}

/// The `[sip.tls]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The addresses and ports to listen on.
    pub listen: Listen,
    /// The name that a peer's certificate must bear when this end connects, if not its IP address.
    pub peer_name: Option<String>,
    /// The certificates and the key.
    #[serde(flatten)]
    pub files: TlsFiles,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: SocketAddr::from((Ipv4Addr::LOCALHOST, super::uri::DEFAULT_PORT)).into(),
            tls: None,
            advertise: None,
            peers: Networks::loopback(),
            force_rport: true,
            ring_timeout: Duration::from_secs(15 * 60),
            prack_timeout: Duration::from_secs(2),
            request_rate: const { NonZeroU32::new(2000).unwrap() },
            request_burst: const { NonZeroU32::new(4000).unwrap() },
            max_connections: 512,
            idle_timeout: Duration::from_secs(12 * 60 * 60),
            message_timeout: Duration::from_secs(10),
        }
    }
}
