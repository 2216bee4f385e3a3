//! Spans on audio threads, and the signalling side's handle on each.

mod dahdi;
mod driver;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};

pub use dahdi::{Dahdi, Signalling};
pub use driver::{AudioThread, Driver};
use esgw_hardware::{Counters, Span};
use rtrb::{Consumer, Producer, PushError, RingBuffer};
pub use settings::{LineType, Settings};
use tokio::sync::Notify;

use self::driver::Outbox;
use super::capture::recording::Recorder;
use crate::base::{SpanId, lock};
use crate::line::{Command, Event, Line};

const COMMANDS: usize = 512;
/// For a span with links or MF trunks. Without them events only follow commands, and need no more room.
const EVENTS: usize = 4096;

#[derive(Default)]
struct Shared {
    /// Commands are waiting for room in the ring.
    backlog: AtomicBool,
    /// Events that found no room and have not been logged yet.
    lost_events: AtomicU64,
    /// The audio thread only ever tries this lock.
    counters: Mutex<Counters>,
    recorder: Recorder,
}

pub struct Handle {
    id: SpanId,
    commands: Producer<Command>,
    backlog: VecDeque<Command>,
    events: Consumer<Event>,
    shared: Arc<Shared>,
}

/// Puts `line` on `span`. Whenever `wake` is notified, drain [`Handle::poll_event`].
pub fn connect(id: SpanId, span: Box<dyn Span>, line: Line, wake: Arc<Notify>) -> (Handle, Driver) {
    let (commands, inbox) = RingBuffer::new(COMMANDS);
    let (outbox, events) = RingBuffer::new(if line.has_signalling() { EVENTS } else { COMMANDS });
    let shared = Arc::<Shared>::default();
    let driver = Driver::new(span, line, inbox, Outbox::new(outbox, shared.clone(), wake));
    (Handle { id, commands, backlog: VecDeque::new(), events, shared }, driver)
}

impl Handle {
    /// Commands reach the line in order, and none is dropped while its driver lives.
    pub fn send(&mut self, command: Command) {
        self.backlog.push_back(command);
        self.flush();
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.flush();
        let event = self.events.pop().ok();
        if event.is_none() && self.shared.lost_events.load(Relaxed) > 0 {
            let lost = self.shared.lost_events.swap(0, Relaxed);
            tracing::error!(span = %self.id, lost, "signalling fell behind and lost events");
        }
        event
    }

    pub fn counters(&self) -> Counters {
        *lock(&self.shared.counters)
    }

    pub fn recorder(&self) -> &Recorder {
        &self.shared.recorder
    }

    fn flush(&mut self) {
        if self.backlog.is_empty() {
            return;
        }
        if self.commands.is_abandoned() {
            self.backlog.clear();
        }
        while let Some(command) = self.backlog.pop_front() {
            if let Err(PushError::Full(command)) = self.commands.push(command) {
                self.backlog.push_front(command);
                break;
            }
        }
        self.shared.backlog.store(!self.backlog.is_empty(), Relaxed);
    }
}
