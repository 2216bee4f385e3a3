//! A snapshot of the whole gateway.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::base::{Slot, SpanId, Timeslot};
use crate::call::Switch;
use crate::ss7::{DestinationStatus, m3ua, mtp3};
pub use crate::trunk::SlotState;
use crate::vpc::PoolStatus;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Status {
    pub version: &'static str,
    pub uptime_s: u64,
    /// Whether an emergency call with no location would be delivered now.
    pub can_deliver: bool,
    pub is_draining: bool,
    pub active_calls: usize,
    pub last_reload_error: Option<String>,
    pub store: StoreStatus,
    pub spans: Vec<SpanStatus>,
    pub trunk_groups: Vec<GroupStatus>,
    pub routes: Vec<RouteStatus>,
    pub links: Vec<mtp3::LinkStatus>,
    pub associations: Vec<m3ua::Status>,
    pub destinations: Vec<DestinationStatus>,
    pub pools: Vec<PoolStatus>,
    /// Totals since the start.
    pub counters: BTreeMap<&'static str, u64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct StoreStatus {
    pub disk_failed: bool,
    pub database_failed: bool,
    pub mate_silent: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct SpanStatus {
    pub id: SpanId,
    pub alarm: Option<String>,
    pub slips: u64,
    pub underruns: u64,
    pub gaps: u64,
    pub timeslots: Vec<SlotStatus>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SlotStatus {
    pub timeslot: u8,
    pub state: SlotState,
    pub trunk_group: Option<String>,
    pub call: Option<u64>,
    pub detail: String,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct GroupStatus {
    pub name: String,
    pub circuits: usize,
    /// Suspects included.
    pub idle: usize,
    pub busy: usize,
    pub suspect: usize,
    pub out_of_service: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct RouteStatus {
    pub name: String,
    pub can_deliver: bool,
}

impl Status {
    /// What call control knows, for spans with these numbers of timeslots and these counters.
    pub fn of(
        switch: &Switch,
        spans: impl Iterator<Item = (SpanId, usize, esgw_hardware::Counters)>,
    ) -> Self {
        let equipment = switch.equipment();
        let trunks = &equipment.trunks;
        let links: Vec<_> = trunks.links().collect();
        let mut groups: BTreeMap<_, _> = trunks
            .groups()
            .map(|id| {
                (id, GroupStatus { name: trunks.group(id).name.clone(), ..GroupStatus::default() })
            })
            .collect();
        let mut slot_status = |slot: Slot| {
            let mut status = SlotStatus {
                timeslot: slot.timeslot.0,
                state: SlotState::Unused,
                trunk_group: None,
                call: None,
                detail: String::new(),
            };
            if let Some(link) = links.iter().find(|link| link.slot == slot) {
                status.state = if link.up { SlotState::Link } else { SlotState::LinkDown };
                status.detail =
                    format!("link {} to {}, {:?}", link.code, link.adjacent, link.state);
            } else if let Some(circuit) = trunks.circuit(slot)
                && let Some(group) = groups.get_mut(&circuit.group)
            {
                group.count(circuit.state);
                status.call = circuit.owner.and_then(|seizure| switch.call_on(seizure));
                (status.state, status.detail, status.trunk_group) =
                    (circuit.state, circuit.detail, Some(group.name.clone()));
            }
            status
        };
        let spans = spans.map(|(id, channels, counters)| SpanStatus {
            id,
            alarm: trunks.alarm(id).map(|alarm| alarm.to_string()),
            slips: counters.slips,
            underruns: counters.underruns,
            gaps: counters.gaps,
            timeslots: (1..=channels as u8)
                .map(|number| slot_status(Slot { span: id, timeslot: Timeslot(number) }))
                .collect(),
        });
        let spans = spans.collect();
        let routes = equipment.plan.routes().map(|route| RouteStatus {
            name: route.name.clone(),
            can_deliver: equipment.can_deliver(route),
        });
        Self {
            version: env!("CARGO_PKG_VERSION"),
            can_deliver: switch.can_deliver(),
            is_draining: equipment.is_draining,
            active_calls: switch.active_calls(),
            spans,
            trunk_groups: groups.into_values().collect(),
            routes: routes.collect(),
            links,
            associations: trunks.associations().collect(),
            destinations: trunks.destinations().collect(),
            pools: equipment.vpc.pools(),
            counters: counters(switch),
            ..Self::default()
        }
    }
}

impl GroupStatus {
    fn count(&mut self, state: SlotState) {
        self.circuits += 1;
        self.suspect += usize::from(state == SlotState::Suspect);
        match state {
            SlotState::Idle | SlotState::Suspect => self.idle += 1,
            SlotState::Busy | SlotState::Clearing => self.busy += 1,
            _ => self.out_of_service += 1,
        }
    }
}

fn counters(switch: &Switch) -> BTreeMap<&'static str, u64> {
    let equipment = switch.equipment();
    let (sip, mtp, isup) = (
        equipment.sip.counters(),
        equipment.trunks.signalling_counters(),
        equipment.trunks.isup_counters(),
    );
    BTreeMap::from([
        ("calls_without_key", equipment.tally.without_key),
        ("calls_without_location", equipment.tally.without_location),
        ("sip_received", sip.received),
        ("sip_sent", sip.sent),
        ("sip_malformed", sip.malformed),
        ("sip_refused", sip.refused),
        ("sip_stray", sip.stray),
        ("sip_overloaded", sip.overloaded),
        ("sip_blocked", sip.blocked),
        ("mtp_malformed", mtp.malformed),
        ("mtp_misaddressed", mtp.misaddressed),
        ("mtp_unsupported", mtp.unsupported),
        ("mtp_lost", mtp.lost),
        ("mtp_congestion", mtp.congestion),
        ("mtp_failures", mtp.failures),
        ("isup_malformed", isup.malformed),
        ("isup_unequipped", isup.unequipped),
    ])
}
