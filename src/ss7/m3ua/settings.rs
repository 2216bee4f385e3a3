//! The `[[ss7.association]]` table.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;

use crate::base::Networks;
use crate::ss7::PointCode;
use crate::ss7::settings::check_timers;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    #[default]
    Sctp,
    Tcp,
}

/// How the signalling gateway shares traffic among the processes that serve one point code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TrafficMode {
    Override = 1,
    Loadshare = 2,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The signalling gateway's addresses, tried in turn. This end is then an ASP.
    pub connect: Vec<SocketAddr>,
    /// The address to connect from.
    pub bind: Option<SocketAddr>,
    /// Where to wait for an ASP, in place of `connect`.
    pub listen: Option<SocketAddr>,
    /// Who may connect to `listen`.
    pub peers: Networks,
    /// What carries the association.
    pub transport: Protocol,
    /// The destinations that it leads to.
    pub reaches: Vec<PointCode>,
    /// The number by which the signalling gateway knows this end's traffic.
    pub routing_context: Option<u32>,
    /// Whether to register this end's point code as a routing key, and be given a context.
    pub register: bool,
    /// Left to the signalling gateway if absent.
    pub traffic_mode: Option<TrafficMode>,
    /// For a signalling gateway that serves several SS7 networks.
    pub network_appearance: Option<u32>,
    /// For a signalling gateway that tells its ASPs apart by number.
    pub asp_id: Option<u32>,
    /// T(beat). A peer that says nothing for this long after a heartbeat is given up.
    #[serde(with = "crate::base::wait")]
    pub heartbeat: Duration,
    /// T(ack): for a connection, and for the answer to each request.
    #[serde(with = "crate::base::wait")]
    pub acknowledgement: Duration,
    /// Between audits of destinations that are unavailable or restricted.
    #[serde(with = "crate::base::wait")]
    pub audit: Duration,
    /// The longest pause between attempts to connect.
    #[serde(with = "crate::base::wait")]
    pub reconnect: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            connect: Vec::new(),
            bind: None,
            listen: None,
            peers: Networks::default(),
            transport: Protocol::default(),
            reaches: Vec::new(),
            routing_context: None,
            register: false,
            traffic_mode: None,
            network_appearance: None,
            asp_id: None,
            heartbeat: Duration::from_secs(3),
            acknowledgement: Duration::from_secs(2),
            audit: Duration::from_secs(30),
            reconnect: Duration::from_secs(5),
        }
    }
}

impl Settings {
    pub fn validate(&self, allow: &Networks) -> Result<(), String> {
        if self.connect.is_empty() == self.listen.is_none() {
            return Err("give the association either `connect` or `listen`".into());
        }
        if self.listen.is_some() == self.peers.is_empty() {
            return Err("`listen` and `peers` go together; set both or neither".into());
        }
        if self.reaches.is_empty() {
            return Err("the association leads nowhere; list point codes in `reaches`".into());
        }
        if let Some(peer) = self.connect.iter().find(|peer| !allow.contains(peer.ip())) {
            return Err(format!(
                "{} may not be sent to; add it to `allow` in [network]",
                peer.ip()
            ));
        }
        check_timers(&[
            ("heartbeat", self.heartbeat),
            ("acknowledgement", self.acknowledgement),
            ("audit", self.audit),
            ("reconnect", self.reconnect),
        ])
    }
}
