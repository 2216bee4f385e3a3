//! The record of one call attempt.

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::identity::Verstat;
use crate::base::ladder::Step;
use crate::base::{Cause, Digits, Key, Number, Slot};
use crate::media::Stats;

/// It is stored as JSON, so a field may be added but never renamed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// Counts from 1 at each start.
    pub id: u64,
    pub began: Timestamp,
    pub kind: Kind,
    pub call_id: Option<String>,
    pub peer: Option<SocketAddr>,
    pub callback: Option<Number>,
    pub verstat: Option<Verstat>,
    pub key: Option<Key>,
    pub route: Option<String>,
    pub zone: Option<String>,
    pub esn: Option<Digits>,
    pub trunk_group: Option<String>,
    pub circuit: Option<Slot>,
    pub location: Option<String>,
    /// Latitude and longitude.
    pub position: Option<[f64; 2]>,
    /// This and the other times count from `began`.
    pub seized_us: Option<u64>,
    pub answered_ms: Option<u64>,
    pub ended_ms: Option<u64>,
    /// The final response to the INVITE.
    pub status: Option<u16>,
    pub cause: Option<Cause>,
    pub failure: Option<Failure>,
    pub rtp: Option<Stats>,
    pub ali: Vec<Query>,
    pub steps: Vec<Step>,
}

impl Record {
    /// Whose callers these are, as nearly as the gateway knows.
    pub fn psap(&self) -> &str {
        self.zone.as_deref().or(self.route.as_deref()).unwrap_or("unrouted")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// The gateway chose the route.
    #[default]
    Emergency,
    Routed,
    Test,
    Redirect,
    Refused,
    FromTrunk,
    Callback,
}

/// ALI asked about the call's key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    pub ms: u64,
    pub protocol: String,
    pub peer: String,
    pub found: bool,
}

macro_rules! failures {
    ($($(#[$doc:meta])* $failure:ident = $name:literal,)*) => {
        /// Every way in which a call can fail.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum Failure {
            $($(#[$doc])* #[serde(rename = $name)] $failure,)*
        }

        impl Failure {
            pub const ALL: &[Self] = &[$(Self::$failure,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$failure => $name,)*
                }
            }
        }
    };
}

failures! {
    /// No circuit of the route could take it: none was idle, or each try failed in a way that
    /// concerns the circuit, such as cause 34 or 41.
    NoTrunk = "no-trunk",
    /// The router released it before the answer, with a cause that no other circuit would change.
    FarEndRefused = "far-end-refused",
    NoRoute = "no-route",
    NoPort = "no-port",
    /// The offer had neither audio nor text that the gateway takes.
    Media = "media",
    NotEmergency = "not-emergency",
    Draining = "draining",
    /// No SIP next hop took it.
    NextHop = "next-hop",
    /// A fault ended it after the answer.
    Dropped = "dropped",
    /// The caller gave up before the answer.
    Abandoned = "abandoned",
    Internal = "internal",
}

impl Failure {
    /// Whether the network let a caller down.
    pub fn is_outage(self) -> bool {
        !matches!(self, Self::NotEmergency | Self::Abandoned)
    }
}
