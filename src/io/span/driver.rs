//! The audio side of a span, and the thread that gives several of them their turns.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use esgw_hardware::{Alarm, Block, Span};
use rtrb::{Consumer, Producer};
use tokio::sync::Notify;

use super::{EVENTS, Shared};
use crate::io::capture::Direction;
use crate::io::realtime;
use crate::line::{Command, Event, Line};

/// Room that a signalling link may not fill. MTP2 recovers a lost unit; nothing recovers a lost
/// disconnect.
pub(super) const RESERVED_EVENTS: usize = EVENTS / 2;
/// How soon a driver notices commands and its own stop when the span's clock has failed.
const WAIT_LIMIT: Duration = Duration::from_millis(50);
/// Blocks received in one turn, so that a flood cannot hold up sending.
const MAX_BLOCKS: usize = 256;

/// Dropping this stops the thread and waits for it.
pub struct AudioThread {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl AudioThread {
    /// Each driver waits for its span's clock in turn, so their clocks must run at one rate. The
    /// first turn comes after `delay`.
    pub fn spawn(name: String, mut drivers: Vec<Driver>, delay: Duration) -> io::Result<Self> {
        let stop = Arc::<AtomicBool>::default();
        let stopped = stop.clone();
        let thread = realtime::spawn(name, move || {
            let mut blocks = [Block::default(), Block::default()];
            let mut is_stopping = false;
            thread::sleep(delay);
            while !is_stopping && !drivers.is_empty() {
                // Read before the commands, so that a last on-hook still reaches the wire.
                is_stopping = stopped.load(Acquire);
                for broken in drivers.extract_if(.., |driver| !driver.survives_turn(&mut blocks)) {
                    // What has panicked once may do so again as it is dropped.
                    _ = catch_unwind(AssertUnwindSafe(|| drop(broken)));
                }
            }
        })?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for AudioThread {
    fn drop(&mut self) {
        self.stop.store(true, Release);
        self.thread.take().map(JoinHandle::join);
    }
}

pub struct Driver {
    span: Box<dyn Span>,
    line: Line,
    inbox: Consumer<Command>,
    outbox: Outbox,
}

impl Driver {
    pub(super) fn new(
        span: Box<dyn Span>,
        line: Line,
        inbox: Consumer<Command>,
        outbox: Outbox,
    ) -> Self {
        Self { span, line, inbox, outbox }
    }

    /// A panic takes this span alone out of service, so that no call is routed to it.
    fn survives_turn(&mut self, blocks: &mut [Block; 2]) -> bool {
        let is_alive = catch_unwind(AssertUnwindSafe(|| self.turn(blocks))).is_ok();
        if !is_alive {
            self.outbox.push(Event::Alarm(Some(Alarm::Red)));
        }
        self.outbox.notify();
        is_alive
    }

    fn turn(&mut self, [received, sent]: &mut [Block; 2]) {
        let Self { span, line, inbox, outbox } = self;
        let due = span.wait(WAIT_LIMIT);
        let (now, shared) = (Instant::now(), outbox.shared.clone());
        let (emit, recorder) = (&mut |event| outbox.push(event), &shared.recorder);

        line.prefetch();
        for _ in 0..inbox.slots() {
            let Ok(command) = inbox.pop() else { break };
            line.handle_command(command, emit);
        }
        line.exchange_frames(span.as_mut(), due, emit);
        for _ in 0..MAX_BLOCKS {
            let arrived = span.receive(received);
            line.handle_alarm(span.alarm(), emit);
            if !arrived {
                break;
            }
            recorder.add(Direction::Received, received, recorder.audible(line));
            line.receive(now, received, emit);
        }
        if due > 0 {
            sent.resize(sent.channels(), due);
            let audible = recorder.audible(line);
            line.transmit(now, sent, emit);
            span.send(sent);
            recorder.add(Direction::Sent, sent, audible);
        }
        if let Ok(mut counters) = shared.counters.try_lock() {
            *counters = span.counters();
        }
    }
}

/// A driver's way back to the signalling side.
pub(super) struct Outbox {
    events: Producer<Event>,
    pending: bool,
    pub shared: Arc<Shared>,
    wake: Arc<Notify>,
}

impl Outbox {
    pub fn new(events: Producer<Event>, shared: Arc<Shared>, wake: Arc<Notify>) -> Self {
        Self { events, pending: false, shared, wake }
    }

    pub fn push(&mut self, event: Event) {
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
