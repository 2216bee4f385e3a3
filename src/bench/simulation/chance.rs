//! What happens at random: calls from either side, faults, and the router's conduct.

use std::time::{Duration, Instant};

use super::World;
use super::carrier::{self, latitude};
use super::wire::{Damage, TICK};
use crate::bench::invite::Invite;
use crate::bench::router::{Arrival, Conduct};
use crate::trunk::{Order, Setup};

const CALLS_PER_SECOND: f32 = 4.0;
/// The share of SIP calls that meet one from the router, placed at the same moment.
const OPPOSED: f32 = 0.3;
const FAULTS_PER_SECOND: f32 = 0.4;

impl World<'_> {
    /// One tick's chance of a call and of a fault.
    pub(super) fn roll_dice(&mut self) -> Result<(), String> {
        if self.happens(CALLS_PER_SECOND) {
            self.place_call()?;
        }
        if self.happens(FAULTS_PER_SECOND) {
            self.inject_fault();
        }
        Ok(())
    }

    fn happens(&mut self, per_second: f32) -> bool {
        self.rng.f32() < per_second * TICK.as_secs_f32()
    }

    fn soon(&mut self, within_ms: u64) -> Instant {
        self.now + Duration::from_millis(self.rng.u64(..within_ms))
    }

    fn place_call(&mut self) -> Result<(), String> {
        self.callers += 1;
        let (uri, group) = [
            ("urn:service:sos", "isup"),
            ("urn:service:sos", "isup"),
            ("tel:911", "isup"),
            ("tel:+13125550102", "cama"),
            ("tel:+13125550103", "fgd"),
        ][self.rng.usize(..5)];
        let mut invite = Invite::new(uri.parse().map_err(|error| format!("{error}"))?);
        invite.callback = carrier::callback(self.callers);
        invite.position = Some([latitude(self.callers), -87.6]);
        self.carrier.call(self.now, &invite, &mut self.rng);
        if self.rng.f32() < OPPOSED {
            // The gateway seizes during this tick, and its signal is then still on the way.
            self.tick()?;
            self.originate(group);
        }
        Ok(())
    }

    /// A wireline call, a wireless one, or a callback to somebody who has called.
    fn originate(&mut self, group: &str) {
        let mut setup = Setup { calling: "3125550199".parse().ok(), ..Setup::default() };
        match self.rng.u8(..5) {
            0 => setup.oli = Some(62),
            1 => {
                let caller = carrier::callback(self.rng.u32(..=self.callers));
                setup.called = caller.map(|number| number.digits()).unwrap_or_default();
            }
            _ => {}
        }
        let group = self.router.trunks.group_named(group);
        if let Some(seizure) = group.and_then(|id| self.router.originate(self.now, id, &setup)) {
            self.tally.from_trunks += 1;
            let patience = [500, 6000, 12_000][self.rng.usize(..3)];
            let hang_up = self.soon(patience);
            self.router_hang_ups.start(seizure, hang_up);
        }
    }

    fn inject_fault(&mut self) {
        self.tally.faults += 1;
        let slot = self.slots[self.rng.usize(..self.slots.len())];
        let (at_gateway, both, until) = (self.rng.bool(), self.rng.bool(), self.soon(4000));
        let damage = match self.rng.u8(..8) {
            0 => Damage::BitErrors(self.rng.f32()),
            1 => Damage::LinkCut,
            2 => Damage::SpanCut,
            3 => Damage::StuckBits,
            kind => {
                let order =
                    [Order::Reset, Order::Reset, Order::Block, Order::Test][usize::from(kind - 4)];
                // When both ends act at once, their messages cross.
                for at_gateway in [at_gateway, !at_gateway].into_iter().take(1 + usize::from(both))
                {
                    self.maintain(slot, at_gateway, order);
                    if order == Order::Block {
                        self.unblocks.start((slot, at_gateway), until);
                    }
                }
                return;
            }
        };
        for (index, end) in self.spans.get_mut(&slot.span).into_iter().flatten().enumerate() {
            if both || at_gateway == (index == 0) {
                end.damage = Some((damage, until));
            }
        }
    }

    /// Decides when the router hangs up, and how it treats its next call.
    pub(super) fn plan_router(&mut self, arrival: &Arrival) {
        let hang_up = self.soon(15_000);
        self.router_hang_ups.start(arrival.seizure, hang_up);
        let usual = Conduct::default();
        let conduct = match self.rng.u8(..20) {
            0 => Conduct { no_answer: true, ..usual },
            1 | 2 => {
                Conduct { release: Some([1, 17, 31, 34, 41, 44][self.rng.usize(..6)]), ..usual }
            }
            _ => Conduct { ring: Duration::from_millis(self.rng.u64(..1500)), ..usual },
        };
        self.router.set_conduct(conduct);
    }
}
