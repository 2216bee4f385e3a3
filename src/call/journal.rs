//! Keeps each call's record while the call lasts, and a moment longer for the release to be signalled.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::CallId;
use super::record::{Failure, Query, Record};
use crate::base::Timers;
use crate::base::ladder::{Actor, Step};
use crate::location::Location;
use crate::sip::Glance;
use crate::trunk::{Seizure, Signal};
use crate::vpc::Access;

const LINGER: Duration = Duration::from_secs(1);
/// For each call. A long one keeps its beginning.
const MAX_STEPS: usize = 100;
const MAX_QUERIES: usize = 32;
const MAX_TEXT: usize = 200;

pub struct Entry {
    began: Instant,
    pub record: Record,
    /// The Call-IDs and circuits by which signalling finds this entry.
    dialogs: Vec<String>,
    seizures: Vec<Seizure>,
}

impl Entry {
    pub fn elapsed(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.began)
    }

    pub fn step(&mut self, now: Instant, from: Actor, to: Actor, text: impl Display) {
        if self.record.steps.len() < MAX_STEPS {
            let mut step = Step::new(self.elapsed(now), from, to, text);
            step.text.truncate(step.text.floor_char_boundary(MAX_TEXT));
            self.record.steps.push(step);
        }
    }

    pub fn place_at(&mut self, location: Option<&Location>) {
        let centre = location.and_then(|location| Some(location.shape.as_ref()?.centre()));
        self.record.position = centre.map(|centre| [centre.latitude(), centre.longitude()]);
        self.record.location = location.map(Location::to_string);
    }

    /// The wall clock is read only here, so a step in it cannot disturb a call's own times.
    fn dated(&self, now: Instant, utc: Timestamp, record: Record) -> Record {
        Record { began: utc.checked_sub(self.elapsed(now)).unwrap_or(utc), ..record }
    }
}

#[derive(Default)]
pub struct Journal {
    entries: BTreeMap<CallId, Entry>,
    by_dialog: HashMap<String, CallId>,
    by_seizure: BTreeMap<Seizure, CallId>,
    closing: Timers<CallId>,
}

impl Journal {
    pub fn open(&mut self, now: Instant, id: CallId, record: Record) {
        self.entries
            .insert(id, Entry { began: now, record, dialogs: Vec::new(), seizures: Vec::new() });
    }

    pub fn entry(&mut self, id: CallId) -> Option<&mut Entry> {
        self.entries.get_mut(&id)
    }

    pub fn follow_dialog(&mut self, id: CallId, call_id: &str) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry
                .record
                .call_id
                .get_or_insert_with(|| call_id[..call_id.floor_char_boundary(MAX_TEXT)].into());
            entry.dialogs.push(call_id.into());
            self.by_dialog.insert(call_id.into(), id);
        }
    }

    pub fn follow_seizure(&mut self, id: CallId, seizure: Seizure) {
        if let Some(entry) =
            self.entries.get_mut(&id).filter(|entry| !entry.seizures.contains(&seizure))
        {
            entry.record.circuit = Some(seizure.slot);
            entry.seizures.push(seizure);
            self.by_seizure.insert(seizure, id);
        }
    }

    /// An outage is reported at once.
    pub fn close(&mut self, now: Instant, id: CallId) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        entry.record.ended_ms = Some(entry.elapsed(now).as_millis() as u64);
        self.closing.start(
            id,
            if entry.record.failure.is_some_and(Failure::is_outage) { now } else { now + LINGER },
        );
    }

    pub fn note_sip(&mut self, now: Instant, message: &[u8], sent: bool) {
        let Some(glance) = Glance::at(message) else { return };
        let Some(entry) =
            self.by_dialog.get(glance.call_id).and_then(|id| self.entries.get_mut(id))
        else {
            return;
        };
        if let Some(status @ 200..) = glance.status.filter(|_| glance.method == "INVITE") {
            entry.record.status.get_or_insert(status);
        }
        let (from, to) =
            if sent { (Actor::Gateway, Actor::Sip) } else { (Actor::Sip, Actor::Gateway) };
        entry.step(now, from, to, glance);
    }

    pub fn note_signal(&mut self, now: Instant, seizure: Seizure, signal: &Signal) {
        if let Some(entry) = self.by_seizure.get(&seizure).and_then(|id| self.entries.get_mut(id)) {
            let (from, to) = if signal.is_sent() {
                (Actor::Gateway, Actor::Router)
            } else {
                (Actor::Router, Actor::Gateway)
            };
            entry.step(now, from, to, signal);
        }
    }

    /// An ESRD is shared, so a query by one is put down only where a single call has it.
    pub fn note_queries(&mut self, queries: Vec<(Instant, Access)>) {
        let mut holders = BTreeMap::new();
        for entry in self.entries.values_mut().filter(|_| !queries.is_empty()) {
            holders
                .entry(entry.record.key)
                .and_modify(|holder| *holder = None)
                .or_insert(Some(entry));
        }
        for (at, Access { key, peer, protocol, found }) in queries {
            if let Some(Some(entry)) = holders.get_mut(&Some(key))
                && entry.record.ali.len() < MAX_QUERIES
            {
                entry.step(
                    at,
                    Actor::Ali,
                    Actor::Gateway,
                    format_args!("{protocol} query from {peer}"),
                );
                entry.step(
                    at,
                    Actor::Gateway,
                    Actor::Ali,
                    if found { "the caller's record" } else { "unknown key" },
                );
                entry.record.ali.push(Query {
                    ms: entry.elapsed(at).as_millis() as u64,
                    protocol: protocol.into(),
                    peer,
                    found,
                });
                entry.record.steps.sort_by_key(|step| step.ms);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.closing.next_deadline()
    }

    pub fn poll_finished(&mut self, now: Instant, utc: Timestamp) -> Option<Record> {
        let id = self.closing.pop_expired(now)?;
        let mut entry = self.entries.remove(&id)?;
        for dialog in &entry.dialogs {
            if self.by_dialog.get(dialog) == Some(&id) {
                self.by_dialog.remove(dialog);
            }
        }
        entry.seizures.iter().for_each(|seizure| _ = self.by_seizure.remove(seizure));
        let record = std::mem::take(&mut entry.record);
        Some(entry.dated(now, utc, record))
    }

    /// The records that are still open and wanted, newest first.
    pub fn snapshot(
        &self,
        now: Instant,
        utc: Timestamp,
        wanted: impl Fn(&Record) -> bool,
    ) -> Vec<Record> {
        let entries = self.entries.values().rev().filter(|entry| wanted(&entry.record));
        entries.map(|entry| entry.dated(now, utc, entry.record.clone())).collect()
    }
}
