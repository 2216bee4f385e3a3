//! Who owns a circuit.

use std::time::Instant;

use super::group::{Place, Rank};
use super::{Event, GroupId, Progress, Seizure, Setup, Signal, Timer, Trunks};
use crate::base::{Cause, Slot};
use crate::cas;
use crate::line::Command;
use crate::ss7::isup::{self, Isup};

pub(super) enum Signalling {
    Isup(isup::Circuit),
    Mf(Box<cas::Circuit>),
}

pub(super) struct Circuit {
    pub group: GroupId,
    pub place: Place,
    pub rank: Rank,
    pub signalling: Signalling,
    pub owner: Option<Seizure>,
    /// The owner, or the call whose release is still being signalled.
    latest: Option<Seizure>,
    pub answered: bool,
    /// Out of the hunt by an operator's order, with no word to the far end.
    pub is_drained: bool,
}

impl Circuit {
    pub fn new(group: GroupId, place: Place, rank: Rank, signalling: Signalling) -> Self {
        Self {
            group,
            place,
            rank,
            signalling,
            owner: None,
            latest: None,
            answered: false,
            is_drained: false,
        }
    }
}

impl Trunks {
    pub fn is_idle(&self, slot: Slot) -> bool {
        let Some(circuit) = self.circuits.get(&slot).filter(|circuit| circuit.owner.is_none())
        else {
            return false;
        };
        self.spans.get(&slot.span).is_some_and(|span| span.alarm.is_none())
            && !circuit.is_drained
            && !self.timers.is_running((slot, Timer::Rest))
            && match &circuit.signalling {
                Signalling::Isup(circuit) => {
                    self.ss7.as_ref().is_some_and(|ss7| ss7.isup.is_available(*circuit))
                }
                Signalling::Mf(machine) => machine.is_available(),
            }
    }

    pub(super) fn owned(&self, seizure: Seizure) -> Option<&Circuit> {
        self.circuits.get(&seizure.slot).filter(|circuit| circuit.owner == Some(seizure))
    }

    /// `None` if the circuit has an owner already.
    pub(super) fn own(&mut self, slot: Slot) -> Option<Seizure> {
        let circuit = self.circuits.get_mut(&slot).filter(|circuit| circuit.owner.is_none())?;
        self.serial = self.serial.wrapping_add(1);
        circuit.owner = Some(Seizure { slot, serial: self.serial });
        circuit.latest = circuit.owner;
        circuit.answered = false;
        self.groups[circuit.group.0].take(circuit.rank, slot);
        circuit.owner
    }

    pub(super) fn disown(&mut self, slot: Slot) -> Option<Seizure> {
        let circuit = self.circuits.get_mut(&slot)?;
        let seizure = circuit.owner.take()?;
        let group = &mut self.groups[circuit.group.0];
        circuit.rank = group.put_back(slot, circuit.place, circuit.rank.is_suspect);
        if !group.settings.rest.is_zero() {
            self.timers.start((slot, Timer::Rest), self.now + group.settings.rest);
        }
        self.timers.stop((slot, Timer::AlarmHold));
        self.commands.push_back((slot.span, Command::Disconnect(slot.timeslot)));
        Some(seizure)
    }

    /// Carries out an owner's command in whichever signalling the circuit has.
    pub(super) fn command(
        &mut self,
        now: Instant,
        seizure: Seizure,
        on_isup: impl FnOnce(&mut Isup, isup::Circuit),
        on_mf: impl FnOnce(&mut cas::Circuit),
    ) {
        self.now = now;
        match self.owned(seizure).map(|circuit| &circuit.signalling) {
            Some(&Signalling::Isup(circuit)) => {
                self.drive_ss7(now, |ss7| on_isup(&mut ss7.isup, circuit))
            }
            Some(Signalling::Mf(_)) => self.drive_mf(seizure.slot, on_mf),
            None => {}
        }
    }

    /// Collects what the circuit's signalling has to say.
    pub(super) fn settle(&mut self, now: Instant, slot: Slot) {
        self.drive_mf(slot, |_| {});
        self.drive_ss7(now, |_| {});
    }

    /// Ends the circuit's call toward both the far end and the owner.
    pub(super) fn abandon(&mut self, now: Instant, slot: Slot, cause: Cause) {
        let Some(&Circuit { owner: Some(seizure), answered, .. }) = self.circuits.get(&slot) else {
            return;
        };
        self.release(now, seizure, cause);
        self.events.push_back(Event::Call(seizure, Progress::Released { cause, retry: !answered }));
    }

    pub(super) fn report_incoming(&mut self, slot: Slot, setup: Setup) {
        if let (Some(seizure), Some(circuit)) = (self.own(slot), self.circuits.get(&slot)) {
            self.events.push_back(Event::Incoming { seizure, group: circuit.group, setup });
        }
    }

    pub(super) fn report(&mut self, slot: Slot, progress: Progress) {
        let Some(circuit) = self.circuits.get_mut(&slot) else { return };
        let Some(seizure) = circuit.owner else { return };
        circuit.answered |= progress == Progress::Answered;
        self.judge(slot, progress);
        if let Progress::Released { .. } = progress {
            self.disown(slot);
        }
        self.events.push_back(Event::Call(seizure, progress));
    }

    pub(super) fn report_idle(&mut self, slot: Slot) {
        if self.is_idle(slot)
            && let Some(circuit) = self.circuits.get_mut(&slot)
        {
            circuit.latest = None;
            self.events.push_back(Event::Idle(slot));
        }
    }

    pub(super) fn trace(&mut self, slot: Slot, signal: Signal) {
        let seizure = self.circuits.get(&slot).and_then(|circuit| circuit.latest);
        self.events.push_back(Event::Trace { slot, seizure, signal });
    }
}
