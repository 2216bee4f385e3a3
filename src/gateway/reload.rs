//! Takes a changed configuration into service, all of it or none.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::watch;
use tracing::{error, info, warn};

use super::control::Control;
use crate::base::lock;
use crate::call::routing::Plan;
use crate::config::Config;
use crate::io::tls;

pub struct Reloader {
    /// As at the start. Every service shares its address lists.
    running: Config,
    current: watch::Sender<Arc<Config>>,
    pub plan: watch::Sender<Arc<Plan>>,
    last_error: Mutex<Option<String>>,
    turn: tokio::sync::Mutex<()>,
}

impl Reloader {
    pub fn new(config: &Config) -> Self {
        Self {
            running: config.clone(),
            current: watch::Sender::new(Arc::new(config.clone())),
            plan: watch::Sender::new(Arc::new(config.plan())),
            last_error: Mutex::default(),
            turn: Default::default(),
        }
    }

    pub fn current(&self) -> Arc<Config> {
        self.current.borrow().clone()
    }

    pub fn last_error(&self) -> Option<String> {
        lock(&self.last_error).clone()
    }

    /// Strangers turned away by the services on TCP.
    pub fn refusals(&self) -> u64 {
        let lists = self.running.peer_lists().into_iter().filter(|(table, _)| table != "sip");
        lists.map(|(_, peers)| peers.refusals()).sum()
    }

    pub async fn reload(&self, control: &Control) -> Result<Vec<String>, String> {
        let _turn = self.turn.lock().await;
        let result = self.attempt(control).await;
        match &result {
            Ok(warnings) => {
                warnings.iter().for_each(|warning| warn!("{warning}"));
                info!("configuration reloaded");
            }
            Err(fault) => {
                error!("reload failed; the last good configuration stays in force: {fault}")
            }
        }
        *lock(&self.last_error) = result.clone().err();
        result
    }

    async fn attempt(&self, control: &Control) -> Result<Vec<String>, String> {
        let path = self.running.path.clone();
        let read = move || {
            Ok::<_, String>((
                Config::load(&path).map_err(|invalid| invalid.to_string())?,
                tls::reread()?,
            ))
        };
        let (fresh, certificates) =
            tokio::task::spawn_blocking(read).await.map_err(|panic| panic.to_string())??;
        let is_running =
            |name: &&String| self.running.trunk_groups.iter().any(|group| &&group.name == name);
        if let Some(name) =
            fresh.routes.iter().flat_map(|route| &route.trunk_groups).find(|name| !is_running(name))
        {
            return Err(format!(
                "a route uses the new trunk group \"{name}\", which needs a restart"
            ));
        }
        let restart = fresh.fixed_changes_from(&self.running).into_iter();
        let mut warnings: Vec<_> =
            restart.map(|table| format!("the change to [{table}] waits for a restart")).collect();

        let Config { mut routing, routes, pools, atlas, alarms, .. } = fresh.clone();
        if routing.budget != self.running.routing.budget {
            routing.budget = self.running.routing.budget;
            warnings.push("the change to routing.budget waits for a restart".into());
        }
        let config =
            Arc::new(Config { routing, routes, pools, atlas, alarms, ..self.running.clone() });
        let (plan, pools) = (Arc::new(config.plan()), config.pools.clone());
        let shared = plan.clone();
        // Routes and pools change between two calls, so that none meets one without the other.
        let swap = control.with_patience(move |signalling| {
            signalling.switch.equipment().vpc.set_pools(Instant::now(), &pools);
            signalling.switch.set_plan(shared)
        });
        // The old plan may be large, so it is dropped here and not on the signalling task.
        drop(swap.await.ok_or("signalling does not answer")?);
        self.plan.send_replace(plan);
        self.current.send_replace(config);
        certificates.install();
        self.running.network.allow.replace(&fresh.network.allow);
        let fresh_lists = fresh.peer_lists();
        for (table, peers) in self.running.peer_lists() {
            let Some((_, listed)) = fresh_lists.iter().find(|(name, _)| *name == table) else {
                continue;
            };
            peers.replace(listed);
            let is_out = |&peer: &_| {
                !peers.contains(peer) || (table == "sip" && !fresh.network.allow.contains(peer))
            };
            for peer in peers.forget(is_out) {
                warnings.push(format!("{peer} has been using [{table}], and is now shut out"));
            }
        }
        Ok(warnings)
    }
}
