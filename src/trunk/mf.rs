//! Joins the MF circuits to their lines and their owners.

use std::time::Instant;

use super::circuit::Signalling;
use super::{Progress, Seizure, Signal, Timer, Trunks};
use crate::base::Slot;
use crate::cas::{self, Event};
use crate::dsp::dtmf::Key;
use crate::line::Command;

impl Trunks {
    /// Flashes the hook on an incoming MF call, as a call taker does.
    pub fn flash(&mut self, now: Instant, seizure: Seizure) {
        self.command(now, seizure, |_, _| {}, |mf| mf.flash(now));
    }

    /// Rings the caller of an incoming MF call that is held.
    pub fn ring_back(&mut self, now: Instant, seizure: Seizure) {
        self.command(now, seizure, |_, _| {}, |mf| mf.ring_back(now));
    }

    /// Keys a digit on an answered MF call. A symbol that is not on the keypad is ignored.
    pub fn send_dtmf(&mut self, now: Instant, seizure: Seizure, symbol: char) {
        if let Some(key) = Key::new(symbol) {
            self.command(now, seizure, |_, _| {}, |mf| mf.send_dtmf(now, key));
        }
    }

    /// Gives an MF circuit an input and passes on all that follows. Other slots are left alone.
    pub(super) fn drive_mf(&mut self, slot: Slot, input: impl FnOnce(&mut cas::Circuit)) {
        let Some(Signalling::Mf(machine)) =
            self.circuits.get_mut(&slot).map(|circuit| &mut circuit.signalling)
        else {
            return;
        };
        input(machine);
        while let Some(action) = machine.poll_action() {
            self.commands.push_back((slot.span, Command::Cas(slot.timeslot, action)));
        }
        match machine.poll_timeout() {
            Some(deadline) => self.timers.start((slot, Timer::Mf), deadline),
            None => self.timers.stop((slot, Timer::Mf)),
        }
        let events: Vec<Event> = std::iter::from_fn(|| machine.poll_event()).collect();
        for event in events {
            match event {
                Event::Incoming(address) => self.report_incoming(slot, address.into()),
                Event::Addressed => self.report(slot, Progress::InBand),
                Event::Answered => self.report(slot, Progress::Answered),
                Event::Released { cause, retry } => {
                    self.report(slot, Progress::Released { cause, retry })
                }
                Event::Flash => self.report(slot, Progress::Flash),
                Event::Dtmf(key) => self.report(slot, Progress::Dtmf(key.symbol())),
                Event::Ringback => self.report(slot, Progress::Ringback),
                Event::Tested { passed } => self.report_test(slot, passed),
                Event::Idle => self.report_idle(slot),
                Event::Trace(trace) => self.trace(slot, Signal::Mf(trace)),
            }
        }
    }
}
