//! Finding a caller. Where there is any doubt who is meant, nobody is found.

use std::sync::{Arc, RwLock, RwLockReadGuard};
use std::time::Instant;

use dashmap::DashMap;
use subtle::ConstantTimeEq;

use super::index::{Index, Name};
use super::{Caller, KeyKind, Lease, Loan, Observer, Record, Vpc};
use crate::base::{Digits, Key, Number, read_lock};

/// The ledger's public copy.
#[derive(Debug, Default)]
pub(super) struct Shelf {
    loans: DashMap<Lease, Loan>,
    index: Index,
    pub holders: DashMap<Key, Lease>,
    pub defaults: DashMap<Key, KeyKind>,
    /// The mate's loans in the order of their leases, each cut to the time it is sure to last.
    pub replica: RwLock<Arc<[Loan]>>,
    pub observers: RwLock<Vec<Arc<dyn Observer>>>,
}

impl Shelf {
    pub fn put(&self, loan: Loan) {
        if loan.holds_key() {
            self.holders.insert(loan.lease.key, loan.lease);
        }
        loan.record.iter().for_each(|record| self.index.add(record));
        self.loans.insert(loan.lease, loan);
        self.observers().iter().for_each(|observer| observer.changed());
    }

    pub fn remove(&self, lease: Lease) {
        self.holders.remove_if(&lease.key, |_, &holder| holder == lease);
        if let Some((_, Loan { record: Some(record), .. })) = self.loans.remove(&lease) {
            self.index.remove(&record);
        }
        self.observers().iter().for_each(|observer| observer.changed());
    }

    pub fn observers(&self) -> RwLockReadGuard<'_, Vec<Arc<dyn Observer>>> {
        read_lock(&self.observers)
    }

    fn record(&self, now: Instant, lease: Lease) -> Option<Arc<Record>> {
        self.loans.get(&lease).filter(|loan| now < loan.until)?.record.clone()
    }

    fn replica(&self) -> Arc<[Loan]> {
        read_lock(&self.replica).clone()
    }

    /// This node's loans whose records match, oldest first. Each of them must bear `name`.
    fn own(&self, name: Option<Name<'_>>, matches: impl Fn(&Record) -> bool) -> Vec<Loan> {
        let matching =
            |loan: &Loan| loan.record.as_deref().is_some_and(&matches).then(|| loan.clone());
        let mut loans: Vec<Loan> = match name.map(|name| self.index.candidates(name)) {
            Some(leases) => {
                leases.iter().filter_map(|lease| matching(&*self.loans.get(lease)?)).collect()
            }
            None => self.loans.iter().filter_map(|loan| matching(&loan)).collect(),
        };
        loans.sort_by_key(|loan| loan.lease.generation);
        loans
    }

    /// Either node's current loans whose records match.
    fn search(&self, now: Instant, name: Name<'_>, matches: impl Fn(&Record) -> bool) -> Vec<Loan> {
        let (mut loans, replica) = (self.own(Some(name), &matches), self.replica());
        let mates = replica.iter().filter(|loan| loan.record.as_deref().is_some_and(&matches));
        loans.extend(mates.cloned());
        loans.retain(|loan| now < loan.until);
        loans
    }
}

/// A key in use, for the operator.
#[derive(Debug, serde::Serialize)]
pub struct KeyInUse {
    pub key: Key,
    pub callback: Option<Number>,
    pub is_released: bool,
}

impl Vpc {
    pub fn loans(&self, now: Instant) -> Vec<KeyInUse> {
        let live = self.shelf.loans.iter().filter(|loan| now < loan.until);
        let mut loans: Vec<_> = live
            .map(|loan| KeyInUse {
                key: loan.lease.key,
                callback: loan.record.as_ref().and_then(|record| record.caller.callback),
                is_released: loan.is_released,
            })
            .collect();
        loans.sort_by_key(|loan| loan.key);
        loans
    }

    /// An ESRD alone finds nobody. A default key finds a record with an empty caller.
    pub fn find(&self, now: Instant, key: Key) -> Option<Arc<Record>> {
        if let Some(lease) = self.lease_of(key) {
            return self.shelf.record(now, lease);
        }
        if let Some(kind) = self.shelf.defaults.get(&key) {
            let nobodys = Lease { key, generation: 0 };
            return Some(Arc::new(Record::new(now, nobodys, Some(*kind), Caller::default())));
        }
        let replica = self.shelf.replica();
        let from = replica.partition_point(|loan| loan.lease.key < key);
        let mut loans = replica[from..].iter().take_while(|loan| loan.lease.key == key);
        loans.find(|loan| loan.holds_key() && now < loan.until)?.record.clone()
    }

    /// The record of one call, whether it is filed under a key or under its ESRD.
    pub fn record_of(&self, now: Instant, lease: Lease) -> Option<Arc<Record>> {
        let by_key = self.find(now, lease.key).filter(|record| record.lease == lease);
        by_key.or_else(|| self.shelf.record(now, lease))
    }

    /// `None` if several calls match, unless they are one mobile that has called again.
    pub fn find_by_callback(
        &self,
        now: Instant,
        callback: Number,
        esrd: Option<Digits>,
    ) -> Option<Arc<Record>> {
        let mut loans =
            self.shelf.search(now, Name::Callback(callback), |Record { caller, .. }| {
                caller.callback == Some(callback) && (esrd.is_none() || caller.esrd == esrd)
            });
        // The phones of an office share a number, and so may handsets without a subscription.
        let mut callers = loans.iter().flat_map(|loan| &loan.record).map(|record| &record.caller);
        let is_one_handset = !callback.digits().as_str().starts_with("911")
            && callers.all(|caller| caller.esrd.is_some() || caller.mobile.is_some());
        if loans.len() > 1 && is_one_handset {
            loans.retain(|loan| !loan.is_released);
        }
        let [only] = <[Loan; 1]>::try_from(loans).ok()?;
        only.record
    }

    pub fn find_by_reference(&self, now: Instant, token: &str) -> Option<Arc<Record>> {
        let is_token = |own: &String| own.as_bytes().ct_eq(token.as_bytes()).into();
        let matches = |record: &Record| record.reference.as_ref().is_some_and(is_token);
        self.shelf.search(now, Name::Reference(token), matches).pop()?.record
    }

    /// The lease on a key that this node has lent.
    pub fn lease_of(&self, key: Key) -> Option<Lease> {
        self.shelf.holders.get(&key).map(|lease| *lease)
    }

    /// The latest lease of a call that has not ended.
    pub fn lease_for_call(&self, call_id: &str) -> Option<Lease> {
        let loans = self.shelf.own(Some(Name::CallId(call_id)), |record| {
            record.caller.call_id.as_deref() == Some(call_id)
        });
        loans.iter().rfind(|loan| !loan.is_released).map(|loan| loan.lease)
    }

    /// The calls of a handset. Where both sides know the IMEI, it decides.
    pub fn leases_of_mobile(&self, number: Option<Number>, imei: Option<Digits>) -> Vec<Lease> {
        // The fifteenth digit is a check digit or a spare.
        let is_same = |a: Digits, b: Digits| a.values().take(14).eq(b.values().take(14));
        let name = number.filter(|_| imei.is_none()).map(Name::Callback);
        let loans = self.shelf.own(name, |Record { caller, .. }| {
            match imei.zip(caller.mobile.and_then(|mobile| mobile.imei)) {
                Some((asked, own)) => is_same(asked, own),
                None => number.is_some() && caller.callback == number,
            }
        });
        loans.iter().map(|loan| loan.lease).collect()
    }
}
