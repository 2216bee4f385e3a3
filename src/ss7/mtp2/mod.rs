//! MTP level 2 (Q.703, T1.111.3): one signalling link, which realigns by itself after a failure.
//!
//! The line below does the HDLC and fills idle time by repeating the last status or fill-in unit,
//! so this level transmits only when it has something new to say.

mod correction;
#[cfg(test)]
mod tests;
mod unit;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::Serialize;

use self::correction::{Receiver, Sender};
use self::unit::{Content, Sequence, Status, Unit};
use super::settings::{BitRate, TimerSettings};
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
/// The bad units that spoil a normal proving period. One spoils an emergency period.
const PROVING_ERROR_LIMIT: u32 = 4;
const PROVING_ATTEMPTS: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    OutOfService,
    NotAligned,
    Aligned,
    Proving,
    AlignedReady,
    InService,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
pub enum Failure {
    #[error("the span is in alarm")]
    Alarm,
    #[error("the far end does not align")]
    Alignment,
    #[error("too many signal units are damaged")]
    ErrorRate,
    #[error("the far end took the link out of service")]
    FarEnd,
    #[error("the far end stays busy")]
    Congestion,
    #[error("the far end does not acknowledge")]
    Acknowledgement,
    #[error("the far end's sequence numbers are impossible")]
    Sequence,
    #[error("the link test failed; check point codes, network indicator and link code")]
    LinkTest,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    InService,
    /// The link left service, with so many messages unacknowledged or unsent.
    Failed {
        lost: usize,
    },
    Message(Bytes),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Whichever of T1 to T4 and T17 belongs to the present state.
    State,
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
}

#[derive(Debug)]
pub struct Link {
    rate: BitRate,
    durations: TimerSettings,
    state: State,
    emergency: bool,
    alarm: bool,
    last_failure: Option<Failure>,
    session: Session,
    /// When the line finishes what it has been given.
    line_idle: Instant,
    timers: Timers<Timer>,
    transmits: VecDeque<Bytes>,
    events: VecDeque<Event>,
}

impl Link {
    pub fn new(now: Instant, rate: BitRate, durations: TimerSettings) -> Self {
        let mut link = Self {
            rate,
            durations,
            state: State::OutOfService,
            emergency: true,
            alarm: false,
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

    /// False if the link is out of service or full.
    pub fn send(&mut self, now: Instant, message: Bytes) -> bool {
        let accepted = self.state == State::InService && self.session.sender.held() < BUFFER;
        if accepted {
            self.session.sender.push(message);
            self.feed_line(now);
        }
        accepted
    }

    /// Takes the link out of service until its next alignment.
    pub fn fail(&mut self, now: Instant, failure: Failure) {
        if self.state == State::InService {
            self.events.push_back(Event::Failed { lost: self.session.sender.held() });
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
        if matches!(self.state, State::AlignedReady | State::InService) {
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
        match (self.state, unit.content) {
            (_, Content::Status(status)) => self.handle_status(now, status),
            (State::AlignedReady, _) => {
                self.enter(now, State::InService);
                self.handle_sequenced(now, unit);
            }
            (State::InService, _) => self.handle_sequenced(now, unit),
            _ => {}
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop_expired(now) {
            match (timer, self.state) {
                (Timer::State, State::OutOfService) if self.alarm => {}
                (Timer::State, State::OutOfService) => self.enter(now, State::NotAligned),
                (Timer::State, State::Proving) => self.finish_proving(now),
                (Timer::State, _) => self.fail(now, Failure::Alignment),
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

    /// What each state sends, and how long it may last.
    fn enter(&mut self, now: Instant, state: State) {
        self.state = state;
        self.session.errors = 0;
        let durations = self.durations;
        let (status, limit) = match state {
            State::OutOfService => (Some(Status::Sios), durations.realignment),
            State::NotAligned => (Some(Status::Sio), durations.not_aligned),
            State::Aligned => {
                self.session.short_proving |= self.emergency;
                (Some(if self.emergency { Status::Sie } else { Status::Sin }), durations.aligned)
            }
            State::Proving if self.session.short_proving => (None, durations.emergency_proving),
            State::Proving => (None, durations.normal_proving),
            State::AlignedReady => {
                self.transmit(now, Content::FillIn);
                (None, durations.aligned_ready)
            }
            State::InService => {
                self.events.push_back(Event::InService);
                return self.timers.stop(Timer::State);
            }
        };
        if let Some(status) = status {
            self.transmit(now, Content::Status(status));
        }
        self.timers.start(Timer::State, now + limit);
    }

    fn handle_status(&mut self, now: Instant, status: Status) {
        use {State::*, Status::*};
        match (self.state, status) {
            (NotAligned | Proving, Sio) => self.enter(now, Aligned),
            (NotAligned, Sin | Sie) => {
                self.enter(now, Aligned);
                self.handle_status(now, status);
            }
            (Aligned, Sin) => self.enter(now, Proving),
            (Proving, Sie) if self.session.short_proving => {}
            (Aligned | Proving, Sie) => {
                self.session.short_proving = true;
                self.enter(now, Proving);
            }
            (Aligned | Proving, Sios)
            | (AlignedReady, Sio | Sios | Sipo)
            | (InService, Sio | Sin | Sie | Sios | Sipo) => self.fail(now, Failure::FarEnd),
            (InService, Sib) if self.session.sender.awaits_acknowledgement() => {
                self.timers.start(Timer::T7, now + self.durations.acknowledgement);
                if !self.timers.is_running(Timer::T6) {
                    self.timers.start(Timer::T6, now + self.durations.remote_congestion);
                }
            }
            _ => {}
        }
    }

    fn finish_proving(&mut self, now: Instant) {
        let limit = if self.session.short_proving { 1 } else { PROVING_ERROR_LIMIT };
        if self.session.errors < limit {
            return self.enter(now, State::AlignedReady);
        }
        self.session.spoilt_provings += 1;
        if self.session.spoilt_provings < PROVING_ATTEMPTS {
            self.enter(now, State::Proving);
        } else {
            self.fail(now, Failure::ErrorRate);
        }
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
        if let Some(message) = receiver.accept(unit) {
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

    fn transmit(&mut self, now: Instant, content: Content<'_>) {
        let backward = self.session.receiver.backward;
        let octets = Unit { backward, forward: self.session.sender.forward(), content }.emit();
        self.session.reported = Some(backward);
        self.line_idle = self.line_idle.max(now) + self.rate.time(octets.len() + FRAMING);
        self.transmits.push_back(octets);
    }
}
