//! Where a SIP URI can be reached, and whether anything answers there.

mod targets;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::{info, warn};

use self::targets::{Destination, Target};
use crate::base::Networks;
use crate::call::routing::Plan;
use crate::call::{CallId, Hop, Switch};
use crate::config::Config;
use crate::io::dns::Resolver;
use crate::io::sip::Transports;
use crate::io::until;
use crate::sip::{Flow, TransactionId, Uri};

const TICK: Duration = Duration::from_secs(1);
/// Longer than any transaction lasts.
const PROBE_LIFE: Duration = Duration::from_secs(64);
/// The most names looked up for one request.
const MAX_NAMES: usize = 8;

type Table = BTreeMap<Destination, Vec<Target>>;

/// What [`Hops::next`] has waited for.
pub enum Wake {
    Tick,
    Resolved(CallId, Vec<Uri>, Table),
}

pub struct Hops {
    plans: watch::Receiver<Arc<Plan>>,
    resolver: Resolver,
    allow: Networks,
    /// The URIs of the routes, which are probed.
    routed: Vec<Uri>,
    /// Those and the transfer targets, which are resolved ahead of any call.
    configured: BTreeSet<Destination>,
    table: Table,
    refreshes: JoinSet<(Destination, Option<Vec<Target>>)>,
    look_ups: JoinSet<Wake>,
    probes: BTreeMap<TransactionId, (Flow, Instant)>,
    probed: BTreeMap<Flow, Instant>,
    dead: BTreeSet<Flow>,
    next_tick: Instant,
}

impl Hops {
    pub fn new(config: &Config, mut plans: watch::Receiver<Arc<Plan>>) -> Self {
        plans.mark_changed();
        Self {
            plans,
            resolver: Resolver::new(&config.dns, &config.network.allow),
            allow: config.network.allow.clone(),
            routed: Vec::new(),
            configured: BTreeSet::new(),
            table: Table::new(),
            refreshes: JoinSet::new(),
            look_ups: JoinSet::new(),
            probes: BTreeMap::new(),
            probed: BTreeMap::new(),
            dead: BTreeSet::new(),
            next_tick: Instant::now(),
        }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Wake {
        loop {
            tokio::select! {
                () = until(Some(self.next_tick)) => return Wake::Tick,
                Some(finished) = self.look_ups.join_next() => if let Ok(wake) = finished {
                    return wake;
                },
                Some(finished) = self.refreshes.join_next() => if let Ok((name, targets)) = finished {
                    let known = self.table.entry(name).or_default();
                    *known = targets.unwrap_or_else(|| std::mem::take(known));
                },
            }
        }
    }

    pub fn handle(
        &mut self,
        now: Instant,
        wake: Wake,
        switch: &mut Switch,
        transports: Option<&Transports>,
    ) {
        match wake {
            Wake::Tick => {
                self.next_tick = now + TICK;
                self.refresh();
                self.probe(now, switch, transports);
            }
            Wake::Resolved(call, uris, found) => {
                let hops = uris.iter().flat_map(|uri| self.hops(uri, &found, transports));
                let mut hops: Vec<_> = hops.collect();
                hops.sort_by_key(|hop| self.dead.contains(&hop.flow));
                switch.handle_hops(now, call, hops);
            }
        }
    }

    /// Returns the answer if nothing needs looking up. Otherwise it comes from [`Self::next`].
    pub fn resolve(&mut self, call: CallId, uris: Vec<Uri>) -> Option<Wake> {
        let names = uris.iter().filter_map(Destination::of);
        let unknown =
            names.filter(|name| name.literal().is_none() && !self.table.contains_key(name));
        let mut asked = JoinSet::new();
        for name in unknown.take(MAX_NAMES) {
            asked.spawn(look_up(self.resolver.clone(), name));
        }
        if asked.is_empty() {
            return Some(Wake::Resolved(call, uris, Table::new()));
        }
        // Short of the budget, so that the hops which are known still reach the call.
        let patience = self.plans.borrow().settings.budget * 3 / 4;
        self.look_ups.spawn(async move {
            let mut found = Table::new();
            let gather = async {
                while let Some(finished) = asked.join_next().await {
                    found.extend(finished.ok().and_then(|(name, targets)| Some((name, targets?))));
                }
            };
            if timeout(patience, gather).await.is_err() {
                warn!(?patience, "DNS did not find every next hop in time");
            }
            Wake::Resolved(call, uris, found)
        });
        None
    }

    pub fn handle_probe(&mut self, transaction: TransactionId, is_alive: bool) {
        if let Some((flow, _)) = self.probes.remove(&transaction) {
            self.mark(flow, is_alive);
        }
    }

    fn mark(&mut self, flow: Flow, is_alive: bool) {
        let (hop, transport) = (flow.remote, flow.transport);
        if is_alive && self.dead.remove(&flow) {
            info!(%hop, ?transport, "next hop alive");
        } else if !is_alive && self.dead.insert(flow) {
            warn!(%hop, ?transport, "next hop dead");
        }
    }

    fn hops(&self, uri: &Uri, found: &Table, transports: Option<&Transports>) -> Vec<Hop> {
        let known = |name: Destination| {
            name.literal().or_else(|| found.get(&name).or(self.table.get(&name)).cloned())
        };
        let mut targets = Destination::of(uri).and_then(known).unwrap_or_default();
        targets::order(&mut targets, &mut fastrand::Rng::new());
        let flows = targets.iter().flat_map(|target| {
            let allowed =
                target.addresses.iter().filter(|address| self.allow.contains(address.ip()));
            allowed.filter_map(|&address| transports?.flow_to(target.transport, address))
        });
        flows.map(|flow| Hop { uri: uri.clone(), flow }).collect()
    }

    /// The resolver's cache decides when a server is really asked.
    fn refresh(&mut self) {
        if self.plans.has_changed().unwrap_or(false) {
            let plan = self.plans.borrow_and_update().clone();
            let uris = plan.routes().flat_map(|route| {
                route.esinet.iter().chain(&route.alternates).chain(&route.last_routing_option)
            });
            self.routed = uris.filter(|uri| uri.host().is_some()).cloned().collect();
            self.routed.sort_by(|one, other| one.as_str().cmp(other.as_str()));
            self.routed.dedup();
            let uris = self.routed.iter().chain(plan.settings.transfers.values());
            self.configured =
                uris.filter_map(Destination::of).filter(|it| it.literal().is_none()).collect();
            self.refreshes = JoinSet::new();
            self.table.retain(|name, _| self.configured.contains(name));
        }
        if self.refreshes.is_empty() {
            for name in &self.configured {
                self.refreshes.spawn(look_up(self.resolver.clone(), name.clone()));
            }
        }
    }

    fn probe(&mut self, now: Instant, switch: &mut Switch, transports: Option<&Transports>) {
        let plan = self.plans.borrow().clone();
        let interval = plan.settings.probe_interval;
        let routed = self.routed.iter().filter(|_| !interval.is_zero() && transports.is_some());
        let routed: Vec<_> =
            routed.map(|uri| (uri.clone(), self.hops(uri, &Table::new(), transports))).collect();
        let hops: BTreeMap<_, _> =
            routed.iter().flat_map(|(_, hops)| hops).map(|hop| (hop.flow, hop)).collect();
        self.dead.retain(|flow| hops.contains_key(flow));
        self.probed.retain(|flow, sent| hops.contains_key(flow) && now - *sent < interval);
        self.probes.retain(|_, (flow, sent)| hops.contains_key(flow) && now - *sent < PROBE_LIFE);

        let waiting: BTreeMap<_, _> = self.probes.values().copied().collect();
        for (&flow, hop) in &hops {
            match waiting.get(&flow) {
                // A call would have given up by now. A late answer still brings the hop back.
                Some(&sent) if now - sent >= plan.settings.hop_timeout => self.mark(flow, false),
                None if !self.probed.contains_key(&flow) => {
                    self.probed.insert(flow, now);
                    self.probes.insert(switch.probe(now, hop), (flow, now));
                }
                _ => {}
            }
        }
        let is_pending = |uri| {
            Destination::of(uri)
                .is_some_and(|it| self.configured.contains(&it) && !self.table.contains_key(&it))
        };
        let dead = routed.iter().filter(|(uri, hops)| {
            !is_pending(uri) && hops.iter().all(|hop| self.dead.contains(&hop.flow))
        });
        switch.set_dead_hops(dead.map(|(uri, _)| uri.clone()).collect());
    }
}

async fn look_up(resolver: Resolver, name: Destination) -> (Destination, Option<Vec<Target>>) {
    let targets = name.resolve(&resolver).await;
    (name, targets)
}
