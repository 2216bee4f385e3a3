//! Joins the ISUP circuits to their lines and their owners.

use std::time::{Duration, Instant};

use tracing::{error, info};

use super::circuit::Signalling;
use super::{Progress, Signal, Timer, Trunks};
use crate::base::{Cause, Slot};
use crate::ss7::isup::{Event, Message};

const ALARM_HOLD: Duration = Duration::from_secs(10);

impl Trunks {
    /// An answered call rides out a short alarm. One that is not answered yet tries elsewhere.
    pub(super) fn handle_isup_alarm(&mut self, now: Instant, slot: Slot, alarmed: bool) {
        let Some(circuit) = self.circuits.get(&slot) else { return };
        match circuit.signalling {
            Signalling::Mf(_) => {}
            _ if !alarmed || circuit.owner.is_none() => self.timers.stop((slot, Timer::AlarmHold)),
            _ if circuit.answered => self.timers.start((slot, Timer::AlarmHold), now + ALARM_HOLD),
            _ => self.abandon(now, slot, Cause::NETWORK_OUT_OF_ORDER),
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
            Event::Idle => self.report_idle(slot),
            Event::Alarm(alarm) => error!(circuit = %slot, "{alarm}"),
            Event::Sent(message) => self.trace(slot, Signal::Isup { sent: true, message }),
            Event::Received(message) => {
                if let Message::Gra(_) = message {
                    info!(first = %slot, "circuits in service");
                }
                self.trace(slot, Signal::Isup { sent: false, message });
            }
        }
    }
}
