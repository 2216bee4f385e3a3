//! Joins ISUP to the transport below it.

use std::collections::BTreeMap;
use std::time::Instant;

use tracing::{error, info, warn};

use super::Trunks;
use crate::base::{Slot, SpanId, earliest};
use crate::dsp::hdlc::Rate;
use crate::line::{Command, Role, Unit};
use crate::ss7::isup::{self, Event, Isup};
use crate::ss7::transport::{self, Counters, DestinationStatus};
use crate::ss7::{BitRate, Cic, Settings, Transport, m3ua, mtp3};

pub(super) struct Ss7 {
    settings: Settings,
    pub transport: Transport,
    pub isup: Isup,
    slots: BTreeMap<isup::Circuit, Slot>,
}

impl Ss7 {
    pub fn new(now: Instant, settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            transport: Transport::new(now, settings),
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
            self.transport.handle_alarm(now, link.slot(), alarmed);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.transport.handle_timeout(now);
        self.isup.handle_timeout(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.transport.poll_timeout(), self.isup.poll_timeout()])
    }

    /// Passes messages between the two levels until ISUP has something to say or both are quiet.
    fn poll_event(&mut self, now: Instant) -> Option<(Slot, Event)> {
        loop {
            while let Some(msu) = self.isup.poll_transmit() {
                self.transport.send(now, msu);
            }
            if let Some((circuit, event)) = self.isup.poll_event() {
                match self.slots.get(&circuit) {
                    Some(&slot) => return Some((slot, event)),
                    None => continue,
                }
            }
            let event = self.transport.poll_event(now)?;
            self.handle_transport_event(now, event);
        }
    }

    fn handle_transport_event(&mut self, now: Instant, event: transport::Event) {
        match event {
            transport::Event::Transfer(msu) => self.isup.handle_msu(now, msu),
            transport::Event::Resume(point_code) => {
                info!(%point_code, "destination reachable");
                self.isup.handle_resume(now, point_code);
            }
            transport::Event::Pause(point_code) => {
                error!(%point_code, "destination unreachable");
                self.isup.handle_pause(now, point_code);
            }
            transport::Event::UserUnavailable(point_code) => {
                error!(%point_code, "the destination's ISUP is unavailable");
                self.isup.handle_pause(now, point_code);
            }
            transport::Event::LastPath(point_code) => {
                warn!(%point_code, "redundancy lost: one signalling path remains");
            }
            transport::Event::Link { slot, up: true } => info!(link = %slot, "link in service"),
            transport::Event::Link { slot, up: false } => match self.link_failure(slot) {
                Some(failure) => warn!(link = %slot, "link failed: {failure}"),
                None => warn!(link = %slot, "link blocked by a processor outage"),
            },
            transport::Event::Association(association, None) => {
                info!(%association, "association active")
            }
            transport::Event::Association(association, Some(failure)) => {
                warn!(%association, "association out of service: {failure}");
            }
        }
    }

    /// Why a link has stopped, unless it is for a processor outage.
    fn link_failure(&self, slot: Slot) -> Option<mtp3::Failure> {
        let link = self.transport.links().find(|link| link.slot == slot)?;
        link.last_failure.filter(|_| link.state != mtp3::LinkState::ProcessorOutage)
    }
}

impl Trunks {
    pub fn links(&self) -> impl Iterator<Item = mtp3::LinkStatus> {
        self.ss7.iter().flat_map(|ss7| ss7.transport.links())
    }

    pub fn associations(&self) -> impl Iterator<Item = m3ua::Status> {
        self.ss7.iter().flat_map(|ss7| ss7.transport.associations())
    }

    pub fn destinations(&self) -> impl Iterator<Item = DestinationStatus> {
        self.ss7.iter().flat_map(|ss7| ss7.transport.destinations())
    }

    pub fn signalling_counters(&self) -> Counters {
        self.ss7.as_ref().map(|ss7| ss7.transport.counters()).unwrap_or_default()
    }

    /// Moves a signalling link's traffic to the others while it stays aligned, or moves it back.
    pub fn set_link_blocked(&mut self, now: Instant, link: Slot, blocked: bool) {
        self.drive_ss7(now, |ss7| ss7.transport.set_blocked(now, link, blocked));
    }

    pub fn handle_m3ua(&mut self, now: Instant, id: m3ua::Id, input: m3ua::Input) {
        self.drive_ss7(now, |ss7| ss7.transport.handle_m3ua(now, id, input));
    }

    pub fn poll_m3ua(&mut self) -> Option<(m3ua::Id, m3ua::Output)> {
        self.ss7.as_mut()?.transport.poll_m3ua()
    }

    /// Gives the SS7 stack an input and passes on all that follows.
    pub(super) fn drive_ss7(&mut self, now: Instant, input: impl FnOnce(&mut Ss7)) {
        self.now = now;
        let Some(ss7) = &mut self.ss7 else { return };
        input(ss7);
        while let Some((slot, event)) = self.ss7.as_mut().and_then(|ss7| ss7.poll_event(now)) {
            self.handle_isup_event(slot, event);
        }
        while let Some((slot, octets)) =
            self.ss7.as_mut().and_then(|ss7| ss7.transport.poll_transmit())
        {
            self.commands.extend(
                Unit::new(&octets).map(|unit| (slot.span, Command::SendUnit(slot.timeslot, unit))),
            );
        }
    }
}
