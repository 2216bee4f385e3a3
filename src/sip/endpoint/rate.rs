//! A token bucket for each peer.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

/// With more peers than this, one is forgotten and starts again with a full bucket.
const MAX_PEERS: usize = 4096;

#[derive(Debug)]
pub struct Buckets {
    /// The time in which one token comes back.
    cost: Duration,
    depth: Duration,
    /// When each peer's bucket will be full again.
    full_at: BTreeMap<IpAddr, Instant>,
}

impl Buckets {
    pub fn new(per_second: NonZeroU32, burst: NonZeroU32) -> Self {
        let cost = Duration::from_secs(1) / per_second.get();
        Self { cost, depth: cost * burst.get(), full_at: BTreeMap::new() }
    }

    /// Takes a token, if there is one.
    pub fn take(&mut self, now: Instant, peer: IpAddr) -> bool {
        if self.full_at.len() >= MAX_PEERS && !self.full_at.contains_key(&peer) {
            self.full_at.pop_first();
        }
        let full_at = self.full_at.entry(peer).or_insert(now);
        let after = now.max(*full_at) + self.cost;
        let granted = after - now <= self.depth;
        if granted {
            *full_at = after;
        }
        granted
    }
}
