//! What all calls share.

use std::collections::VecDeque;
use std::sync::Arc;

use super::audio::Ports;
use super::context::Errand;
use super::recent::Recent;
use super::routing::{Plan, Route};
use crate::sip::{Endpoint, Uri};
use crate::trunk::Trunks;
use crate::vpc::Vpc;

/// What calls act on.
pub struct Equipment {
    pub sip: Endpoint,
    pub trunks: Trunks,
    pub vpc: Arc<Vpc>,
    pub ports: Box<dyn Ports>,
    pub plan: Arc<Plan>,
    pub errands: VecDeque<Errand>,
    pub rng: fastrand::Rng,
    pub tally: Tally,
    /// New calls are refused, so that the gateway can stop.
    pub is_draining: bool,
    pub recent: Recent,
    /// Configured URIs at which nothing answers OPTIONS.
    pub dead_hops: Vec<Uri>,
}

/// Calls that went through with something missing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub without_key: u64,
    pub without_location: u64,
}

impl Equipment {
    pub fn can_deliver(&self, route: &Route) -> bool {
        let mut groups = route.trunk_groups.iter().filter_map(|name| self.trunks.group_named(name));
        let mut uris =
            route.esinet.iter().chain(&route.alternates).chain(&route.last_routing_option);
        route.is_elsewhere()
            || uris.any(|uri| !self.dead_hops.contains(uri))
            || groups.any(|group| self.trunks.has_idle(group))
    }
}
