//! All the spans of one process, each on its audio thread.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use esgw_hardware::Span;
use tokio::sync::Notify;

use super::capture::recording::Recorder;
use super::capture::{Direction, Tap};
use super::span::{self, Settings, SpanThread};
use crate::base::{Slot, SpanId};
use crate::line::{Command, Event, Line, Role};

pub struct Lines {
    threads: BTreeMap<SpanId, SpanThread>,
    wake: Arc<Notify>,
    tap: Tap,
}

impl Lines {
    pub fn open(spans: &[Settings], roles: impl Iterator<Item = (Slot, Role)>) -> io::Result<Self> {
        Self::open_through(spans, roles, |_, span| span)
    }

    /// Runs each line on whatever `wrap` makes of its span.
    pub fn open_through(
        spans: &[Settings],
        roles: impl Iterator<Item = (Slot, Role)>,
        mut wrap: impl FnMut(&Settings, Box<dyn Span>) -> Box<dyn Span>,
    ) -> io::Result<Self> {
        let roles: Vec<_> = roles.collect();
        let wake = Arc::new(Notify::new());
        let mut threads = BTreeMap::new();
        for settings in spans {
            let span = wrap(settings, settings.open(&roles).map_err(io::Error::other)?);
            let name = format!("span-{}", settings.id);
            threads.insert(
                settings.id,
                span::spawn(&name, span, line(settings, &roles), wake.clone())?,
            );
        }
        Ok(Self { threads, wake, tap: Tap::default() })
    }

    /// Copies signal units to `tap`.
    pub fn tapped(self, tap: &Tap) -> Self {
        Self { tap: tap.clone(), ..self }
    }

    pub fn recorder(&self, span: SpanId) -> Option<Recorder> {
        self.threads.get(&span).map(|thread| thread.recorder().clone())
    }

    /// Returns when some line may have events.
    pub async fn ready(&mut self) {
        self.wake.notified().await;
    }

    pub fn drain(&mut self, mut handle: impl FnMut(SpanId, Event)) {
        for (&id, thread) in &mut self.threads {
            while let Some(event) = thread.poll_event() {
                if let Event::Unit(timeslot, unit) = &event {
                    let link = Slot { span: id, timeslot: *timeslot };
                    self.tap.mtp2(Direction::Received, link, unit.as_slice());
                }
                handle(id, event);
            }
        }
    }

    pub fn counters(&self, span: SpanId) -> esgw_hardware::Counters {
        self.threads.get(&span).map(SpanThread::counters).unwrap_or_default()
    }

    pub fn send(&mut self, span: SpanId, command: Command) {
        if let Some(thread) = self.threads.get_mut(&span) {
            if let Command::SendUnit(timeslot, unit) = &command {
                self.tap.mtp2(Direction::Sent, Slot { span, timeslot: *timeslot }, unit.as_slice());
            }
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
