//! Which key is whose, and in what order the free ones go.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use super::pool::{Level, Pool};
use super::query::Shelf;
use super::{KeyKind, Lease, MAX_LOANS, Node, PoolSettings, PoolStatus, Record};
use crate::base::{Key, Timers};

/// A key that is not free, or a call filed under its ESRD.
#[derive(Clone, Debug)]
pub struct Loan {
    pub lease: Lease,
    /// `None` for a key that is withheld because its caller is unknown.
    pub record: Option<Arc<Record>>,
    /// The end of the guard timer, or of the hold-over once released.
    pub until: Instant,
    pub is_released: bool,
}

impl Loan {
    /// Whether the key is this call's alone, as an ESRD is not.
    pub(super) fn holds_key(&self) -> bool {
        self.record.as_ref().is_none_or(|record| record.kind.is_some())
    }
}

#[derive(Debug, Default)]
pub(super) struct Ledger {
    /// The last lease of each key that has been lent.
    pub latest: BTreeMap<Key, Lease>,
    shelf: Arc<Shelf>,
    pub node: Option<Node>,
    pub pools: Vec<Pool>,
    pub loans: BTreeMap<Lease, Loan>,
    pub timers: Timers<Lease>,
    /// Counts both loans and returns.
    pub generation: u64,
    /// The generation at which each key last came back.
    pub returned: BTreeMap<Key, u64>,
    /// The keys that came back since the last snapshot.
    pub unsaved: BTreeSet<Key>,
    /// The loans made, changed or ended since then. `None` if the next snapshot must be whole.
    pub changed: Option<BTreeSet<Lease>>,
    /// Keys for which a restart might find a caller on disk. None goes to a new caller.
    pub on_disk: BTreeMap<Key, Lease>,
}

impl Ledger {
    pub fn new(shelf: Arc<Shelf>, node: Option<Node>) -> Self {
        Self { shelf, node, ..Self::default() }
    }

    pub fn set_pools(&mut self, pools: &[PoolSettings]) {
        let defaults: BTreeMap<_, _> =
            pools.iter().filter_map(|pool| Some((pool.default_key?, pool.kind))).collect();
        self.shelf.defaults.retain(|key, _| defaults.contains_key(key));
        for (&key, &kind) in &defaults {
            self.shelf.defaults.insert(key, kind);
        }
        let mut seen = BTreeSet::new();
        let pool = |settings: &PoolSettings| {
            let keys = settings.keys.keys().filter(|&key| self.may_lend(key) && seen.insert(key));
            let mut free: Vec<Key> = keys.collect();
            let size = free.len();
            free.retain(|key| !self.shelf.holders.contains_key(key));
            free.sort_by_key(|key| self.returned.get(key));
            Pool { settings: settings.clone(), free: free.into(), size, level: Level::Normal }
        };
        self.pools = pools.iter().map(pool).collect();
        self.pools.iter_mut().for_each(Pool::gauge);
    }

    pub fn status(&self) -> Vec<PoolStatus> {
        let mut held_over = vec![0; self.pools.len()];
        let released = self.loans.values().filter(|loan| loan.is_released && loan.holds_key());
        for pool in released.filter_map(|loan| self.pool_of(loan.lease.key)) {
            held_over[pool] += 1;
        }
        let status = |(pool, held_over): (&Pool, usize)| PoolStatus {
            name: pool.settings.name.clone(),
            free: pool.free.len(),
            in_call: pool.size - pool.free.len() - held_over,
            held_over,
            level: pool.level,
        };
        self.pools.iter().zip(held_over).map(status).collect()
    }

    /// Takes the pool's least recently used key off its free list.
    pub fn take(&mut self, pool: &str) -> Option<(Key, KeyKind)> {
        let pool = self.pools.iter_mut().find(|each| each.settings.name == pool)?;
        let place = pool.free.iter().position(|key| !self.on_disk.contains_key(key))?;
        let key = pool.free.remove(place)?;
        pool.gauge();
        Some((key, pool.settings.kind))
    }

    /// Keeps a key from all callers for a while, if it is free.
    pub fn withhold(&mut self, key: Key, until: Instant) {
        let Some(pool) = self.pool_of(key).map(|pool| &mut self.pools[pool]) else { return };
        if let Some(place) = pool.free.iter().position(|&free| free == key) {
            pool.free.remove(place);
            pool.gauge();
            let lease = self.next_lease(key);
            self.put(Loan { lease, record: None, until, is_released: true });
        }
    }

    pub fn next_lease(&mut self, key: Key) -> Lease {
        self.generation = self.generation.wrapping_add(1);
        Lease { key, generation: self.generation }
    }

    pub fn put(&mut self, loan: Loan) {
        self.note_change(loan.lease);
        self.timers.start(loan.lease, loan.until);
        self.shelf.put(loan.clone());
        self.loans.insert(loan.lease, loan);
    }

    /// Changes a loan, unless it has ended.
    pub fn amend<T>(&mut self, lease: Lease, change: impl FnOnce(&mut Loan) -> T) -> Option<T> {
        let mut loan = self.loans.get(&lease)?.clone();
        let outcome = change(&mut loan);
        self.put(loan);
        Some(outcome)
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some(lease) = self.timers.pop_expired(now) {
            if self.loans.get(&lease).is_some_and(|loan| !loan.is_released) {
                tracing::warn!(key = %lease.key, "the guard timer freed a key that no call released");
            }
            self.free(lease);
        }
    }

    pub fn free(&mut self, lease: Lease) {
        let Some(loan) = self.loans.remove(&lease) else { return };
        self.note_change(lease);
        self.timers.stop(lease);
        self.shelf.remove(lease);
        if loan.holds_key() {
            self.generation = self.generation.wrapping_add(1);
            self.returned.insert(lease.key, self.generation);
            self.unsaved.insert(lease.key);
            if let Some(pool) = self.pool_of(lease.key) {
                self.pools[pool].free.push_back(lease.key);
                self.pools[pool].gauge();
            }
        }
    }

    fn note_change(&mut self, lease: Lease) {
        if let Some(changed) = &mut self.changed {
            changed.insert(lease);
        }
        // A store that is this far behind has failed, and starts again from a whole snapshot.
        self.changed.take_if(|changed| changed.len() > MAX_LOANS);
    }

    fn may_lend(&self, key: Key) -> bool {
        self.node.is_none_or(|node| node.owns(key)) && !self.shelf.defaults.contains_key(&key)
    }

    fn pool_of(&self, key: Key) -> Option<usize> {
        let pool = self.pools.iter().position(|pool| pool.settings.keys.contains(key));
        pool.filter(|_| self.may_lend(key))
    }
}
