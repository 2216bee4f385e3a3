//! The outage report: who could not get through, and whether they later did.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use jiff::Timestamp;
use serde::Serialize;

use crate::base::Number;
use crate::call::{Failure, Kind, Record};

/// One attempt that the network failed.
#[derive(Debug, Serialize)]
pub struct Missed {
    pub psap: String,
    pub began: Timestamp,
    pub id: u64,
    pub callback: Option<Number>,
    pub failure: Failure,
    /// When the same number next made a call that was answered and not dropped.
    pub got_through: Option<Timestamp>,
    pub location: Option<String>,
}

/// Takes records in any order.
#[derive(Debug)]
pub struct Outage {
    until: Timestamp,
    missed: Vec<Missed>,
    answered: BTreeMap<String, BTreeSet<Timestamp>>,
}

impl Outage {
    /// Calls from `until` on count only as callers getting through.
    pub fn new(until: Timestamp) -> Self {
        Self { until, missed: Vec::new(), answered: BTreeMap::new() }
    }

    pub fn add(&mut self, call: Record) {
        if matches!(call.kind, Kind::Test | Kind::Callback) {
            return;
        }
        match call.failure.filter(|failure| failure.is_outage()) {
            Some(failure) if call.began < self.until => self.missed.push(Missed {
                psap: call.psap().into(),
                began: call.began,
                id: call.id,
                callback: call.callback,
                failure,
                got_through: None,
                location: call.location,
            }),
            None if call.answered_ms.is_some() => {
                if let Some(caller) = call.callback.as_ref().and_then(caller) {
                    self.answered.entry(caller).or_default().insert(call.began);
                }
            }
            _ => {}
        }
    }

    /// By PSAP, then by time.
    pub fn finish(mut self) -> Vec<Missed> {
        for missed in &mut self.missed {
            let times = missed.callback.as_ref().and_then(|n| self.answered.get(&caller(n)?));
            let later = (Excluded(missed.began), Unbounded);
            missed.got_through = times.and_then(|times| times.range(later).next()).copied();
        }
        self.missed.sort_by(|a, b| (&a.psap, a.began).cmp(&(&b.psap, b.began)));
        self.missed
    }
}

/// `None` for the stand-ins that many phones share: one getting through says nothing of another.
fn caller(number: &Number) -> Option<String> {
    let is_shared = ["911", "000"].iter().any(|start| number.digits().as_str().starts_with(start));
    (!is_shared).then(|| number.to_string())
}
