//! Trunk groups and their circuits: one interface over ISUP and MF.
//!
//! [`Trunks`] sits between the lines and whoever places or takes calls, be that call control or the
//! bench router. It gives each circuit a single owner at a time.

mod circuit;
mod event;
mod group;
mod isup;
mod maintenance;
mod mf;
mod settings;
mod setup;
mod ss7;
mod status;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use esgw_hardware::Alarm;
use tracing::{error, info, warn};

use self::circuit::{Circuit, Signalling};
pub use self::event::{Event, Progress, Seizure, Signal};
pub use self::group::GroupId;
use self::group::{Group, Place};
pub use self::maintenance::Order;
pub use self::settings::{Delivery, GroupSettings};
pub use self::setup::Setup;
use self::ss7::Ss7;
pub use self::status::SlotState;
use crate::base::{Cause, Slot, SpanId, Timers, earliest};
use crate::dsp::g711::Law;
use crate::line::{self, Command, Role};
use crate::media::Party;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// The next deadline of an MF circuit's own machine.
    Mf,
    /// How long an answered ISUP call outlasts an alarm on its span.
    AlarmHold,
    Rest,
    Retest,
}

struct Span {
    law: Law,
    /// A span counts as alarmed until its line says otherwise.
    alarm: Option<Alarm>,
}

/// After any input or command, drain `poll_event` and `poll_command`, then wait for `poll_timeout`.
pub struct Trunks {
    /// The time of the latest input.
    now: Instant,
    spans: BTreeMap<SpanId, Span>,
    groups: Vec<Group>,
    circuits: BTreeMap<Slot, Circuit>,
    ss7: Option<Ss7>,
    timers: Timers<(Slot, Timer)>,
    serial: u64,
    commands: VecDeque<(SpanId, Command)>,
    events: VecDeque<Event>,
}

impl Trunks {
    pub fn new(
        now: Instant,
        spans: impl IntoIterator<Item = (SpanId, Law)>,
        ss7: Option<&crate::ss7::Settings>,
        groups: &[GroupSettings],
    ) -> Self {
        let mut trunks = Self {
            now,
            spans: spans
                .into_iter()
                .map(|(id, law)| (id, Span { law, alarm: Some(Alarm::Red) }))
                .collect(),
            groups: groups.iter().map(Group::new).collect(),
            circuits: BTreeMap::new(),
            ss7: ss7.map(|settings| Ss7::new(now, settings)),
            timers: Timers::default(),
            serial: 0,
            commands: VecDeque::new(),
            events: VecDeque::new(),
        };
        for (index, group) in groups.iter().enumerate() {
            for (position, (slot, cic)) in group.members().enumerate() {
                let signalling = match (&group.isup, cic, &mut trunks.ss7) {
                    (Some(isup), Some(cic), Some(ss7)) => {
                        Signalling::Isup(ss7.add_circuit(slot, cic, isup))
                    }
                    _ => Signalling::Mf(Box::new(crate::cas::Circuit::new(
                        group.mf.clone().unwrap_or_default(),
                    ))),
                };
                let place = Place {
                    position,
                    is_even: cic.map_or(slot.timeslot.0.into(), |cic| cic.0) % 2 == 0,
                };
                let rank = trunks.groups[index].put_back(slot, place, false);
                trunks.circuits.insert(slot, Circuit::new(GroupId(index), place, rank, signalling));
            }
        }
        trunks
    }

    /// What each timeslot that is not plain audio must be set up for.
    pub fn roles(&self) -> impl Iterator<Item = (Slot, Role)> + '_ {
        let circuits = self.circuits.iter().map(|(&slot, circuit)| {
            let mf = self.groups[circuit.group.0].settings.mf.as_ref();
            (slot, mf.map_or(Role::Voice, |mf| Role::Cas(mf.supervision())))
        });
        circuits.chain(self.ss7.iter().flat_map(Ss7::roles))
    }

    pub fn group_named(&self, name: &str) -> Option<GroupId> {
        self.groups.iter().position(|group| group.settings.name == name).map(GroupId)
    }

    pub fn group(&self, id: GroupId) -> &GroupSettings {
        &self.groups[id.0].settings
    }

    pub fn law(&self, slot: Slot) -> Law {
        self.spans.get(&slot.span).map_or(Law::Mu, |span| span.law)
    }

    pub fn alarm(&self, span: SpanId) -> Option<Alarm> {
        self.spans.get(&span)?.alarm
    }

    /// Whether the group could take a call now.
    pub fn has_idle(&self, group: GroupId) -> bool {
        self.hunt(group, &[]).is_some()
    }

    /// Places a call on the group's next idle circuit that is not among those `tried`.
    pub fn seize(
        &mut self,
        now: Instant,
        group: GroupId,
        setup: &Setup,
        tried: &[Slot],
    ) -> Option<Seizure> {
        self.now = now;
        let slot = self.hunt(group, tried)?;
        let seizure = self.own(slot)?;
        let settings = &self.groups[group.0].settings;
        let placed =
            match (&mut self.circuits.get_mut(&slot)?.signalling, &settings.isup, &mut self.ss7) {
                (Signalling::Mf(machine), ..) => machine.seize(now, setup.address(settings.called)),
                (&mut Signalling::Isup(circuit), Some(isup), Some(ss7)) => {
                    ss7.isup.setup(now, circuit, setup.iam(settings.called, isup)).is_ok()
                }
                _ => false,
            };
        if !placed {
            self.disown(slot);
        }
        self.settle(now, slot);
        placed.then_some(seizure)
    }

    /// Joins the party to the circuit's audio until the call ends.
    pub fn connect(&mut self, seizure: Seizure, party: Box<dyn Party>) {
        if self.owned(seizure).is_some() {
            self.commands
                .push_back((seizure.slot.span, Command::Connect(seizure.slot.timeslot, party)));
        }
    }

    /// Says that an incoming call is ringing. MF has no signal for that.
    pub fn alert(&mut self, now: Instant, seizure: Seizure) {
        self.command(now, seizure, |isup, circuit| isup.alert(now, circuit), |_| {});
    }

    /// Says that an incoming call's caller has something to hear.
    pub fn progress(&mut self, now: Instant, seizure: Seizure) {
        self.command(now, seizure, |isup, circuit| isup.progress(now, circuit), |_| {});
    }

    pub fn answer(&mut self, now: Instant, seizure: Seizure) {
        if let Some(circuit) =
            self.circuits.get_mut(&seizure.slot).filter(|circuit| circuit.owner == Some(seizure))
        {
            circuit.answered = true;
        }
        self.command(now, seizure, |isup, circuit| isup.answer(now, circuit), |mf| mf.answer(now));
    }

    /// The caller has hung up. Returns whether the far end holds the circuit, in which case the call
    /// lasts until `Released`.
    pub fn hold(&mut self, now: Instant, seizure: Seizure) -> bool {
        let mut is_held = false;
        self.command(
            now,
            seizure,
            |_, _| {},
            |mf| {
                is_held = mf.is_held_on_release();
                mf.hold(now);
            },
        );
        is_held
    }

    /// The caller is back on a held circuit.
    pub fn resume(&mut self, now: Instant, seizure: Seizure) {
        self.command(now, seizure, |_, _| {}, |mf| mf.resume(now));
    }

    pub fn release(&mut self, now: Instant, seizure: Seizure, cause: Cause) {
        self.command(
            now,
            seizure,
            |isup, circuit| isup.release(now, circuit, cause),
            |mf| mf.release(now),
        );
        if self.owned(seizure).is_some() {
            self.disown(seizure.slot);
        }
    }

    pub fn handle_line(&mut self, now: Instant, span: SpanId, event: line::Event) {
        self.now = now;
        let slot = |timeslot| Slot { span, timeslot };
        match event {
            line::Event::Cas(timeslot, input) => {
                self.drive_mf(slot(timeslot), |mf| mf.handle_line(now, input))
            }
            line::Event::Unit(timeslot, unit) => {
                self.drive_ss7(now, |ss7| {
                    ss7.transport.handle_unit(now, slot(timeslot), unit.as_slice())
                });
            }
            line::Event::LinkErrors { timeslot, good, bad } => {
                self.drive_ss7(now, |ss7| {
                    ss7.transport.handle_errors(now, slot(timeslot), good, bad)
                });
            }
            line::Event::LinkOverrun(timeslot) => {
                warn!(link = %slot(timeslot), "the link's send queue overflowed")
            }
            line::Event::ToneHeard(timeslot) => self.handle_check_tone(now, slot(timeslot)),
            line::Event::Alarm(alarm) => self.handle_alarm(now, span, alarm),
            line::Event::Detached(party) => drop(party),
            line::Event::PartyPanicked(timeslot) => {
                error!(circuit = %slot(timeslot), "a call's audio panicked");
                self.abandon(now, slot(timeslot), Cause::TEMPORARY_FAILURE);
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = now;
        self.drive_ss7(now, |ss7| ss7.handle_timeout(now));
        while let Some((slot, timer)) = self.timers.pop_expired(now) {
            match timer {
                Timer::Mf => self.drive_mf(slot, |mf| mf.handle_timeout(now)),
                Timer::Rest => self.report_idle(slot),
                Timer::Retest => self.retest(now, slot),
                Timer::AlarmHold => self.abandon(now, slot, Cause::NETWORK_OUT_OF_ORDER),
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.timers.next_deadline(), self.ss7.as_ref().and_then(Ss7::poll_timeout)])
    }

    pub fn poll_command(&mut self) -> Option<(SpanId, Command)> {
        self.commands.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn handle_alarm(&mut self, now: Instant, id: SpanId, alarm: Option<Alarm>) {
        let Some(span) = self.spans.get_mut(&id) else { return };
        span.alarm = alarm;
        match alarm {
            Some(alarm) => warn!(span = %id, ?alarm, "span in alarm"),
            None => info!(span = %id, "span in service"),
        }
        let slots: Vec<Slot> =
            self.circuits.keys().copied().filter(|slot| slot.span == id).collect();
        for slot in slots {
            self.drive_mf(slot, |mf| mf.handle_alarm(now, alarm.is_some()));
            self.handle_isup_alarm(now, slot, alarm.is_some());
            if self.is_idle(slot) {
                self.events.push_back(Event::Idle(slot));
            }
        }
        self.drive_ss7(now, |ss7| ss7.handle_alarm(now, id, alarm.is_some()));
    }
}
