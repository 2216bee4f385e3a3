//! How each circuit stands, for the operator.

use serde::Serialize;

use super::circuit::Signalling;
use super::{GroupId, Seizure, Trunks};
use crate::base::Slot;
use crate::ss7::isup;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum SlotState {
    Unused,
    Link,
    LinkDown,
    Idle,
    Busy,
    /// Between a call or a test and idleness.
    Clearing,
    /// Idle, but hunted last.
    Suspect,
    /// By either end.
    Blocked,
    Draining,
    OutOfService,
}

pub struct CircuitStatus {
    pub slot: Slot,
    pub group: GroupId,
    pub state: SlotState,
    pub owner: Option<Seizure>,
    /// The state of its signalling, in words.
    pub detail: String,
}

impl Trunks {
    pub fn groups(&self) -> impl Iterator<Item = GroupId> + use<> {
        (0..self.groups.len()).map(GroupId)
    }

    pub fn circuits(&self) -> impl Iterator<Item = CircuitStatus> {
        self.circuits.keys().filter_map(|&slot| self.circuit(slot))
    }

    pub fn circuit(&self, slot: Slot) -> Option<CircuitStatus> {
        let circuit = self.circuits.get(&slot)?;
        let (is_blocked, is_lost, detail) = match &circuit.signalling {
            Signalling::Isup(circuit) => {
                let isup::Status { state, locally_blocked, remotely_blocked, reachable } =
                    self.ss7.as_ref()?.isup.state(*circuit)?;
                let notes = [
                    (locally_blocked, ", blocked here"),
                    (remotely_blocked, ", blocked by the far end"),
                    (!reachable, ", unreachable"),
                ];
                let notes: String =
                    notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| *note).collect();
                let is_lost =
                    !reachable || !matches!(state, isup::State::Idle | isup::State::Releasing);
                (
                    locally_blocked || remotely_blocked,
                    is_lost,
                    format!("CIC {}, {state:?}{notes}", circuit.cic),
                )
            }
            Signalling::Mf(machine) => {
                (machine.is_blocked(), false, format!("{:?}", machine.state()))
            }
        };
        let state = match () {
            () if circuit.owner.is_some() => SlotState::Busy,
            () if self.alarm(slot.span).is_some() => SlotState::OutOfService,
            () if is_blocked => SlotState::Blocked,
            () if circuit.is_drained => SlotState::Draining,
            () if is_lost => SlotState::OutOfService,
            () if !self.is_idle(slot) => SlotState::Clearing,
            () if circuit.rank.is_suspect => SlotState::Suspect,
            () => SlotState::Idle,
        };
        Some(CircuitStatus { slot, group: circuit.group, state, owner: circuit.owner, detail })
    }

    pub fn isup_counters(&self) -> isup::Counters {
        self.ss7.as_ref().map(|ss7| ss7.isup.counters()).unwrap_or_default()
    }
}
