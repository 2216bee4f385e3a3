//! The audio thread of a span, and the signalling side's handle on it.

mod dahdi;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, Once, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use dahdi::{Dahdi, Signalling};
use esgw_hardware::{Alarm, Block, Counters, Span, priority};
use rtrb::{Consumer, Producer, PushError, RingBuffer};
pub use settings::{LineType, Settings};
use tokio::sync::Notify;

use super::capture::Direction;
use super::capture::recording::Recorder;
use crate::line::{Command, Event, Line};

const COMMANDS: usize = 512;
const EVENTS: usize = 4096;
/// Room that a signalling link may not fill. MTP2 recovers a lost unit; nothing recovers a lost
/// disconnect.
const RESERVED_EVENTS: usize = EVENTS / 2;
/// How soon the thread notices commands and its own stop when the span's clock has failed.
const WAIT_LIMIT: Duration = Duration::from_millis(50);
/// Blocks received in one turn, so that a flood cannot hold up sending.
const MAX_BLOCKS: usize = 256;

static ORDINARY_PRIORITY: Once = Once::new();

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    /// Commands are waiting for room in the ring.
    backlog: AtomicBool,
    /// Events that found no room and have not been logged yet.
    lost_events: AtomicU64,
    /// The audio thread only ever tries this lock.
    counters: Mutex<Counters>,
    recorder: Recorder,
}

/// Dropping this stops the thread and waits for it.
pub struct SpanThread {
    name: String,
    commands: Producer<Command>,
    backlog: VecDeque<Command>,
    events: Consumer<Event>,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

/// Runs `line` on `span`. Whenever `wake` is notified, drain [`SpanThread::poll_event`].
pub fn spawn(
    name: &str,
    span: Box<dyn Span>,
    line: Line,
    wake: Arc<Notify>,
) -> io::Result<SpanThread> {
    let (commands, inbox) = RingBuffer::new(COMMANDS);
    let (outbox, events) = RingBuffer::new(EVENTS);
    let shared = Arc::<Shared>::default();
    let outbox = Outbox { events: outbox, pending: false, shared: shared.clone(), wake };
    let thread =
        thread::Builder::new().name(name.into()).spawn(move || run(span, line, inbox, outbox))?;
    if let Err(error) = priority::raise(&thread) {
        ORDINARY_PRIORITY.call_once(|| {
            tracing::warn!(%error, "audio runs without real-time priority; raise the rtprio limit or grant CAP_SYS_NICE");
        });
    }
    Ok(SpanThread {
        name: name.into(),
        commands,
        backlog: VecDeque::new(),
        events,
        shared,
        thread: Some(thread),
    })
}

impl SpanThread {
    /// Commands reach the line in order, and none is dropped while the thread lives.
    pub fn send(&mut self, command: Command) {
        self.backlog.push_back(command);
        self.flush();
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.flush();
        let event = self.events.pop().ok();
        if event.is_none() {
            let lost = self.shared.lost_events.swap(0, Relaxed);
            if lost > 0 {
                tracing::error!(span = self.name, lost, "signalling fell behind and lost events");
            }
        }
        event
    }

    pub fn counters(&self) -> Counters {
        *self.shared.counters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn recorder(&self) -> &Recorder {
        &self.shared.recorder
    }

    fn flush(&mut self) {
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

impl Drop for SpanThread {
    fn drop(&mut self) {
        self.shared.stop.store(true, Release);
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!(span = self.name, "the audio thread had panicked");
        }
    }
}

/// The audio thread's way back to the signalling side.
struct Outbox {
    events: Producer<Event>,
    pending: bool,
    shared: Arc<Shared>,
    wake: Arc<Notify>,
}

impl Outbox {
    fn push(&mut self, event: Event) {
        self.pending = true;
        let from_link =
            matches!(event, Event::Unit(..) | Event::LinkErrors { .. } | Event::LinkOverrun(_));
        let crowded = from_link && self.events.slots() <= RESERVED_EVENTS;
        if crowded || self.events.push(event).is_err() {
            self.shared.lost_events.fetch_add(1, Relaxed);
        }
    }

    fn notify(&mut self) {
        if std::mem::take(&mut self.pending) || self.shared.backlog.load(Relaxed) {
            self.wake.notify_one();
        }
    }
}

/// A thread that dies takes its span out of service, so that no call is routed to it.
impl Drop for Outbox {
    fn drop(&mut self) {
        if thread::panicking() {
            self.push(Event::Alarm(Some(Alarm::Red)));
            self.notify();
        }
    }
}

fn run(mut span: Box<dyn Span>, mut line: Line, mut inbox: Consumer<Command>, mut outbox: Outbox) {
    let (mut received, mut sent) = (Block::default(), Block::default());
    let recorder = outbox.shared.recorder.clone();
    let mut stopping = false;
    while !stopping {
        let due = span.wait(WAIT_LIMIT);
        let now = Instant::now();
        // Read before the commands, so that a last on-hook still reaches the wire.
        stopping = outbox.shared.stop.load(Acquire);
        let emit = &mut |event| outbox.push(event);

        for _ in 0..inbox.slots() {
            let Ok(command) = inbox.pop() else { break };
            line.handle_command(command, emit);
        }
        line.exchange_frames(span.as_mut(), due, emit);
        for _ in 0..MAX_BLOCKS {
            let arrived = span.receive(&mut received);
            line.handle_alarm(span.alarm(), emit);
            if !arrived {
                break;
            }
            recorder.add(Direction::Received, &received, recorder.audible(&line));
            line.receive(now, &received, emit);
        }
        if due > 0 {
            sent.resize(sent.channels(), due);
            let audible = recorder.audible(&line);
            line.transmit(now, &mut sent, emit);
            span.send(&sent);
            recorder.add(Direction::Sent, &sent, audible);
        }

        if let Ok(mut counters) = outbox.shared.counters.try_lock() {
            *counters = span.counters();
        }
        outbox.notify();
    }
}
