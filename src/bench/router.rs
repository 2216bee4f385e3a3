//! A Selective Router with its PSAP. It is sans-IO, and sees nothing but timeslots and ABCD bits.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::audio::{Heard, Meter, Probe, Role};
use crate::base::{Cause, Key, Slot, SpanId, Timers, earliest};
use crate::config::Config;
use crate::line;
use crate::trunk::{self, Progress, Seizure, Setup, Signal, Trunks};

/// How the router treats the calls that arrive.
#[derive(Clone, Copy, Debug)]
pub struct Conduct {
    pub answer: Answer,
}

#[derive(Clone, Copy, Debug)]
pub enum Answer {
    /// After ringing for this long.
    After(Duration),
    Never,
    Release(Cause),
}

#[derive(Clone, Debug)]
pub enum Event {
    Arrived(Arrival),
    Signal(Slot, Signal),
    Released(Seizure, Cause, Heard),
    Idle(Slot),
}

#[derive(Clone, Debug)]
pub struct Arrival {
    pub seizure: Seizure,
    pub trunk_group: String,
    pub setup: Setup,
    /// What the router would look up, and ALI would ask about.
    pub key: Option<Key>,
}

/// After any input or command, drain `poll_event` and `poll_command`, then wait for `poll_timeout`.
pub struct Router {
    pub trunks: Trunks,
    pub conduct: Conduct,
    /// A CAMA trunk serves one area code, so its seven digits imply the rest.
    area_code: u64,
    calls: BTreeMap<Seizure, Meter>,
    ringing: Timers<Seizure>,
    events: VecDeque<Event>,
}

impl Router {
    pub fn new(now: Instant, config: &Config) -> Self {
        Self {
            trunks: config.trunks(now),
            conduct: Conduct { answer: Answer::After(Duration::from_millis(200)) },
            area_code: config
                .pools
                .first()
                .map_or(312, |pool| pool.keys.first.value() / 10_000_000),
            calls: BTreeMap::new(),
            ringing: Timers::default(),
            events: VecDeque::new(),
        }
    }

    /// What the call taker has heard so far.
    pub fn heard(&self, seizure: Seizure) -> Heard {
        self.calls.get(&seizure).map(Meter::read).unwrap_or_default()
    }

    pub fn release(&mut self, now: Instant, seizure: Seizure, cause: Cause) {
        self.calls.remove(&seizure);
        self.trunks.release(now, seizure, cause);
        self.settle(now);
    }

    pub fn with_trunks(&mut self, now: Instant, action: impl FnOnce(&mut Trunks)) {
        action(&mut self.trunks);
        self.settle(now);
    }

    pub fn handle_line(&mut self, now: Instant, span: SpanId, event: line::Event) {
        self.trunks.handle_line(now, span, event);
        self.settle(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.trunks.handle_timeout(now);
        while let Some(seizure) = self.ringing.pop_expired(now) {
            self.trunks.answer(now, seizure);
        }
        self.settle(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.trunks.poll_timeout(), self.ringing.next_deadline()])
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn settle(&mut self, now: Instant) {
        while let Some(event) = self.trunks.poll_event() {
            let event = match event {
                trunk::Event::Incoming { seizure, group, setup } => {
                    self.ring(now, seizure);
                    let trunk_group = self.trunks.group(group).name.clone();
                    Event::Arrived(Arrival { seizure, trunk_group, setup, key: self.key(&setup) })
                }
                trunk::Event::Call(seizure, Progress::Released { cause, .. }) => Event::Released(
                    seizure,
                    cause,
                    self.calls.remove(&seizure).map(|meter| meter.read()).unwrap_or_default(),
                ),
                trunk::Event::Call(..) | trunk::Event::Tested { .. } => continue,
                trunk::Event::Trace { slot, signal, .. } => Event::Signal(slot, signal),
                trunk::Event::Idle(slot) => Event::Idle(slot),
            };
            self.events.push_back(event);
        }
    }

    fn ring(&mut self, now: Instant, seizure: Seizure) {
        if let Answer::Release(cause) = self.conduct.answer {
            return self.trunks.release(now, seizure, cause);
        }
        let (probe, meter) =
            Probe::new(Role::Psap, self.trunks.law(seizure.slot), seizure.slot.timeslot.0.into());
        self.calls.insert(seizure, meter);
        self.trunks.connect(seizure, Box::new(probe));
        self.trunks.alert(now, seizure);
        if let Answer::After(ringing) = self.conduct.answer {
            self.ringing.start(seizure, now + ringing);
        }
    }

    fn key(&self, setup: &Setup) -> Option<Key> {
        let called = Some(setup.called).filter(|called| called.len() >= 7);
        let digits = setup.reference.or(called).or(setup.calling.map(|number| number.digits()))?;
        match digits.len() {
            7 => Key::new(self.area_code * 10_000_000 + digits.as_str().parse::<u64>().ok()?),
            _ => digits.as_str().parse().ok(),
        }
    }
}
