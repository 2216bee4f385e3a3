//! Transactions (RFC 3261 section 17, with the Accepted state of RFC 6026).

mod client;
mod server;

use std::collections::VecDeque;
use std::time::Duration;

pub use client::{Clients, Matched};
pub use server::{Key, Servers};

use super::event::count;
use super::{Counters, Flow, TransactionId, Transmit};
use crate::base::Networks;

/// The estimate of a round trip.
pub const T1: Duration = Duration::from_millis(500);
/// The longest gap between retransmissions, except those of an INVITE.
const T2: Duration = Duration::from_secs(4);
/// How long a message may linger in the network.
const T4: Duration = Duration::from_secs(5);
/// 64 times T1: timers B, D, F, H, J, L and M.
pub const TIMEOUT: Duration = Duration::from_secs(32);

/// A transaction runs at most one timer of each kind; its state says which letter that is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Timers B, D, F and H to M.
    Expire(TransactionId),
    /// Timers A, E and G.
    Retransmit(TransactionId),
}

/// How long to wait for duplicates, which a reliable transport does not make.
fn linger(flow: Flow, unreliable: Duration) -> Duration {
    if flow.transport.is_reliable() { Duration::ZERO } else { unreliable }
}

/// The only way out, so that nothing is sent outside the allowed networks.
#[derive(Debug)]
pub struct Wire {
    pub allow: Networks,
    pub counters: Counters,
    queue: VecDeque<Transmit>,
    next_id: u64,
}

impl Wire {
    pub fn new(allow: Networks) -> Self {
        Self { allow, counters: Counters::default(), queue: VecDeque::new(), next_id: 0 }
    }

    pub fn send(&mut self, transmit: Transmit) {
        if self.allow.contains(transmit.flow.remote.ip()) {
            count(&mut self.counters.sent);
            self.queue.push_back(transmit);
        } else {
            count(&mut self.counters.blocked);
        }
    }

    pub fn pop(&mut self) -> Option<Transmit> {
        self.queue.pop_front()
    }

    fn next_id(&mut self) -> TransactionId {
        count(&mut self.next_id);
        TransactionId(self.next_id)
    }
}
