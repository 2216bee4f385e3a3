//! Keeps circuits in service: suspects and their retests, and the audit.

use std::time::Instant;

use tracing::{error, info, warn};

use super::circuit::Signalling;
use super::{Event, Progress, Seizure, Timer, Trunks};
use crate::base::{Cause, Slot};

/// What an operator can do to a circuit.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    /// Takes no new calls in either direction. A call in progress goes on.
    Block,
    /// Undoes both `Block` and `Drain`.
    Unblock,
    /// Takes no new outgoing calls, and does not tell the far end.
    Drain,
    /// Ends any call, and returns the circuit to idle at both ends.
    Reset,
    /// Ends in [`Event::Tested`].
    Test,
}

impl Trunks {
    pub fn maintain(&mut self, now: Instant, slot: Slot, order: Order) {
        self.now = now;
        if let (Some(circuit), Order::Drain | Order::Unblock) =
            (self.circuits.get_mut(&slot), order)
        {
            circuit.is_drained = order == Order::Drain;
        }
        match self.circuits.get(&slot).map(|circuit| &circuit.signalling) {
            Some(&Signalling::Isup(circuit)) => self.drive_ss7(now, |ss7| match order {
                Order::Block => ss7.isup.block(now, circuit),
                Order::Unblock => ss7.isup.unblock(now, circuit),
                Order::Reset => ss7.isup.reset(now, circuit),
                Order::Test => ss7.isup.test(now, circuit),
                Order::Drain => {}
            }),
            _ => self.drive_mf(slot, |mf| match order {
                Order::Block => mf.block(now),
                Order::Unblock => mf.unblock(now),
                Order::Reset => mf.reset(now),
                Order::Test => mf.test(now),
                Order::Drain => {}
            }),
        }
    }

    /// Releases every circuit whose owner no longer knows of it.
    pub fn audit(&mut self, now: Instant, is_known: impl Fn(Seizure) -> bool) {
        let owners = self.circuits.values().filter_map(|circuit| circuit.owner);
        for seizure in owners.filter(|&seizure| !is_known(seizure)).collect::<Vec<_>>() {
            error!(circuit = %seizure.slot, "the audit freed a stuck circuit");
            self.release(now, seizure, Cause::TEMPORARY_FAILURE);
        }
    }

    /// Learns from a call whether its circuit works.
    pub(super) fn judge(&mut self, slot: Slot, progress: Progress) {
        match progress {
            Progress::InBand | Progress::Alerting | Progress::Answered => {
                self.set_suspect(slot, false)
            }
            // Other causes blame the network or the moment, not the circuit.
            Progress::Released {
                cause: Cause::TIMER_EXPIRED | Cause::TEMPORARY_FAILURE,
                retry: true,
            } => {
                self.set_suspect(slot, true);
            }
            _ => {}
        }
    }

    pub(super) fn report_test(&mut self, slot: Slot, passed: bool) {
        self.set_suspect(slot, !passed);
        self.events.push_back(Event::Tested { slot, passed });
    }

    pub(super) fn retest(&mut self, now: Instant, slot: Slot) {
        let Some(group) = self.circuits.get(&slot).map(|circuit| circuit.group) else { return };
        self.timers.start((slot, Timer::Retest), now + self.group(group).retest);
        // The last idle circuit is kept for a real call, which tests it just as well.
        if self.is_idle(slot) && self.hunt(group, &[slot]).is_some() {
            self.maintain(now, slot, Order::Test);
        }
    }

    fn set_suspect(&mut self, slot: Slot, is_suspect: bool) {
        let Some(circuit) =
            self.circuits.get_mut(&slot).filter(|circuit| circuit.rank.is_suspect != is_suspect)
        else {
            return;
        };
        let group = &mut self.groups[circuit.group.0];
        if circuit.owner.is_none() {
            group.take(circuit.rank, slot);
            circuit.rank = group.put_back(slot, circuit.place, is_suspect);
        }
        circuit.rank.is_suspect = is_suspect;
        if is_suspect {
            warn!(circuit = %slot, trunk_group = group.settings.name, "circuit is suspect, and is now hunted last");
            self.timers.start((slot, Timer::Retest), self.now + group.settings.retest);
        } else {
            info!(circuit = %slot, "circuit works again");
            self.timers.stop((slot, Timer::Retest));
        }
    }
}
