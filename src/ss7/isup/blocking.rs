//! Blocking by either end (Q.764 2.8.2).
//!
//! This end's blocking is a level, not a series of commands: whenever what is wanted differs from
//! what the far end was told, it is told, and told again until it acknowledges.

use std::time::Instant;

use super::circuit::Machine;
use super::state::{Due, Record};
use super::{Alarm, Blocking, Event, Message};
use crate::base::Cause;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Announcement {
    pub blocked: bool,
    unacknowledged_since: Option<Instant>,
}

impl Announcement {
    pub fn is_pending(&self) -> bool {
        self.unacknowledged_since.is_some()
    }
}

impl Record {
    pub fn wants_blocking(&self, kind: Blocking) -> bool {
        let for_alarm = self.alarmed && self.settings.alarm_blocking == kind;
        match kind {
            Blocking::Maintenance => for_alarm || self.blocked_by_operator,
            // It would end a call that may yet outlast the alarm.
            Blocking::Hardware => for_alarm && !self.state.has_call(),
        }
    }

    pub fn can_announce(&self) -> bool {
        self.reachable && !self.state.is_starting()
    }
}

impl Machine<'_> {
    /// Runs after every input.
    pub fn announce_changes(&mut self) {
        for kind in Blocking::KINDS {
            if self.record.wants_blocking(kind) != self.record.announced[kind as usize].blocked {
                self.announce(kind);
            }
        }
    }

    /// For when the far end may have missed or forgotten this end's blocking.
    pub fn announce_again(&mut self) {
        for kind in Blocking::KINDS {
            let told = self.record.announced[kind as usize];
            if told.blocked || told.is_pending() {
                self.announce(kind);
            }
        }
    }

    /// The message goes at the next timeout, so that neighbours can share it.
    pub fn announce(&mut self, kind: Blocking) {
        if self.record.can_announce() {
            self.out.timers.start((self.circuit, Due::Announcement(kind)), self.now);
        }
    }

    /// Notes that the far end is being told, and runs T12 to T15, or T18 to T21 if `grouped`.
    pub fn await_acknowledgement(&mut self, kind: Blocking, grouped: bool) {
        let blocked = self.record.wants_blocking(kind);
        let timers = &self.record.settings.timers;
        let (short, long) = match (grouped, blocked) {
            (false, true) => (timers.t12, timers.t13),
            (false, false) => (timers.t14, timers.t15),
            (true, true) => (timers.t18, timers.t19),
            (true, false) => (timers.t20, timers.t21),
        };
        let told = &mut self.record.announced[kind as usize];
        let since =
            told.unacknowledged_since.filter(|_| told.blocked == blocked).unwrap_or(self.now);
        *told = Announcement { blocked, unacknowledged_since: Some(since) };
        let repeat = if self.now < since + long {
            (self.now + short).min(since + long)
        } else {
            self.report(Event::Alarm(Alarm::BlockingUnanswered));
            self.now + long
        };
        self.out.timers.start((self.circuit, Due::Announcement(kind)), repeat);
        self.forget_query();
    }

    pub fn handle_acknowledgement(&mut self, kind: Blocking, blocked: bool) {
        let told = &mut self.record.announced[kind as usize];
        match (told.blocked == blocked, told.is_pending()) {
            (true, true) => {
                told.unacknowledged_since = None;
                self.out.timers.stop((self.circuit, Due::Announcement(kind)));
            }
            // The far end believes the opposite of the truth.
            (false, false) => self.announce(kind),
            // A repeat, or the answer to an earlier request.
            _ => {}
        }
    }

    pub fn handle_blocking(&mut self, kind: Blocking, blocked: bool) {
        self.record.remote[kind as usize] = blocked;
        self.forget_query();
        match kind {
            Blocking::Hardware if blocked => self.clear(),
            Blocking::Maintenance if blocked && self.record.state.is_seizing() => {
                self.abandon(Cause::TEMPORARY_FAILURE);
            }
            _ => {}
        }
    }

    /// Blocking goes ahead of the RLC, so that the far end never takes the circuit for free.
    pub fn handle_circuit_reset(&mut self) {
        self.handle_reset();
        if self.record.can_announce() && self.record.wants_blocking(Blocking::Maintenance) {
            self.await_acknowledgement(Blocking::Maintenance, false);
            self.send(Message::Blo);
        }
        self.send(Message::Rlc);
    }

    /// The far end has forgotten the circuit's call and the blocking of both ends.
    pub fn handle_reset(&mut self) {
        self.record.remote = [false; 2];
        self.forget_query();
        self.clear();
        self.announce_again();
    }
}
