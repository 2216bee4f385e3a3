//! All the spans of one process, and the audio threads that they are shared among.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::thread::available_parallelism;
use std::time::Duration;

use esgw_hardware::Span;
use tokio::sync::Notify;

use super::capture::recording::Recorder;
use super::capture::{Direction, Tap};
use super::span::{self, AudioThread, Driver, Handle, Settings};
use crate::base::{Slot, SpanId};
use crate::line::{Command, Event, Line, Role};

/// Between two blocks of a UDP span.
const PERIOD: Duration = Duration::from_millis(10);
/// UDP spans share a thread for each core, since a wake-up costs as much as several calls. More
/// than this on one thread would hold up signalling for too long.
const MAX_SPANS_A_THREAD: usize = 21;

pub struct Lines {
    _threads: Vec<AudioThread>,
    handles: BTreeMap<SpanId, Handle>,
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
        let (mut handles, mut threads, mut on_udp) = (BTreeMap::new(), Vec::new(), Vec::new());
        for settings in spans {
            let span = wrap(settings, settings.open(&roles).map_err(io::Error::other)?);
            let (handle, driver) =
                span::connect(settings.id, span, line(settings, &roles), wake.clone());
            handles.insert(settings.id, handle);
            if settings.udp.is_some() {
                on_udp.push(driver);
            } else {
                threads.push(AudioThread::spawn(
                    format!("span-{}", settings.id),
                    vec![driver],
                    Duration::ZERO,
                )?);
            }
        }
        threads.extend(share_threads(on_udp)?);
        Ok(Self { _threads: threads, handles, wake, tap: Tap::default() })
    }

    /// Copies signal units to `tap`.
    pub fn tapped(self, tap: &Tap) -> Self {
        Self { tap: tap.clone(), ..self }
    }

    pub fn recorder(&self, span: SpanId) -> Option<Recorder> {
        self.handles.get(&span).map(|handle| handle.recorder().clone())
    }

    /// Returns when some line may have events.
    pub async fn ready(&mut self) {
        self.wake.notified().await;
    }

    pub fn drain(&mut self, mut handle: impl FnMut(SpanId, Event)) {
        for (&id, span) in &mut self.handles {
            while let Some(event) = span.poll_event() {
                if let Event::Unit(timeslot, unit) = &event {
                    let link = Slot { span: id, timeslot: *timeslot };
                    self.tap.mtp2(Direction::Received, link, unit.as_slice());
                }
                handle(id, event);
            }
        }
    }

    pub fn counters(&self, span: SpanId) -> esgw_hardware::Counters {
        self.handles.get(&span).map(Handle::counters).unwrap_or_default()
    }

    pub fn send(&mut self, span: SpanId, command: Command) {
        if let Some(handle) = self.handles.get_mut(&span) {
            if let Command::SendUnit(timeslot, unit) = &command {
                self.tap.mtp2(Direction::Sent, Slot { span, timeslot: *timeslot }, unit.as_slice());
            }
            handle.send(command);
        }
    }
}

/// Deals the drivers out, to threads whose turns are spread over the period.
fn share_threads(drivers: Vec<Driver>) -> io::Result<Vec<AudioThread>> {
    let cores = available_parallelism().map_or(1, usize::from);
    let count = drivers.len().min(cores).max(drivers.len().div_ceil(MAX_SPANS_A_THREAD));
    let mut hands: Vec<Vec<Driver>> = std::iter::repeat_with(Vec::new).take(count).collect();
    for (index, driver) in drivers.into_iter().enumerate() {
        hands[index % count].push(driver);
    }
    let spawn = |(index, hand)| {
        AudioThread::spawn(format!("spans-{index}"), hand, PERIOD * index / count as u32)
    };
    (0..).zip(hands).map(spawn).collect()
}

/// The span's processor, with each of its timeslots set up for its role.
pub fn line(settings: &Settings, roles: &[(Slot, Role)]) -> Line {
    let mut line = Line::new(settings.law(), settings.channels());
    for &(slot, role) in roles.iter().filter(|(slot, _)| slot.span == settings.id) {
        line.set_role(slot.timeslot, role);
    }
    line
}
