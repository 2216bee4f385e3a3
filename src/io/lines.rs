//! All the spans of one process, each on its audio thread.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use tokio::sync::Notify;

use super::span::{self, Settings, SpanThread};
use crate::base::{Slot, SpanId};
use crate::line::{Command, Event, Line, Role};

pub struct Lines {
    threads: BTreeMap<SpanId, SpanThread>,
    wake: Arc<Notify>,
}

impl Lines {
    pub fn open(spans: &[Settings], roles: impl Iterator<Item = (Slot, Role)>) -> io::Result<Self> {
        let roles: Vec<_> = roles.collect();
        let wake = Arc::new(Notify::new());
        let mut threads = BTreeMap::new();
        for settings in spans {
            let span = settings.open(&roles).map_err(io::Error::other)?;
            let name = format!("span-{}", settings.id);
            threads.insert(
                settings.id,
                span::spawn(&name, span, line(settings, &roles), wake.clone())?,
            );
        }
        Ok(Self { threads, wake })
    }

    /// Returns when some line may have events.
    pub async fn ready(&mut self) {
        self.wake.notified().await;
    }

    pub fn drain(&mut self, mut handle: impl FnMut(SpanId, Event)) {
        for (&id, thread) in &mut self.threads {
            while let Some(event) = thread.poll_event() {
                handle(id, event);
            }
        }
    }

    pub fn send(&mut self, span: SpanId, command: Command) {
        if let Some(thread) = self.threads.get_mut(&span) {
            thread.send(command);
        }
    }
}

/// The span's processor, with each of its timeslots set up for its role.
pub fn line(settings: &Settings, roles: &[(Slot, Role)]) -> Line {
    let mut line = Line::new(settings.law(), settings.channels());
    for &(slot, role) in roles.iter().filter(|(slot, _)| slot.span == settings.id) {
        line.set_role(slot.timeslot, role);
    }
    line
}
