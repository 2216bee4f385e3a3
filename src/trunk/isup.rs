//! Joins the ISUP circuits to their lines and their owners.

use std::time::Instant;

use tracing::{error, info};

use super::circuit::Signalling;
use super::{Progress, Signal, Timer, Trunks};
use crate::base::{Cause, Slot};
use crate::line::Command;
use crate::ss7::isup::{Event, Message};

impl Trunks {
    /// An answered call rides out a short alarm. One that is not answered yet tries elsewhere.
    pub(super) fn handle_isup_alarm(&mut self, now: Instant, slot: Slot, alarmed: bool) {
        let Some(circuit) = self.circuits.get(&slot) else { return };
        let (&Signalling::Isup(id), Some(settings)) =
            (&circuit.signalling, &self.group(circuit.group).isup)
        else {
            return;
        };
        let (hold, timer) = (settings.alarm_hold, (slot, Timer::AlarmHold));
        if !alarmed || circuit.owner.is_none() {
            self.timers.stop(timer);
        } else if !circuit.answered {
            self.abandon(now, slot, Cause::NETWORK_OUT_OF_ORDER);
        } else if !self.timers.is_running(timer) {
            self.timers.start(timer, now + hold);
        }
        self.drive_ss7(now, |ss7| ss7.isup.handle_alarm(now, id, alarmed));
    }

    pub(super) fn handle_check_tone(&mut self, now: Instant, slot: Slot) {
        if let Some(&Signalling::Isup(id)) =
            self.circuits.get(&slot).map(|circuit| &circuit.signalling)
        {
            self.drive_ss7(now, |ss7| ss7.isup.handle_tone(now, id));
        }
    }

    pub(super) fn handle_isup_event(&mut self, slot: Slot, event: Event) {
        match event {
            Event::Incoming(iam) => self.report_incoming(slot, iam.into()),
            Event::Alerting => self.report(slot, Progress::Alerting),
            Event::Progress => self.report(slot, Progress::InBand),
            Event::Answered => self.report(slot, Progress::Answered),
            Event::Released { cause, retry } => {
                self.report(slot, Progress::Released { cause, retry })
            }
            Event::Tone(tone) => {
                self.commands.push_back((slot.span, Command::Continuity(slot.timeslot, tone)))
            }
            Event::Tested { passed } => self.report_test(slot, passed),
            Event::Started => log_in_service(slot),
            Event::Idle => self.report_idle(slot),
            Event::Alarm(alarm) => error!(circuit = %slot, "{alarm}"),
            Event::Sent(message) => self.trace(slot, Signal::Isup { sent: true, message }),
            Event::Received(message) => {
                if let Message::Gra(_) = message {
                    log_in_service(slot);
                }
                self.trace(slot, Signal::Isup { sent: false, message });
            }
        }
    }
}

fn log_in_service(first: Slot) {
    info!(%first, "circuits in service");
}
