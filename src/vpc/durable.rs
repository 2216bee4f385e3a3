//! What keeps a key with its caller across a restart and between the nodes of a pair.
//!
//! Copies are written behind the calls, so each is out of date. Three rules make that harmless:
//!
//! 1. A key goes to a new caller only once the disk has forgotten the last one.
//! 2. After a restart, the keys that may have been lent since the last write are withheld.
//! 3. The mate's copy of a loan ends before the key can have been lent again.
//!
//! Timers are saved as the time they have left, so the wall clock has no say in any of this.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Caller, KeyKind, Lease, Loan, Observer, Record, Vpc};
use crate::base::{Key, write_lock};
use crate::location::Location;

/// The most keys of one pool that are taken to have been lent between two writes.
const MAX_UNWRITTEN: usize = 32;

/// The ledger at one moment, or how it differs from the last snapshot.
#[derive(Debug, Default)]
pub struct Snapshot {
    pub loans: Vec<Loan>,
    /// `None` if `loans` are all there are. Otherwise they are those that changed, and these ended.
    pub ended: Option<Vec<Lease>>,
    /// Keys that have come back, each with a number that is higher the later it did.
    pub returned: Vec<(Key, u64)>,
}

impl Vpc {
    pub fn observe(&self, observer: Arc<dyn Observer>) {
        write_lock(&self.shelf.observers).push(observer);
    }

    /// Fills a new VPC from disk. Unless the copy `is_current`, any key may have changed hands
    /// since it was written. New leases are numbered above `epoch`.
    pub fn restore(&self, now: Instant, saved: Snapshot, is_current: bool, epoch: u64) {
        let mut ledger = self.ledger();
        let generations = saved.loans.iter().map(|loan| loan.lease.generation);
        ledger.generation =
            generations.chain(saved.returned.iter().map(|&(_, at)| at)).fold(epoch, u64::max);
        ledger.returned = saved.returned.into_iter().collect();
        let rested = now + self.settings.hold_over;
        for loan in saved.loans {
            // A key that was only withheld may have been lent since, without waiting for the disk.
            if is_current && loan.record.is_some() {
                ledger.on_disk.extend(keys_with_callers(std::slice::from_ref(&loan)));
                ledger.put(loan);
            } else if loan.holds_key() {
                let until = loan.until.max(rested);
                ledger.put(Loan { record: None, until, is_released: true, ..loan });
            }
        }
        let pools: Vec<_> = ledger.pools.iter().map(|pool| pool.settings.clone()).collect();
        ledger.set_pools(&pools);
        let doubtful = ledger.pools.iter().flat_map(|pool| {
            let all = pool.free.len();
            pool.free.iter().take(if is_current { all.div_ceil(2).min(MAX_UNWRITTEN) } else { all })
        });
        for key in doubtful.copied().collect::<Vec<_>>() {
            ledger.withhold(key, rested);
        }
    }

    /// Numbers the leases of a VPC that has no past above `epoch`.
    pub fn begin(&self, epoch: u64) {
        self.ledger().generation = epoch;
    }

    /// What to write next. Unless it `is_whole`, its cost follows what changed and not what is lent.
    pub fn snapshot(&self, now: Instant, is_whole: bool) -> Snapshot {
        let mut ledger = self.ledger();
        ledger.expire(now);
        let changed = ledger.changed.replace(BTreeSet::new()).filter(|_| !is_whole);
        let loans: Vec<Loan> = match &changed {
            Some(leases) => {
                leases.iter().filter_map(|lease| ledger.loans.get(lease)).cloned().collect()
            }
            None => ledger.loans.values().cloned().collect(),
        };
        let has_ended = |lease: &Lease| !ledger.loans.contains_key(lease);
        let ended = changed.map(|leases| leases.into_iter().filter(has_ended).collect());
        ledger.on_disk.extend(keys_with_callers(&loans));
        let unsaved = std::mem::take(&mut ledger.unsaved);
        let returned = if is_whole {
            ledger.returned.iter().map(|(&key, &at)| (key, at)).collect()
        } else {
            unsaved.iter().filter_map(|key| Some((*key, *ledger.returned.get(key)?))).collect()
        };
        Snapshot { loans, ended, returned }
    }

    /// A restart would now find the ledger as of this snapshot.
    pub fn saved(&self, snapshot: &Snapshot) {
        let on_disk = &mut self.ledger().on_disk;
        let Some(ended) = &snapshot.ended else {
            *on_disk = keys_with_callers(&snapshot.loans).collect();
            return;
        };
        for lease in ended {
            if on_disk.get(&lease.key) == Some(lease) {
                on_disk.remove(&lease.key);
            }
        }
    }

    /// This node's loans, for its mate, and how long from `now` they are sure not to change hands.
    pub fn vouch(&self, now: Instant) -> (Vec<Loan>, Duration) {
        let mut ledger = self.ledger();
        ledger.expire(now);
        let loans = ledger.loans.values().filter(|loan| loan.record.is_some());
        (loans.cloned().collect(), self.settings.hold_over)
    }

    /// Replaces the copy of the mate's loans. None may last longer than the mate vouched.
    pub fn set_replica(&self, mut loans: Vec<Loan>) {
        let node = self.ledger().node;
        loans.retain(|loan| !loan.holds_key() || !node.is_some_and(|us| us.owns(loan.lease.key)));
        loans.sort_by_key(|loan| loan.lease);
        *write_lock(&self.shelf.replica) = loans.into();
    }
}

fn keys_with_callers(loans: &[Loan]) -> impl Iterator<Item = (Key, Lease)> {
    let loans = loans.iter().filter(|loan| loan.record.is_some() && loan.holds_key());
    loans.map(|loan| (loan.lease.key, loan.lease))
}

/// The loans as a store last wrote them.
#[derive(Debug, Default)]
pub struct Written(BTreeMap<Lease, Loan>);

impl Written {
    /// Takes the snapshot as written, and returns the loans that need writing and the leases that ended.
    pub fn advance(&mut self, now: Instant, snapshot: &Snapshot) -> (Vec<Loan>, Vec<Lease>) {
        let mut ended = snapshot.ended.clone().unwrap_or_else(|| {
            let present: BTreeSet<_> = snapshot.loans.iter().map(|loan| loan.lease).collect();
            self.0.keys().filter(|lease| !present.contains(lease)).copied().collect()
        });
        ended.retain(|lease| self.0.remove(lease).is_some());
        let is_news =
            |loan: &&Loan| !self.0.get(&loan.lease).is_some_and(|old| old.stands_for(now, loan));
        let changed: Vec<Loan> = snapshot.loans.iter().filter(is_news).cloned().collect();
        self.0.extend(changed.iter().map(|loan| (loan.lease, loan.clone())));
        (changed, ended)
    }
}

#[derive(Serialize, Deserialize)]
struct SavedLoan {
    #[serde(flatten)]
    lease: Lease,
    is_released: bool,
    record: Option<SavedRecord>,
}

#[derive(Serialize, Deserialize)]
struct SavedRecord {
    kind: Option<KeyKind>,
    caller: Caller,
    initial: Option<Location>,
    located_at: Timestamp,
    is_updated: bool,
    reference: Option<String>,
}

impl Lease {
    /// Tells apart all the leases that a node has ever given.
    pub fn serial(self) -> i64 {
        self.generation.cast_signed()
    }
}

impl Loan {
    /// A guard timer that has only been renewed a little is not worth a write.
    fn stands_for(&self, now: Instant, newer: &Self) -> bool {
        let slack = (newer.until.saturating_duration_since(now) / 4).min(Duration::from_secs(60));
        self.record.as_ref().map(Arc::as_ptr) == newer.record.as_ref().map(Arc::as_ptr)
            && self.is_released == newer.is_released
            && (self.until..=self.until + slack).contains(&newer.until)
    }

    pub fn millis_left(&self, now: Instant) -> i64 {
        self.until.saturating_duration_since(now).as_millis().try_into().unwrap_or(i64::MAX)
    }

    /// Everything but the timer. `utc` serves only to date the location.
    pub fn to_json(&self, now: Instant, utc: Timestamp) -> String {
        let record = self.record.as_deref().cloned().map(|record| SavedRecord {
            kind: record.kind,
            caller: record.caller,
            initial: record.initial,
            located_at: utc.checked_sub(now.duration_since(record.located_at)).unwrap_or(utc),
            is_updated: record.is_updated,
            reference: record.reference,
        });
        let saved = SavedLoan { lease: self.lease, is_released: self.is_released, record };
        serde_json::to_string(&saved).unwrap_or_default()
    }

    pub fn from_json(now: Instant, utc: Timestamp, json: &str, millis_left: i64) -> Option<Self> {
        let SavedLoan { lease, is_released, record } = serde_json::from_str(json).ok()?;
        let record = record.map(|saved| {
            let age = utc.duration_since(saved.located_at).try_into().unwrap_or_default();
            Arc::new(Record {
                lease,
                kind: saved.kind,
                caller: saved.caller,
                initial: saved.initial,
                located_at: now.checked_sub(age).unwrap_or(now),
                is_updated: saved.is_updated,
                reference: saved.reference,
            })
        });
        let left = Duration::from_millis(millis_left.try_into().unwrap_or(0));
        Some(Self { lease, record, until: now + left, is_released })
    }
}
