//! A Selective Router with its PSAP. It is sans-IO, and sees nothing but timeslots and ABCD bits.

mod conduct;
mod desk;
mod faults;
pub mod patch;
pub mod tapes;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::conduct::{Conduct, MidCall, Sound, Wink};
pub use self::desk::CallTaker;
use self::desk::{Desk, Notes};
use super::audio::{Heard, Meter, Probe, Role};
use crate::base::{Cause, Key, Slot, SpanId, Timers, earliest};
use crate::cas::{self, Step, Trace};
use crate::config::Config;
use crate::line;
use crate::media::progress;
use crate::ss7::isup::Message;
use crate::trunk::{self, GroupId, Order, Progress, Seizure, Setup, Signal, Trunks};

/// A call that is answered sooner than this hears no ringing.
const AUDIBLE_RING: Duration = Duration::from_millis(500);
/// From an answer, or a caller's hang-up, to what is done about it.
const REACTION: Duration = Duration::from_secs(1);
/// How often text and audio are collected from a desk.
const COLLECTION: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub enum Event {
    Arrived(Arrival),
    /// The far end has answered a call that the router placed.
    Answered(Seizure),
    Signal(Slot, Signal),
    /// More of what the call taker's TTY has read.
    Text(Seizure, String),
    /// More of the caller's audio, if the call taker records.
    Audio(Seizure, Vec<i16>),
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
    /// What an MF trunk received from the seizure to the last ST, if the exchange captures it.
    pub recording: Option<Arc<[i16]>>,
    /// The sample of `recording` at which the router's first wink ended.
    pub wink_end: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Answer(Seizure),
    MidCall(Seizure),
    Collect(Seizure),
    RingBack(Seizure),
    LateWink(Slot),
    Unblock(Slot),
    Mend(SpanId),
}

#[derive(Default)]
struct Call {
    meter: Meter,
    notes: Notes,
    mid_call: Option<MidCall>,
    /// The sound to come, while the call hears ringing or is being set up.
    awaited: Option<Sound>,
}

/// After any input or command, drain `poll_event` and `poll_command`, then wait for `poll_timeout`.
pub struct Router {
    pub trunks: Trunks,
    pub call_taker: CallTaker,
    conduct: Conduct,
    /// Seizures since the conduct was set.
    seizures: u32,
    /// Circuits that were seized after the conduct's `times` ran out.
    spared: BTreeSet<Slot>,
    withheld_winks: BTreeSet<Slot>,
    forged: VecDeque<(SpanId, line::Command)>,
    mf_trunks: BTreeMap<Slot, cas::Settings>,
    /// A CAMA trunk serves one area code, so its seven digits imply the rest.
    area_code: u64,
    calls: BTreeMap<Seizure, Call>,
    timers: Timers<Timer>,
    events: VecDeque<Event>,
}

impl Router {
    pub fn new(now: Instant, config: &Config) -> Self {
        let mf_trunks = config.trunk_groups.iter().flat_map(|group| {
            group.members().filter_map(|(slot, _)| Some((slot, group.mf.clone()?)))
        });
        Self {
            trunks: config.trunks(now),
            call_taker: CallTaker::default(),
            conduct: Conduct::default(),
            seizures: 0,
            spared: BTreeSet::new(),
            withheld_winks: BTreeSet::new(),
            forged: VecDeque::new(),
            mf_trunks: mf_trunks.collect(),
            area_code: config
                .pools
                .first()
                .map_or(312, |pool| pool.keys.first.value() / 10_000_000),
            calls: BTreeMap::new(),
            timers: Timers::default(),
            events: VecDeque::new(),
        }
    }

    /// Applies to the calls that arrive from now on.
    pub fn set_conduct(&mut self, conduct: Conduct) {
        (self.conduct, self.seizures) = (conduct, 0);
        self.spared.clear();
    }

    /// What the call taker has heard so far.
    pub fn heard(&self, seizure: Seizure) -> Heard {
        self.calls.get(&seizure).map(|call| call.meter.read()).unwrap_or_default()
    }

    /// Places a call on the group's next idle circuit. The call taker's desk plays the caller.
    pub fn originate(&mut self, now: Instant, group: GroupId, setup: &Setup) -> Option<Seizure> {
        let seizure = self.trunks.seize(now, group, setup, &[]);
        let call = Call { awaited: Some(self.conduct.audio), ..Call::default() };
        self.calls.extend(seizure.map(|seizure| (seizure, call)));
        self.settle(now);
        seizure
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
        while let Some(timer) = self.timers.pop_expired(now) {
            match timer {
                Timer::Answer(seizure) => self.answer(now, seizure),
                Timer::MidCall(seizure) => self.act(now, seizure),
                Timer::Collect(seizure) => self.collect(now, seizure),
                Timer::RingBack(seizure) => self.trunks.ring_back(now, seizure),
                Timer::LateWink(slot) => self.wink_late(slot),
                Timer::Unblock(slot) => self.trunks.maintain(now, slot, Order::Unblock),
                // A span is cut for as long as this timer runs.
                Timer::Mend(_) => {}
            }
        }
        self.settle(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.trunks.poll_timeout(), self.timers.next_deadline()])
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn settle(&mut self, now: Instant) {
        while let Some(event) = self.trunks.poll_event() {
            match event {
                trunk::Event::Incoming { seizure, group, setup } => {
                    self.ring(now, seizure);
                    self.events.push_back(Event::Arrived(Arrival {
                        seizure,
                        trunk_group: self.trunks.group(group).name.clone(),
                        setup,
                        key: self.key(&setup),
                        recording: None,
                        wink_end: None,
                    }));
                }
                trunk::Event::Call(seizure, Progress::Released { cause, .. }) => {
                    self.collect(now, seizure);
                    self.events.push_back(Event::Released(seizure, cause, self.heard(seizure)));
                    self.calls.remove(&seizure);
                }
                trunk::Event::Call(seizure, Progress::InBand | Progress::Alerting) => {
                    self.seat_awaited(now, seizure, Role::Caller)
                }
                trunk::Event::Call(seizure, Progress::Answered) => {
                    self.seat_awaited(now, seizure, Role::Caller);
                    self.events.push_back(Event::Answered(seizure));
                }
                trunk::Event::Call(..) | trunk::Event::Tested { .. } => {}
                trunk::Event::Trace { slot, seizure, signal } => {
                    self.handle_signal(now, slot, seizure, signal)
                }
                trunk::Event::Idle(slot) => self.events.push_back(Event::Idle(slot)),
            }
        }
    }

    fn handle_signal(&mut self, now: Instant, slot: Slot, call: Option<Seizure>, signal: Signal) {
        if matches!(signal, Signal::Mf(Trace::Sent(Step::Wink(_))))
            && self.withheld_winks.contains(&slot)
        {
            return;
        }
        self.events.push_back(Event::Signal(slot, signal));
        match (signal, call) {
            (Signal::Isup { sent: false, message: Message::Iam(_) | Message::Ccr }, _) => {
                self.count_seizure(slot)
            }
            (Signal::Mf(Trace::Received(Step::Seizure)), _) => {
                self.count_seizure(slot);
                self.plan_wink(now, slot);
            }
            (Signal::Mf(Trace::Received(Step::OnHook)), Some(seizure))
                if self.call_taker.rings_back =>
            {
                self.timers.start(Timer::RingBack(seizure), now + REACTION)
            }
            _ => {}
        }
    }

    fn ring(&mut self, now: Instant, seizure: Seizure) {
        let Conduct { ring, audio, no_answer, release, mid_call, .. } =
            self.conduct_on(seizure.slot);
        if let Some(cause) = release {
            return self.trunks.release(now, seizure, Cause(cause));
        }
        let is_audible = no_answer || ring >= AUDIBLE_RING;
        let awaited = is_audible.then_some(audio);
        self.calls.insert(seizure, Call { mid_call, awaited, ..Call::default() });
        if is_audible {
            self.trunks
                .connect(seizure, Box::new(progress::ringing(self.trunks.law(seizure.slot))));
        } else {
            self.seat(now, seizure, Role::Psap, audio);
        }
        self.trunks.alert(now, seizure);
        if let Some(due) = now.checked_add(ring).filter(|_| !no_answer) {
            self.timers.start(Timer::Answer(seizure), due);
        }
    }

    fn answer(&mut self, now: Instant, seizure: Seizure) {
        if !self.calls.contains_key(&seizure) {
            return;
        }
        self.seat_awaited(now, seizure, Role::Psap);
        self.trunks.answer(now, seizure);
        self.timers.start(Timer::MidCall(seizure), now + REACTION);
    }

    fn seat_awaited(&mut self, now: Instant, seizure: Seizure, role: Role) {
        if let Some(sound) = self.calls.get_mut(&seizure).and_then(|call| call.awaited.take()) {
            self.seat(now, seizure, role, sound);
        }
    }

    /// Joins the call to a desk.
    fn seat(&mut self, now: Instant, seizure: Seizure, role: Role, sound: Sound) {
        let Some(call) = self.calls.get_mut(&seizure) else { return };
        let law = self.trunks.law(seizure.slot);
        let (probe, meter) = Probe::new(role, law, seizure.slot.timeslot.0.into());
        let (desk, notes) = Desk::new(law, sound, probe, &self.call_taker);
        (call.meter, call.notes) = (meter, notes);
        self.trunks.connect(seizure, Box::new(desk));
        self.collect(now, seizure);
    }

    fn act(&mut self, now: Instant, seizure: Seizure) {
        let Some(call) = self.calls.get(&seizure) else { return };
        if let Some(digits) = &self.call_taker.flash_digits {
            self.trunks.flash(now, seizure);
            digits.chars().for_each(|digit| self.trunks.send_dtmf(now, seizure, digit));
        }
        if let Some(fault) = call.mid_call {
            self.disturb(now, seizure.slot, fault);
        }
    }

    fn collect(&mut self, now: Instant, seizure: Seizure) {
        let Some(call) = self.calls.get_mut(&seizure).filter(|call| call.notes.are_kept()) else {
            return;
        };
        let (text, audio) = (call.notes.take_text(), call.notes.take_audio());
        self.events.extend((!text.is_empty()).then_some(Event::Text(seizure, text)));
        self.events.extend((!audio.is_empty()).then_some(Event::Audio(seizure, audio)));
        self.timers.start(Timer::Collect(seizure), now + COLLECTION);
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
