//! The protocol machines that a configuration describes.

use std::sync::Arc;
use std::time::Instant;

use super::Config;
use crate::call::Equipment;
use crate::call::audio::Ports;
use crate::call::routing::Plan;
use crate::sip::Endpoint;
use crate::trunk::Trunks;
use crate::vpc::Vpc;

impl Config {
    pub fn trunks(&self, now: Instant) -> Trunks {
        let spans = self.spans.iter().map(|span| (span.id, span.law()));
        Trunks::new(now, spans, self.ss7.as_ref(), &self.trunk_groups)
    }

    pub fn plan(&self) -> Plan {
        let mut plan = Plan::new(&self.routing, &self.routes);
        (plan.atlas, plan.guard) = (self.atlas.clone(), self.vpc.guard);
        plan.lrf_url = self.lrf.as_ref().map(crate::lrf::Settings::base_url);
        plan
    }

    pub fn equipment(
        &self,
        now: Instant,
        vpc: Arc<Vpc>,
        ports: Box<dyn Ports>,
        seed: u64,
    ) -> Equipment {
        let mut rng = fastrand::Rng::with_seed(seed);
        Equipment {
            sip: Endpoint::new(
                self.sip.clone().unwrap_or_default(),
                self.network.allow.clone(),
                rng.u64(..),
            ),
            trunks: self.trunks(now),
            vpc,
            ports,
            plan: Arc::new(self.plan()),
            errands: Default::default(),
            tally: Default::default(),
            is_draining: false,
            recent: Default::default(),
            dead_hops: Vec::new(),
            rng,
        }
    }
}
