//! The positioning centre: lends each caller a key, and keeps the caller's data under it.
//!
//! A key is free, then in a call, then held over so that a late query still finds its caller, then
//! free again. No step is ever cut short to serve another call.

pub mod atlas;
mod pool;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use serde::Deserialize;

use crate::base::{Digits, Key, Number, Timers};
use crate::location::{Details, Location};
use pool::Pool;
pub use pool::{PoolSettings, PoolStatus};

/// `[vpc]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How long a key keeps answering after its call ends.
    #[serde(with = "humantime_serde")]
    pub hold_over: Duration,
    /// How long a key is kept for a call that neither ends nor shows any sign of life.
    #[serde(with = "humantime_serde")]
    pub guard: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { hold_over: Duration::from_secs(60), guard: Duration::from_secs(4 * 3600) }
    }
}

/// What ALI may learn about a caller.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Caller {
    pub callback: Option<Number>,
    pub location: Option<Location>,
    /// Names the cell sector of a mobile call.
    pub esrd: Option<Digits>,
    /// The emergency service number of the caller's zone.
    pub esn: Option<Digits>,
    pub details: Details,
    pub mobile: Option<Mobile>,
    /// The SIP Call-ID.
    pub call_id: Option<String>,
}

/// How a location server knows a handset, beside its number.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Mobile {
    pub imei: Option<Digits>,
    pub imsi: Option<Digits>,
}

/// What waits under a key. An update replaces the record, so a reader never sees half of one.
#[derive(Clone, Debug)]
pub struct Record {
    pub caller: Caller,
    /// When the location reached the VPC.
    pub located_at: Instant,
    /// Whether the location has been replaced since the call began.
    pub is_updated: bool,
}

/// One call's claim on a key. Once the key is free again, the lease has no effect on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    pub key: Key,
    generation: u64,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the pool has no free key")]
pub struct Exhausted;

/// Shared by call control and the ALI front ends.
#[derive(Debug)]
pub struct Vpc {
    settings: Settings,
    ledger: Mutex<Ledger>,
    /// Changed only under the ledger's lock but read without it, so queries never hold up a call.
    published: DashMap<Key, Published>,
}

#[derive(Debug)]
struct Published {
    record: Arc<Record>,
    until: Instant,
}

#[derive(Debug, Default)]
struct Ledger {
    pools: Vec<Pool>,
    loans: BTreeMap<Key, Loan>,
    /// The guard timer of a key in a call, or the hold-over timer of a released one.
    timers: Timers<Key>,
    generation: u64,
}

#[derive(Clone, Copy, Debug)]
struct Loan {
    pool: usize,
    generation: u64,
    is_released: bool,
}

impl Ledger {
    fn loan(&self, lease: Lease) -> Option<Loan> {
        self.loans.get(&lease.key).copied().filter(|loan| loan.generation == lease.generation)
    }

    fn loan_in_call(&self, lease: Lease) -> Option<Loan> {
        self.loan(lease).filter(|loan| !loan.is_released)
    }
}

impl Vpc {
    /// A key that several pools list belongs to the first of them alone.
    pub fn new(settings: &Settings, pools: &[PoolSettings]) -> Self {
        let mut seen = BTreeSet::new();
        let pool = |pool: &PoolSettings| {
            let free: VecDeque<_> = pool.keys.keys().filter(|&key| seen.insert(key)).collect();
            Pool { name: pool.name.clone(), size: free.len(), free, held_over: 0 }
        };
        let ledger = Ledger { pools: pools.iter().map(pool).collect(), ..Ledger::default() };
        Self { settings: settings.clone(), ledger: Mutex::new(ledger), published: DashMap::new() }
    }

    /// Lends the pool's least recently used key. A pool that does not exist has none.
    pub fn allocate(&self, now: Instant, pool: &str, caller: Caller) -> Result<Lease, Exhausted> {
        let mut ledger = self.ledger();
        self.expire(&mut ledger, now);
        let pool = ledger.pools.iter().position(|each| each.name == pool).ok_or(Exhausted)?;
        let key = ledger.pools[pool].free.pop_front().ok_or(Exhausted)?;
        let generation = ledger.generation.wrapping_add(1);
        ledger.generation = generation;
        ledger.loans.insert(key, Loan { pool, generation, is_released: false });
        let until = deadline(now, self.settings.guard);
        ledger.timers.start(key, until);
        let record = Arc::new(Record { caller, located_at: now, is_updated: false });
        self.published.insert(key, Published { record, until });
        Ok(Lease { key, generation })
    }

    /// Replaces the caller's location.
    pub fn update(&self, now: Instant, lease: Lease, location: Location) {
        let ledger = self.ledger();
        if ledger.loan(lease).is_some()
            && let Some(mut published) = self.published.get_mut(&lease.key)
        {
            let record = Arc::make_mut(&mut published.record);
            record.caller.location = Some(location);
            record.located_at = now;
            record.is_updated = true;
        }
    }

    /// Restarts the guard timer: the call is still up.
    pub fn renew(&self, now: Instant, lease: Lease) {
        let mut ledger = self.ledger();
        if ledger.loan_in_call(lease).is_some() {
            self.keep(&mut ledger, lease.key, deadline(now, self.settings.guard));
        }
    }

    /// Starts the hold-over: the call has ended.
    pub fn release(&self, now: Instant, lease: Lease) {
        let mut ledger = self.ledger();
        if let Some(loan) = ledger.loan_in_call(lease) {
            ledger.loans.insert(lease.key, Loan { is_released: true, ..loan });
            ledger.pools[loan.pool].held_over += 1;
            self.keep(&mut ledger, lease.key, deadline(now, self.settings.hold_over));
        }
    }

    /// Frees at once a key that never reached a trunk, and so can never be asked about.
    pub fn cancel(&self, now: Instant, lease: Lease) {
        let mut ledger = self.ledger();
        self.expire(&mut ledger, now);
        if ledger.loan_in_call(lease).is_some() {
            self.free(&mut ledger, lease.key);
        }
    }

    pub fn find(&self, now: Instant, key: Key) -> Option<Arc<Record>> {
        let published = self.published.get(&key)?;
        (now < published.until).then(|| published.record.clone())
    }

    pub fn pools(&self) -> Vec<PoolStatus> {
        self.ledger().pools.iter().map(Pool::status).collect()
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.ledger().timers.next_deadline()
    }

    pub fn handle_timeout(&self, now: Instant) {
        self.expire(&mut self.ledger(), now);
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        // One call's panic must not deny keys to all later calls.
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, ledger: &mut Ledger, key: Key, until: Instant) {
        ledger.timers.start(key, until);
        if let Some(mut published) = self.published.get_mut(&key) {
            published.until = until;
        }
    }

    fn expire(&self, ledger: &mut Ledger, now: Instant) {
        while let Some(key) = ledger.timers.pop_expired(now) {
            if ledger.loans.get(&key).is_some_and(|loan| !loan.is_released) {
                tracing::warn!(%key, "the guard timer freed a key that no call released");
            }
            self.free(ledger, key);
        }
    }

    fn free(&self, ledger: &mut Ledger, key: Key) {
        self.published.remove(&key);
        ledger.timers.stop(key);
        if let Some(loan) = ledger.loans.remove(&key) {
            let pool = &mut ledger.pools[loan.pool];
            pool.held_over -= usize::from(loan.is_released);
            pool.free.push_back(key);
        }
    }
}

/// Caps a configured wait at a year, because `Instant` panics on overflow.
fn deadline(now: Instant, wait: Duration) -> Instant {
    now + wait.min(Duration::from_secs(365 * 24 * 3600))
}
