//! What must hold during a run, and at its end.

use std::collections::BTreeSet;

use super::World;
use super::carrier::{self, latitude};
use crate::base::Number;
use crate::bench::router::Arrival;
use crate::trunk::Trunks;

impl World<'_> {
    /// Whatever is left of a call.
    pub(super) fn unrest(&self) -> Option<String> {
        let equipment = self.gateway.equipment();
        let stuck = |end: &str, trunks: &Trunks| {
            let slot = self.slots.iter().find(|&&slot| !trunks.is_idle(slot))?;
            Some(format!(
                "circuit {slot} is not idle at the {end}: {:?}",
                trunks.circuit(*slot).map(|circuit| circuit.detail)
            ))
        };
        let keys: usize = self.vpc.pools().iter().map(|pool| pool.in_call + pool.held_over).sum();
        (self.gateway.circuits_in_use().next().map(|_| "a call never ended".into()))
            .or_else(|| stuck("gateway", &equipment.trunks))
            .or_else(|| stuck("router", &self.router.trunks))
            .or_else(|| (keys > 0).then(|| format!("{keys} keys were never freed")))
            .or_else(|| {
                self.carrier
                    .open_session()
                    .map(|id| format!("the gateway never ended its session {id}"))
            })
            .or_else(|| (!equipment.sip.is_idle()).then(|| "a SIP transaction never ended".into()))
    }

    pub(super) fn check_owners(&self) -> Result<(), String> {
        let mut owned = BTreeSet::new();
        match self.gateway.circuits_in_use().flatten().find(|&slot| !owned.insert(slot)) {
            Some(slot) => Err(format!("circuit {slot} has two owners")),
            None => Ok(()),
        }
    }

    /// Asks about the key as ALI would.
    pub(super) fn check_key(&mut self, arrival: &Arrival) -> Result<(), String> {
        let Some(record) = arrival.key.and_then(|key| self.vpc.find(self.now, key)) else {
            return Ok(());
        };
        self.tally.keys_checked += 1;
        let caller =
            (1..=self.callers).find(|&caller| carrier::callback(caller) == record.caller.callback);
        let stated = record.caller.location.as_ref().and_then(|location| location.shape.as_ref());
        let is_whole = caller.zip(stated).is_some_and(|(caller, shape)| {
            (shape.centre().latitude() - latitude(caller)).abs() < 1e-6
        });
        let signalled: Option<Number> =
            arrival.setup.calling.filter(|number| number.nanp().is_some());
        if is_whole && signalled.is_none_or(|number| Some(number) == record.caller.callback) {
            return Ok(());
        }
        Err(format!("{arrival:?} found another caller's data: {record:?}"))
    }
}
