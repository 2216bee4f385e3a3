//! Alarms, raised and cleared from successive snapshots and from finished calls.

mod faults;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use jiff::Timestamp;
use serde::Serialize;

use self::faults::{Fault, History};
pub use self::settings::Settings;
use super::Status;
use crate::ali::Now;
use crate::base::Number;
use crate::call::Record;
use crate::call::routing::Route;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    /// Calls are being lost.
    Critical,
    /// Calls go through, but without a location or without a spare.
    Major,
    Minor,
}

impl Severity {
    pub const ALL: [Self; 3] = [Self::Critical, Self::Major, Self::Minor];

    pub fn name(self) -> &'static str {
        match self {
            Self::Critical => "critical",
            Self::Major => "major",
            Self::Minor => "minor",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Alarm {
    pub name: &'static str,
    pub subject: String,
    pub severity: Severity,
    pub since: Timestamp,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    Raised,
    /// Another call has failed while the alarm stands.
    Repeated,
    Cleared,
}

/// What the log and the webhook are told.
#[derive(Clone, Debug, Serialize)]
pub struct Notice {
    pub event: Event,
    pub at: Timestamp,
    #[serde(flatten)]
    pub alarm: Alarm,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback: Option<Number>,
}

/// A fault that has been seen lately, whether or not it has lasted long enough to be raised.
struct Entry {
    alarm: Alarm,
    first_seen: Instant,
    clears_at: Instant,
    is_raised: bool,
}

pub struct Alarms {
    began: Instant,
    entries: BTreeMap<(&'static str, String), Entry>,
    history: History,
    notices: VecDeque<Notice>,
}

impl Alarms {
    pub fn new(now: Instant) -> Self {
        let (entries, history, notices) = Default::default();
        Self { began: now, entries, history, notices }
    }

    /// The alarms that stand, worst first.
    pub fn raised(&self) -> Vec<Alarm> {
        let raised = self.entries.values().filter(|entry| entry.is_raised);
        let mut alarms: Vec<_> = raised.map(|entry| entry.alarm.clone()).collect();
        alarms.sort_by_key(|alarm| alarm.severity);
        alarms
    }

    pub fn handle_status(
        &mut self,
        now: Now,
        settings: &Settings,
        routes: &[Route],
        status: &Status,
    ) {
        let is_settled = now.instant.duration_since(self.began) >= settings.grace;
        for fault in self.history.conditions(routes, status) {
            // A fault that comes and goes keeps its entry, so it is raised once and stays raised.
            let entry = self.note(now, now.instant + settings.clear_after, fault);
            let has_lasted = now.instant.duration_since(entry.first_seen) >= settings.raise_after;
            if is_settled && has_lasted {
                let notice = entry.raise(now);
                self.notices.extend(notice);
            }
        }
        for fault in self.history.incidents(status) {
            let notice = self.note(now, now.instant + settings.hold, fault).raise(now);
            self.notices.extend(notice);
        }
        let over = self.entries.extract_if(.., |_, entry| entry.clears_at < now.instant);
        let cleared = over.filter(|(_, entry)| entry.is_raised);
        self.notices.extend(cleared.map(|(_, entry)| entry.notice(now, Event::Cleared)));
    }

    /// No snapshot came. Nothing is known to have recovered, so nothing clears.
    pub fn handle_silence(&mut self, now: Now, settings: &Settings) {
        let notice =
            self.note(now, now.instant + settings.clear_after, faults::silence()).raise(now);
        self.notices.extend(notice);
    }

    pub fn handle_record(&mut self, now: Now, settings: &Settings, record: &Record) {
        let Some(fault) = faults::lost_call(record) else { return };
        let entry = self.note(now, now.instant + settings.hold, fault);
        let notice = entry.raise(now).unwrap_or_else(|| entry.notice(now, Event::Repeated));
        self.notices.push_back(Notice { callback: record.callback, ..notice });
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    fn note(&mut self, now: Now, clears_at: Instant, fault: Fault) -> &mut Entry {
        let Fault { name, severity, subject, text } = fault;
        let entry = self.entries.entry((name, subject.clone())).or_insert(Entry {
            alarm: Alarm { name, subject, severity, since: now.utc, text: String::new() },
            first_seen: now.instant,
            clears_at,
            is_raised: false,
        });
        (entry.alarm.text, entry.clears_at) = (text, clears_at);
        entry
    }
}

impl Entry {
    /// `None` if it is raised already.
    fn raise(&mut self, now: Now) -> Option<Notice> {
        (!std::mem::replace(&mut self.is_raised, true)).then(|| self.notice(now, Event::Raised))
    }

    fn notice(&self, now: Now, event: Event) -> Notice {
        Notice { event, at: now.utc, alarm: self.alarm.clone(), callback: None }
    }
}
