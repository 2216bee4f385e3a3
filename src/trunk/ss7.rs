//! Joins ISUP to the transport below it.

use std::collections::BTreeMap;
use std::time::Instant;

use tracing::{error, info, warn};

use super::Trunks;
use crate::base::{Slot, SpanId, earliest};
use crate::dsp::hdlc::Rate;
use crate::line::{Command, Role, Unit};
use crate::ss7::isup::{self, Event, Isup};
use crate::ss7::{BitRate, Cic, Mtp3, Settings, mtp3};

pub(super) struct Ss7 {
    settings: Settings,
    pub mtp3: Mtp3,
    pub isup: Isup,
    slots: BTreeMap<isup::Circuit, Slot>,
}

impl Ss7 {
    pub fn new(now: Instant, settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            mtp3: Mtp3::new(now, settings),
            isup: Isup::new(settings.variant, settings.network, settings.point_code),
            slots: BTreeMap::new(),
        }
    }

    pub fn add_circuit(
        &mut self,
        slot: Slot,
        cic: Cic,
        settings: &isup::Settings,
    ) -> isup::Circuit {
        let circuit = isup::Circuit { point_code: settings.point_code, cic };
        self.isup.add_circuit(circuit, settings);
        self.slots.insert(circuit, slot);
        circuit
    }

    pub fn roles(&self) -> impl Iterator<Item = (Slot, Role)> + '_ {
        self.settings.links().map(|link| {
            (
                link.slot(),
                Role::Link(if link.kbps == BitRate::Kbps56 { Rate::K56 } else { Rate::K64 }),
            )
        })
    }

    pub fn handle_alarm(&mut self, now: Instant, span: SpanId, alarmed: bool) {
        for link in self.settings.links().filter(|link| link.span == span) {
            self.mtp3.handle_alarm(now, link.slot(), alarmed);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.mtp3.handle_timeout(now);
        self.isup.handle_timeout(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.mtp3.poll_timeout(), self.isup.poll_timeout()])
    }

    /// Passes messages between the two levels until ISUP has something to say or both are quiet.
    fn poll_event(&mut self, now: Instant) -> Option<(Slot, Event)> {
        loop {
            while let Some(msu) = self.isup.poll_transmit() {
                self.mtp3.send(now, msu);
            }
            if let Some((circuit, event)) = self.isup.poll_event() {
                match self.slots.get(&circuit) {
                    Some(&slot) => return Some((slot, event)),
                    None => continue,
                }
            }
            match self.mtp3.poll_event()? {
                mtp3::Event::Transfer(msu) => self.isup.handle_msu(now, msu),
                mtp3::Event::Resume(point_code) => self.isup.handle_resume(now, point_code),
                mtp3::Event::Pause(point_code) => {
                    error!(%point_code, "destination unreachable");
                    self.isup.handle_pause(now, point_code);
                }
                mtp3::Event::Link { slot, up: true } => info!(link = %slot, "link in service"),
                mtp3::Event::Link { slot, up: false } => warn!(link = %slot, "link failed"),
            }
        }
    }
}

impl Trunks {
    /// Gives the SS7 stack an input and passes on all that follows.
    pub(super) fn drive_ss7(&mut self, now: Instant, input: impl FnOnce(&mut Ss7)) {
        let Some(ss7) = &mut self.ss7 else { return };
        input(ss7);
        while let Some((slot, event)) = self.ss7.as_mut().and_then(|ss7| ss7.poll_event(now)) {
            self.handle_isup_event(slot, event);
        }
        while let Some((slot, octets)) = self.ss7.as_mut().and_then(|ss7| ss7.mtp3.poll_transmit())
        {
            self.commands.extend(
                Unit::new(&octets).map(|unit| (slot.span, Command::SendUnit(slot.timeslot, unit))),
            );
        }
    }
}
