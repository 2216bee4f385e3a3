//! M3UA (RFC 4666): MTP's service over IP, through one or more associations.
//!
//! An association that connects plays the application server process (ASP). One that listens
//! answers as a signalling gateway would, for its own point code alone.

mod asp;
mod association;
mod message;
mod server;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::net::SocketAddr;
use std::time::Instant;

use bytes::Bytes;
use serde::Serialize;

use self::association::Association;
pub use self::settings::{Protocol, Settings};
use super::transport::{Counters, Event, RouteState, count};
use super::{Msu, Network, PointCode, Variant};
use crate::base::earliest;

/// An association's place in the configuration, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Id(pub usize);

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    /// A connection was made or accepted, in place of any other.
    Connected,
    /// The next octets, wherever they begin and end.
    Received(Bytes),
    /// The connection ended, or could not be made.
    Closed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    Connect(SocketAddr),
    /// One message, and its SCTP stream.
    Send {
        stream: u16,
        message: Bytes,
    },
    Close,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Closed,
    Connecting,
    /// Connected, with the ASP not yet up.
    Down,
    Registering,
    Inactive,
    /// Another ASP has taken the traffic.
    Standby,
    Active,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
pub enum Failure {
    #[error("the connection was refused or lost")]
    Connection,
    #[error("the peer does not answer")]
    Silence,
    #[error("the peer does not speak M3UA version 1")]
    Framing,
    #[error("the peer reports error {0:#04x}; check routing context and traffic mode")]
    Error(u32),
    #[error("the peer refuses the routing key with status {0}")]
    Registration(u32),
    #[error("the peer withdrew the traffic")]
    Withdrawn,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Status {
    pub id: Id,
    /// The address last connected to, or the one listened on.
    pub address: Option<SocketAddr>,
    pub state: State,
    pub routing_context: Option<u32>,
    pub last_failure: Option<Failure>,
}

/// This signalling point, and what its associations have to say.
struct Node {
    point_code: PointCode,
    variant: Variant,
    network: Network,
    outputs: VecDeque<(Id, Output)>,
    events: VecDeque<Event>,
    counters: Counters,
}

pub struct M3ua {
    node: Node,
    associations: Vec<Association>,
    /// How many associations lead to each destination now.
    paths: BTreeMap<PointCode, usize>,
}

impl M3ua {
    pub fn new(now: Instant, settings: &super::Settings) -> Self {
        let associations = settings.associations.iter().enumerate();
        Self {
            node: Node {
                point_code: settings.point_code,
                variant: settings.variant,
                network: settings.network,
                outputs: VecDeque::new(),
                events: VecDeque::new(),
                counters: Counters::default(),
            },
            associations: associations
                .map(|(index, own)| Association::new(now, Id(index), own))
                .collect(),
            paths: settings.destinations().map(|destination| (destination, 0)).collect(),
        }
    }

    pub fn associations(&self) -> impl Iterator<Item = Status> {
        self.associations.iter().map(Association::status)
    }

    pub fn paths(&self, destination: PointCode) -> usize {
        self.paths.get(&destination).copied().unwrap_or(0)
    }

    pub fn counters(&self) -> Counters {
        self.node.counters
    }

    /// A selection value keeps to its own association while that is as good as any.
    pub fn send(&mut self, msu: &Msu) {
        let routes = self.associations.iter().filter_map(|via| Some((via, via.route(msu.dpc)?)));
        let (sls, total) = (usize::from(msu.sls), routes.clone().count());
        let nearest =
            routes.enumerate().min_by_key(|&(at, (_, state))| (state, (at + sls) % total));
        match nearest {
            Some((_, (via, RouteState::Allowed | RouteState::Restricted))) => {
                via.transfer(&mut self.node, msu)
            }
            _ => count(&mut self.node.counters.lost, 1),
        }
    }

    pub fn handle_input(&mut self, now: Instant, id: Id, input: Input) {
        let Some(association) = self.associations.get_mut(id.0) else { return };
        association.handle_input(now, &mut self.node, input);
        // Message by message, so that a destination resumes before its traffic is passed up.
        while self.associations[id.0].handle_next(now, &mut self.node) {
            self.count_paths();
        }
        self.count_paths();
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        for association in &mut self.associations {
            association.handle_timeout(now, &mut self.node);
        }
        self.count_paths();
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest(self.associations.iter().map(|association| association.timers.next_deadline()))
    }

    pub fn poll_output(&mut self) -> Option<(Id, Output)> {
        self.node.outputs.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.node.events.pop_front()
    }

    fn count_paths(&mut self) {
        for (&destination, paths) in &mut self.paths {
            let routes = self.associations.iter().filter_map(|via| via.route(destination));
            let usable = routes.filter(|&state| state != RouteState::Prohibited).count();
            self.node.events.extend(Event::of_paths(destination, *paths, usable));
            *paths = usable;
        }
    }
}
