//! MTP level 2 (Q.703, T1.111.3): one signalling link, which realigns by itself after a failure.
//!
//! The line below does the HDLC and fills idle time by repeating the last status or fill-in unit,
//! so this level transmits only when it has something new to say.

mod alignment;
mod correction;
mod state;
#[cfg(test)]
mod tests;
mod unit;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

pub use self::correction::Retrieved;
use self::correction::{Receiver, Sender};
pub use self::state::{Failure, State};
use self::unit::{Content, Sequence, Status, Unit};
use super::Variant;
use super::settings::{AlignmentTimers, BitRate, TimerSettings};
use crate::base::Timers;

/// The most that waits in the line, where it delays acknowledgements and retransmissions.
const LINE_BACKLOG: Duration = Duration::from_millis(40);
/// The check bits and flag that the line adds to a unit, in octets.
const FRAMING: usize = 3;
/// The most messages that a link holds.
const BUFFER: usize = 4096;
/// In service, each bad unit counts one, each `ERROR_LEAK` units forgive one, and this many fail the link.
const ERROR_LIMIT: u32 = 64;
const ERROR_LEAK: u32 = 256;

#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    InService,
    /// The link left service, having accepted messages up to this sequence number.
    Failed {
        accepted: u8,
    },
    /// A processor outage began. `InService` or `Failed` follows.
    Outage,
    Message(Bytes),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Whichever of T1 to T4 and T17 belongs to the present state.
    State,
    T5,
    T6,
    T7,
    /// The line has room again.
    Pace,
}

/// What begins afresh with each alignment.
#[derive(Debug, Default)]
struct Session {
    sender: Sender,
    receiver: Receiver,
    /// The backward sequence in the last unit sent.
    reported: Option<Sequence>,
    short_proving: bool,
    spoilt_provings: u8,
    errors: u32,
    units: u32,
    /// A bit for each of the last three units, set if its sequence was impossible.
    abnormal: u8,
    remote_outage: bool,
    /// Level 3 has emptied the sender, whose numbering must follow the far end's.
    flushed: bool,
}

#[derive(Debug)]
pub struct Link {
    rate: BitRate,
    durations: TimerSettings,
    alignment: AlignmentTimers,
    state: State,
    emergency: bool,
    alarm: bool,
    busy: bool,
    local_outage: bool,
    /// What the link held when it failed, until level 3 retrieves it.
    stranded: Option<Sender>,
    last_failure: Option<Failure>,
    session: Session,
    /// When the line finishes what it has been given.
    line_idle: Instant,
    timers: Timers<Timer>,
    transmits: VecDeque<Bytes>,
    events: VecDeque<Event>,
}

impl Link {
    pub fn new(now: Instant, variant: Variant, rate: BitRate, durations: TimerSettings) -> Self {
        let mut link = Self {
            rate,
            durations,
            state: State::OutOfService,
            emergency: true,
            alignment: durations.alignment(variant),
            alarm: false,
            busy: false,
            local_outage: false,
            stranded: None,
            last_failure: None,
            session: Session::default(),
            line_idle: now,
            timers: Timers::default(),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        };
        link.enter(now, State::NotAligned);
        link
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn last_failure(&self) -> Option<Failure> {
        self.last_failure
    }

    /// Whether later alignments ask for the short proving period.
    pub fn set_emergency(&mut self, emergency: bool) {
        self.emergency = emergency;
    }

    /// While busy, the link accepts no messages and tells the far end to be patient (clause 9).
    pub fn set_busy(&mut self, now: Instant, busy: bool) {
        if std::mem::replace(&mut self.busy, busy) != busy {
            self.signal_busy(now);
        }
    }

    /// Begins or ends a local processor outage (clause 8).
    pub fn set_outage(&mut self, now: Instant, outage: bool) {
        let changed = std::mem::replace(&mut self.local_outage, outage) != outage;
        if changed && (self.is_aligned() || self.state == State::AlignedReady) {
            self.transmit_fill(now);
            if self.is_aligned() {
                self.follow_outages(now);
            }
        }
    }

    /// False if the link is out of service or full. An urgent message overtakes those waiting.
    pub fn send(&mut self, now: Instant, message: Bytes, urgent: bool) -> bool {
        let sender = &mut self.session.sender;
        let accepted = self.state == State::InService && sender.held() < BUFFER;
        if accepted {
            if urgent {
                sender.push_urgent(message)
            } else {
                sender.push(message)
            }
            self.feed_line(now);
        }
        accepted
    }

    /// After a failure or during an outage, gives up the messages for another link to carry.
    pub fn retrieve(&mut self, accepted: Option<u8>) -> Retrieved {
        if self.stranded.is_none() && self.state == State::ProcessorOutage {
            self.session.flushed = true;
            return self.session.sender.retrieve(accepted);
        }
        self.stranded.take().unwrap_or_default().retrieve(accepted)
    }

    /// Takes the link out of service until its next alignment.
    pub fn fail(&mut self, now: Instant, failure: Failure) {
        if self.is_aligned() {
            self.stranded = Some(std::mem::take(&mut self.session.sender));
            self.events
                .push_back(Event::Failed { accepted: self.session.receiver.backward.number });
        }
        self.last_failure = Some(failure);
        self.session = Session::default();
        self.timers = Timers::default();
        self.enter(now, State::OutOfService);
    }

    pub fn handle_alarm(&mut self, now: Instant, alarm: bool) {
        match (std::mem::replace(&mut self.alarm, alarm), alarm) {
            (false, true) => self.fail(now, Failure::Alarm),
            (true, false) => self.enter(now, State::NotAligned),
            _ => {}
        }
    }

    /// The error rate monitors of Q.703 clause 10.
    pub fn handle_errors(&mut self, now: Instant, good: u32, bad: u32) {
        let session = &mut self.session;
        session.errors = session.errors.saturating_add(bad);
        if matches!(self.state, State::AlignedReady | State::InService | State::ProcessorOutage) {
            let units = session.units.saturating_add(good).saturating_add(bad);
            session.errors = session.errors.saturating_sub(units / ERROR_LEAK);
            session.units = units % ERROR_LEAK;
            if session.errors >= ERROR_LIMIT {
                self.fail(now, Failure::ErrorRate);
            }
        }
    }

    pub fn handle_unit(&mut self, now: Instant, octets: &[u8]) {
        let Ok(unit) = Unit::parse(octets) else { return self.handle_errors(now, 0, 1) };
        let outage = unit.content == Content::Status(Status::Sipo);
        if let (Content::Status(status), false) = (unit.content, outage) {
            return self.handle_status(now, status);
        }
        if !self.is_aligned() && self.state != State::AlignedReady {
            return;
        }
        if self.session.flushed {
            self.session.sender.restart(unit.backward);
        }
        self.session.remote_outage = outage;
        self.follow_outages(now);
        if self.state == State::InService {
            self.handle_sequenced(now, unit);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop_expired(now) {
            match (timer, self.state) {
                (Timer::State, State::OutOfService) if self.alarm => {}
                (Timer::State, State::OutOfService) => self.enter(now, State::NotAligned),
                (Timer::State, State::Proving) => self.finish_proving(now),
                (Timer::State, State::ProcessorOutage) if self.local_outage => {
                    self.enter(now, State::ProcessorOutage)
                }
                (Timer::State, State::ProcessorOutage) => self.fail(now, Failure::Outage),
                (Timer::State, _) => self.fail(now, Failure::Alignment),
                (Timer::T5, _) => self.signal_busy(now),
                (Timer::T6, _) => self.fail(now, Failure::Congestion),
                (Timer::T7, _) => self.fail(now, Failure::Acknowledgement),
                (Timer::Pace, _) => self.feed_line(now),
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    pub fn poll_transmit(&mut self) -> Option<Bytes> {
        self.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn handle_sequenced(&mut self, now: Instant, unit: Unit<'_>) {
        let Session { sender, receiver, abnormal, .. } = &mut self.session;
        let possible = sender.expects(unit.backward) && receiver.expects(unit.forward);
        *abnormal = (*abnormal << 1 | u8::from(!possible)) & 0b111;
        if abnormal.count_ones() >= 2 {
            return self.fail(now, Failure::Sequence);
        }
        if !possible {
            return;
        }
        if sender.acknowledge(unit.backward) > 0 {
            self.timers.stop(Timer::T6);
            self.timers.stop(Timer::T7);
        }
        // What a busy link ignores shows as a gap afterwards, and is asked for again.
        if !self.busy
            && let Some(message) = receiver.accept(unit)
        {
            self.events.push_back(Event::Message(Bytes::copy_from_slice(message)));
        }
        self.feed_line(now);
    }

    /// Sends the messages that the line has room for, or else any acknowledgement that is due.
    fn feed_line(&mut self, now: Instant) {
        while self.line_idle < now + LINE_BACKLOG
            && let Some(message) = self.session.sender.take()
        {
            self.transmit(now, Content::Message(&message));
        }
        if self.session.sender.is_ready() {
            self.timers.start(Timer::Pace, self.line_idle - LINE_BACKLOG / 2);
        } else if self.session.reported != Some(self.session.receiver.backward) {
            self.transmit(now, Content::FillIn);
        }
        if self.session.sender.awaits_acknowledgement() && !self.timers.is_running(Timer::T7) {
            self.timers.start(Timer::T7, now + self.durations.acknowledgement);
        }
    }

    fn signal_busy(&mut self, now: Instant) {
        if self.busy && self.state == State::InService {
            self.transmit(now, Content::Status(Status::Sib));
            self.transmit_fill(now);
            self.timers.start(Timer::T5, now + self.durations.busy);
        }
    }

    /// Gives the line of an aligned link something to repeat.
    fn transmit_fill(&mut self, now: Instant) {
        self.transmit(
            now,
            if self.local_outage { Content::Status(Status::Sipo) } else { Content::FillIn },
        );
    }

    fn transmit(&mut self, now: Instant, content: Content<'_>) {
        let backward = self.session.receiver.backward;
        let octets = Unit { backward, forward: self.session.sender.forward(), content }.emit();
        self.session.reported = Some(backward);
        self.line_idle = self.line_idle.max(now) + self.rate.time(octets.len() + FRAMING);
        self.transmits.push_back(octets);
    }
}
