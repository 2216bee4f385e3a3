//! The positioning centre: lends each caller a key, and keeps the caller's data under it.
//!
//! A key is free, then in a call, then held over so that a late query still finds its caller, then
//! free again. No step is ever cut short to serve another call.

pub mod atlas;
mod durable;
mod index;
mod ledger;
mod pool;
mod query;
mod record;
#[cfg(test)]
mod tests;

use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use serde::Deserialize;

use crate::base::{Key, lock};
use crate::location::Location;
pub use durable::{Snapshot, Written};
use ledger::Ledger;
pub use ledger::Loan;
pub use pool::{KeyKind, Level, Node, PoolSettings, PoolStatus};
use query::Shelf;
pub use record::{Access, Caller, Lease, Mobile, Record, Signalled};

/// The most loans at which a call without a key of its own is still filed.
const MAX_LOANS: usize = 100_000;

/// `[vpc]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How long a key keeps answering after its call ends.
    #[serde(with = "crate::base::wait")]
    pub hold_over: Duration,
    /// How long a key is kept for a call that neither ends nor shows any sign of life.
    #[serde(with = "crate::base::wait")]
    pub guard: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { hold_over: Duration::from_secs(60), guard: Duration::from_secs(4 * 3600) }
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the pool has no free key")]
pub struct Exhausted;

/// A store's ear on the VPC. It is called on the call path, so it must not block.
pub trait Observer: Debug + Send + Sync {
    fn changed(&self);
    fn read(&self, _: &Access) {}
}

/// Shared by call control and the ALI front ends.
#[derive(Debug)]
pub struct Vpc {
    settings: Settings,
    ledger: Mutex<Ledger>,
    /// Changed only under the ledger's lock but read without it, so queries never hold up a call.
    shelf: Arc<Shelf>,
}

impl Vpc {
    /// A key that several pools list belongs to the first of them alone.
    pub fn new(settings: &Settings, pools: &[PoolSettings]) -> Self {
        Self::for_node(settings, pools, None)
    }

    /// A node of a pair lends only its own half of every pool.
    pub fn for_node(settings: &Settings, pools: &[PoolSettings], node: Option<Node>) -> Self {
        let shelf = Arc::<Shelf>::default();
        let mut ledger = Ledger::new(shelf.clone(), node);
        ledger.set_pools(pools);
        Self { settings: settings.clone(), ledger: Mutex::new(ledger), shelf }
    }

    /// Replaces the pools. A key in use stays with its caller, even if no pool lists it any more.
    pub fn set_pools(&self, now: Instant, pools: &[PoolSettings]) {
        let mut ledger = self.ledger();
        let shared: Vec<Key> = self.shelf.defaults.iter().map(|entry| *entry.key()).collect();
        ledger.set_pools(pools);
        // Nobody knows when the calls that share a former default key end.
        for key in shared {
            ledger.withhold(key, now + self.settings.guard);
        }
    }

    /// Lends the pool's least recently used key. A pool that does not exist has none.
    pub fn allocate(&self, now: Instant, pool: &str, caller: Caller) -> Result<Lease, Exhausted> {
        let mut ledger = self.ledger();
        ledger.expire(now);
        let (key, kind) = ledger.take(pool).ok_or(Exhausted)?;
        Ok(self.lend(&mut ledger, now, key, Some(kind), caller))
    }

    /// Files a call that ALI knows by ESRD and callback number. `None` without a ten-digit ESRD.
    pub fn keep(&self, now: Instant, caller: Caller) -> Option<Lease> {
        let esrd = caller.esrd?.as_str().parse().ok()?;
        let mut ledger = self.ledger();
        ledger.expire(now);
        (ledger.loans.len() < MAX_LOANS).then(|| self.lend(&mut ledger, now, esrd, None, caller))
    }

    /// The key for calls that find the pool empty, unless it is still some caller's own.
    pub fn default_key(&self, pool: &str) -> Option<Key> {
        let ledger = self.ledger();
        let pool = ledger.pools.iter().find(|each| each.settings.name == pool)?;
        pool.settings.default_key.filter(|key| !self.shelf.holders.contains_key(key))
    }

    /// Replaces the caller's location.
    pub fn update(&self, now: Instant, lease: Lease, location: Location) {
        self.ledger().amend(lease, |loan| {
            if let Some(record) = loan.record.as_mut().map(Arc::make_mut) {
                record.initial.get_or_insert_with(|| location.clone());
                record.caller.location = Some(location);
                record.located_at = now;
                record.is_updated = true;
            }
        });
    }

    /// An unguessable token for [`Self::find_by_reference`], which dies with the record.
    pub fn reference(&self, lease: Lease) -> Option<String> {
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).ok()?;
        self.ledger().amend(lease, |loan| {
            let token = &mut Arc::make_mut(loan.record.as_mut()?).reference;
            Some(token.get_or_insert(format!("{:032x}", u128::from_be_bytes(secret))).clone())
        })?
    }

    /// Restarts the guard timer, to within a hundredth: the call is still up.
    pub fn renew(&self, now: Instant, lease: Lease) {
        let (mut ledger, until) = (self.ledger(), now + self.settings.guard);
        // Calls renew each second, and so small a change is not worth telling the stores.
        let slack = self.settings.guard / 100;
        if ledger
            .loans
            .get(&lease)
            .is_some_and(|loan| !loan.is_released && loan.until + slack <= until)
        {
            ledger.amend(lease, |loan| loan.until = until);
        }
    }

    /// Starts the hold-over: the call has ended.
    pub fn release(&self, now: Instant, lease: Lease) {
        self.ledger().amend(lease, |loan| {
            if !std::mem::replace(&mut loan.is_released, true) {
                loan.until = now + self.settings.hold_over;
            }
        });
    }

    /// Frees at once a key that never reached a trunk, and so can never be asked about.
    pub fn cancel(&self, now: Instant, lease: Lease) {
        let mut ledger = self.ledger();
        ledger.expire(now);
        if ledger.node.is_some() {
            // The mate counts on a whole hold-over between two callers.
            drop(ledger);
            self.release(now, lease);
        } else if ledger.loans.get(&lease).is_some_and(|loan| !loan.is_released) {
            ledger.free(lease);
        }
    }

    /// Whether the key has gone to nobody else since, even if it is free now.
    pub fn is_latest(&self, lease: Lease) -> bool {
        self.ledger().latest.get(&lease.key) == Some(&lease)
    }

    pub fn pools(&self) -> Vec<PoolStatus> {
        self.ledger().status()
    }

    /// Adds to the audit trail, without waiting.
    pub fn note_read(&self, access: Access) {
        self.shelf.observers().iter().for_each(|observer| observer.read(&access));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.ledger().timers.next_deadline()
    }

    pub fn handle_timeout(&self, now: Instant) {
        self.ledger().expire(now);
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    fn lend(
        &self,
        ledger: &mut Ledger,
        now: Instant,
        key: Key,
        kind: Option<KeyKind>,
        caller: Caller,
    ) -> Lease {
        let lease = ledger.next_lease(key);
        ledger.latest.extend(kind.map(|_| (key, lease)));
        let record = Some(Arc::new(Record::new(now, lease, kind, caller)));
        let until = now + self.settings.guard;
        ledger.put(Loan { lease, record, until, is_released: false });
        lease
    }
}
