//! Misbehaviour, made by tampering with what the trunks' own, correct, machines ask of the lines.

use std::time::{Duration, Instant};

use super::patch::Damage;
use super::{Conduct, Event, MidCall, Router, Timer, Wink};
use crate::base::{Slot, SpanId};
use crate::cas::{Action, Step, Trace};
use crate::dsp::continuity::Continuity;
use crate::line::Command;
use crate::trunk::{Order, Signal};

/// How long a circuit stays blocked, or a span cut.
const FAULT_LENGTH: Duration = Duration::from_secs(3);
/// How long after the far end's timeout a late wink comes.
const LATENESS: Duration = Duration::from_millis(100);

impl Router {
    pub fn poll_command(&mut self) -> Option<(SpanId, Command)> {
        while let Some((span, command)) = self.trunks.poll_command() {
            let slot = |timeslot| Slot { span, timeslot };
            match command {
                Command::Cas(timeslot, Action::Pulse(_))
                    if self.withheld_winks.remove(&slot(timeslot)) => {}
                Command::Continuity(timeslot, Continuity::Loop | Continuity::Transpond { .. })
                    if self.conduct_on(slot(timeslot)).fail_continuity => {}
                command => return Some((span, command)),
            }
        }
        self.forged.pop_front()
    }

    pub fn damage(&self, span: SpanId) -> Damage {
        Damage {
            bit_errors: if self.has_reformed() { 0.0 } else { self.conduct.bit_errors },
            is_cut: self.timers.is_running(Timer::Mend(span)),
        }
    }

    pub(super) fn conduct_on(&self, slot: Slot) -> Conduct {
        if self.spared.contains(&slot) { self.conduct.reformed() } else { self.conduct.clone() }
    }

    pub(super) fn count_seizure(&mut self, slot: Slot) {
        self.seizures = self.seizures.saturating_add(1);
        if self.has_reformed() {
            self.spared.insert(slot);
        }
    }

    /// Arranges for the wink that answers a seizure to be withheld, and for any other in its place.
    pub(super) fn plan_wink(&mut self, now: Instant, slot: Slot) {
        self.timers.stop(Timer::LateWink(slot));
        let Some(mf) = self.mf_trunks.get(&slot) else { return };
        match self.conduct_on(slot).wink {
            Wink::Normal => return,
            Wink::Late => {
                self.timers.start(Timer::LateWink(slot), now + mf.wink_timeout + LATENESS)
            }
            Wink::Short => self.forge_wink(slot, mf.wink_min / 2),
            Wink::None => {}
        }
        self.withheld_winks.insert(slot);
    }

    pub(super) fn wink_late(&mut self, slot: Slot) {
        if let Some(mf) = self.mf_trunks.get(&slot) {
            self.forge_wink(slot, mf.wink_length);
        }
    }

    pub(super) fn disturb(&mut self, now: Instant, slot: Slot, fault: MidCall) {
        match fault {
            MidCall::Reset => self.trunks.maintain(now, slot, Order::Reset),
            MidCall::Block => {
                self.trunks.maintain(now, slot, Order::Block);
                self.timers.start(Timer::Unblock(slot), now + FAULT_LENGTH);
            }
            MidCall::SpanAlarm => self.timers.start(Timer::Mend(slot.span), now + FAULT_LENGTH),
        }
    }

    fn has_reformed(&self) -> bool {
        self.conduct.times.is_some_and(|times| self.seizures > times)
    }

    fn forge_wink(&mut self, slot: Slot, length: Duration) {
        self.forged.push_back((slot.span, Command::Cas(slot.timeslot, Action::Pulse(length))));
        self.events.push_back(Event::Signal(slot, Signal::Mf(Trace::Sent(Step::Wink(length)))));
    }
}
