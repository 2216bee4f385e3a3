//! Narrows a search of the loans to those that may bear a name.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};

use dashmap::DashMap;

use super::{Lease, Record};
use crate::base::Number;

/// What a record is asked for by, besides its key. A record never loses one.
#[derive(Clone, Copy, Hash)]
pub enum Name<'a> {
    Callback(Number),
    CallId(&'a str),
    Reference(&'a str),
}

/// It holds only keyed hashes, so that the time of a search says nothing of a reference.
#[derive(Debug, Default)]
pub struct Index {
    hasher: RandomState,
    leases: DashMap<u64, BTreeSet<Lease>>,
}

impl Index {
    pub fn add(&self, record: &Record) {
        for hash in self.hashes(record) {
            self.leases.entry(hash).or_default().insert(record.lease);
        }
    }

    pub fn remove(&self, record: &Record) {
        for hash in self.hashes(record) {
            self.leases.remove_if_mut(&hash, |_, leases| {
                leases.remove(&record.lease) && leases.is_empty()
            });
        }
    }

    /// Every lease that bears the name, and perhaps others.
    pub fn candidates(&self, name: Name<'_>) -> BTreeSet<Lease> {
        self.leases
            .get(&self.hasher.hash_one(name))
            .map(|leases| leases.clone())
            .unwrap_or_default()
    }

    fn hashes(
        &self,
        Record { caller, reference, .. }: &Record,
    ) -> impl Iterator<Item = u64> + use<> {
        let names = [
            caller.callback.map(Name::Callback),
            caller.call_id.as_deref().map(Name::CallId),
            reference.as_deref().map(Name::Reference),
        ];
        names.map(|name| Some(self.hasher.hash_one(name?))).into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::vpc::Caller;

    #[test]
    fn a_shared_name_lasts_as_long_as_its_last_record() {
        let (index, callback) = (Index::default(), "3125550123".parse().unwrap());
        let [first, second] = [1, 2].map(|generation| {
            let lease = Lease { key: "3125110000".parse().unwrap(), generation };
            let caller = Caller {
                callback: Some(callback),
                call_id: Some(generation.to_string()),
                ..Caller::default()
            };
            Record::new(Instant::now(), lease, None, caller)
        });
        [&first, &second, &first].into_iter().for_each(|record| index.add(record));
        assert_eq!(index.candidates(Name::CallId("1")), [first.lease].into());
        index.remove(&first);
        assert_eq!(index.candidates(Name::Callback(callback)), [second.lease].into());
        index.remove(&second);
        assert!(index.leases.is_empty());
    }
}
