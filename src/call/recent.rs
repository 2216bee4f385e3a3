//! How to reach the people who called lately, should the PSAP call back.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::dialler::Hop;
use crate::base::{Digits, Number, Timers};
use crate::vpc::{Lease, Vpc};

/// Beyond this many numbers and keys, the oldest are forgotten early.
const MAX_ENTRIES: usize = 20_000;

#[derive(Clone)]
pub struct RecentCaller {
    pub callback: Option<Number>,
    pub hop: Hop,
    pub lease: Option<Lease>,
}

#[derive(Default)]
pub struct Recent {
    callers: BTreeMap<Digits, RecentCaller>,
    expiry: Timers<Digits>,
}

impl Recent {
    /// Under the callback number, and under the key if the call has one of its own.
    pub fn note(&mut self, now: Instant, window: Duration, caller: &RecentCaller) {
        let names = caller
            .callback
            .map(|number| number.digits())
            .into_iter()
            .chain(caller.lease.map(|lease| lease.key.digits()));
        for name in names {
            self.callers.insert(name, caller.clone());
            self.expiry.start(name, now + window);
        }
        self.forget_expired(now);
        while self.callers.len() > MAX_ENTRIES
            && let Some(oldest) = self.expiry.pop_expired(now + window)
        {
            self.callers.remove(&oldest);
        }
    }

    fn forget_expired(&mut self, now: Instant) {
        while let Some(name) = self.expiry.pop_expired(now) {
            self.callers.remove(&name);
        }
    }

    /// Seven digits will do if they fit one caller alone.
    pub fn find(&mut self, now: Instant, called: Digits, vpc: &Vpc) -> Option<RecentCaller> {
        self.forget_expired(now);
        let (name, caller) = if called.len() == 7 {
            let mut fitting = self.callers.iter().filter(|(name, _)| name.last(7) == called);
            fitting.next().filter(|_| fitting.next().is_none())?
        } else {
            self.callers.get_key_value(&called.as_str().parse::<Number>().ok()?.digits())?
        };
        let by_key = caller.lease.filter(|lease| lease.key.digits() == *name);
        let has_moved_on = by_key.is_some_and(|lease| !vpc.is_latest(lease));
        (!has_moved_on).then(|| caller.clone())
    }
}
