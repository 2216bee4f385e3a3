//! Files a caller in the VPC, under whatever the router will be told.

use tracing::error;

use super::context::{Context, Errand};
use super::decision::Decision;
use crate::base::Key;
use crate::trunk::Delivery;

/// The digits by which ALI will ask.
#[derive(Clone, Copy, Debug)]
pub struct Reference {
    pub key: Key,
    /// An ESRD is shared by a whole cell sector, so it means nothing without the callback number.
    needs_callback: bool,
}

impl Reference {
    /// Whether it names one caller, should the call hold a lease.
    pub fn is_own(self) -> bool {
        !self.needs_callback
    }

    pub fn delivery(self, wanted: Delivery) -> Delivery {
        if self.needs_callback { Delivery::CallbackAndKey } else { wanted }
    }

    /// What a call would get, without lending anything.
    pub fn preview(decision: &Decision, first_key: Option<Key>) -> Option<Self> {
        let esrd = esrd(decision).map(|key| Self { key, needs_callback: true });
        esrd.or(first_key.map(|key| Self { key, needs_callback: false }))
    }
}

fn esrd(decision: &Decision) -> Option<Key> {
    let is_wanted =
        decision.caller.callback.is_some() && (decision.route.use_esrd || decision.pool.is_none());
    decision.caller.esrd.filter(|_| is_wanted)?.as_str().parse().ok()
}

/// Nothing that goes wrong here stops the call: without a reference it goes on with its callback number.
pub fn lend(call: &mut Context<'_>, decision: &Decision) -> Option<Reference> {
    let (vpc, caller) = (call.equipment.vpc.clone(), decision.caller.clone());
    let needs_callback = esrd(decision).is_some();
    call.holds.lease = match &decision.pool {
        _ if needs_callback => vpc.keep(call.now, caller),
        Some(pool) => vpc.allocate(call.now, pool, caller).ok(),
        None => return None,
    };
    let Some(lease) = call.holds.lease else {
        call.equipment.tally.without_key += 1;
        let shared = decision.pool.as_deref().and_then(|pool| vpc.default_key(pool));
        let instead = if shared.is_some() { "the default key" } else { "its callback number" };
        error!(pool = decision.pool, "no free key; the call goes on with {instead}");
        return shared.map(|key| Reference { key, needs_callback: false });
    };
    call.entry.record.key = Some(lease.key);
    call.remark(format_args!("key allocated: {}", lease.key));
    if decision.caller.mobile.is_some() {
        call.ask(Errand::Track(lease));
    }
    Some(Reference { key: lease.key, needs_callback })
}
