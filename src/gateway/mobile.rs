//! Keeps mobile callers' positions fresh: bids to the location server, and its reports.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::timeout_at;
use tracing::{debug, error, info, warn};
use url::Url;

use crate::ali::mobile::{Settings, handset};
use crate::base::lock;
use crate::config::Config;
use crate::io::http::{Client, Method};
use crate::io::tls::Tls;
use crate::location::mlp::{
    Answer, CONTENT_TYPE, EmePos, Handset, LocType, Report, ServingNode, Trigger,
};
use crate::vpc::{Lease, Vpc};

const MAX_BIDS: usize = 1024;

/// Does nothing unless `[mobile]` is configured. Clones share their calls.
#[derive(Clone, Default)]
pub struct Mobiles(Option<Arc<Shared>>);

struct Shared {
    settings: Settings,
    vpc: Arc<Vpc>,
    client: Client,
    runtime: Handle,
    /// The bid in flight for each call. Its channel closes when it ends.
    bids: Mutex<HashMap<Lease, watch::Receiver<()>>>,
    serving: Mutex<HashMap<Lease, Serving>>,
}

/// What the network has said of a call.
#[derive(Clone, Default)]
struct Serving {
    server: Option<Url>,
    node: Option<ServingNode>,
    is_released: bool,
}

impl Mobiles {
    pub fn new(config: &Config, vpc: Arc<Vpc>) -> Self {
        Self(config.mobile.clone().map(|settings| {
            let tls = settings.tls.as_ref().and_then(|files| {
                Tls::load(files).inspect_err(|fault| error!("[mobile.tls]: {fault}")).ok()
            });
            let client = Client::new(config.network.allow.clone(), tls);
            let (bids, serving) = Default::default();
            Arc::new(Shared { settings, vpc, client, runtime: Handle::current(), bids, serving })
        }))
    }

    /// Starts to locate a call, and returns at once.
    pub fn track(&self, lease: Lease) {
        self.0.iter().for_each(|shared| _ = shared.bid(lease, LocType::CurrentOrLast));
    }

    /// Starts or joins a bid. The future ends with the bid, or when ALI has waited long enough.
    pub fn rebid(&self, lease: Lease) -> impl Future<Output = ()> + use<> {
        let bid = self.0.as_ref().filter(|shared| shared.is_up(lease)).and_then(|shared| {
            let deadline = Instant::now() + shared.settings.rebid_wait;
            Some((shared.bid(lease, LocType::Current)?, deadline))
        });
        async move {
            if let Some((mut ended, deadline)) = bid {
                _ = timeout_at(deadline.into(), ended.changed()).await;
            }
        }
    }

    /// Returns whether `peer` may report.
    pub fn handle_report(&self, peer: IpAddr, report: &Report) -> bool {
        let shared = self.0.as_ref().filter(|shared| shared.settings.peers.contains(peer));
        shared.inspect(|shared| shared.handle_report(report)).is_some()
    }
}

impl Shared {
    fn handset(&self, lease: Lease) -> Option<Handset> {
        handset(&self.vpc.record_of(Instant::now(), lease)?.caller)
    }

    /// Nobody is located once their call has ended.
    fn is_up(&self, lease: Lease) -> bool {
        self.vpc.record_of(Instant::now(), lease).is_some_and(|record| {
            let call_id = record.caller.call_id.as_ref();
            call_id.is_none_or(|id| self.vpc.lease_for_call(id) == Some(lease))
        })
    }

    fn calls_of(&self, named: Handset) -> Vec<Lease> {
        let mut leases = self.vpc.leases_of_mobile(named.number, named.imei);
        leases.retain(|&lease| self.handset(lease).is_some_and(|own| own.is(named)));
        leases.retain(|&lease| self.is_up(lease));
        leases
    }

    fn bid(self: &Arc<Self>, lease: Lease, kind: LocType) -> Option<watch::Receiver<()>> {
        let handset = self.handset(lease)?;
        let serving = lock(&self.serving).get(&lease).cloned().unwrap_or_default();
        let server = serving.server.or_else(|| Some(self.settings.server.clone()?.0))?;
        let mut bids = lock(&self.bids);
        if let Some(ended) = bids.get(&lease) {
            return Some(ended.clone());
        }
        if serving.is_released || bids.len() >= MAX_BIDS {
            return None;
        }
        let request = self.settings.bid(handset, serving.node, kind)?;
        let (in_flight, ended) = watch::channel(());
        bids.insert(lease, ended.clone());
        let shared = self.clone();
        self.runtime.spawn(async move {
            match shared.ask(lease, handset, &server, request).await {
                Ok(()) => debug!(key = %lease.key, "mobile located"),
                Err(reason) => warn!(key = %lease.key, "mobile not located: {reason}"),
            }
            lock(&shared.bids).remove(&lease);
            drop(in_flight);
        });
        Some(ended)
    }

    async fn ask(
        &self,
        lease: Lease,
        own: Handset,
        server: &Url,
        bid: String,
    ) -> Result<(), String> {
        let sent =
            self.client.request(Method::POST, server, CONTENT_TYPE, bid, self.settings.timeout);
        let response = sent.await.map_err(|error| error.to_string())?;
        let positions = match Answer::parse(response.body()).ok_or("the reply is not MLP")? {
            Answer::Positions(positions) => positions,
            Answer::Refused(code) => return Err(code.to_string()),
        };
        let position = positions.iter().find(|each| Handset::named_by(&each.msids).is(own));
        let position = position.ok_or("the answer is about another handset")?;
        self.learn(lease, position);
        position.location.as_ref().map(drop).map_err(ToString::to_string)
    }

    fn learn(&self, lease: Lease, position: &EmePos) {
        if let Some(node) = &position.node {
            self.amend(lease, |serving| serving.node = Some(node.clone()));
        }
        if let Ok(location) = &position.location {
            self.vpc.update(Instant::now(), lease, location.clone());
        }
    }

    fn amend(&self, lease: Lease, change: impl FnOnce(&mut Serving)) {
        let mut serving = lock(&self.serving);
        // Sweeps ended calls out only when the table is full, and leaves it at most half full.
        if serving.len() == serving.capacity() {
            serving.retain(|&lease, _| self.handset(lease).is_some());
            let live = serving.len();
            serving.reserve(live);
        }
        change(serving.entry(lease).or_default());
    }

    fn handle_report(&self, report: &Report) {
        let server = report.server.as_ref().and_then(|text| {
            let named = Url::parse(text).ok();
            let known = self.settings.servers().find(|&url| Some(url) == named.as_ref());
            if known.is_none() {
                warn!("a report names a location server that is not in `handover_servers`");
            }
            known
        });
        for position in &report.positions {
            for lease in self.calls_of(Handset::named_by(&position.msids)) {
                info!(key = %lease.key, trigger = ?report.trigger, "location report");
                self.learn(lease, position);
                self.amend(lease, |serving| {
                    serving.is_released = report.trigger == Trigger::Release;
                    serving.server = server.cloned().or(serving.server.take());
                });
            }
        }
    }
}
