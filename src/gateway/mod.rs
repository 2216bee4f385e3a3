//! The daemon's wiring: sockets, tasks, threads, start and stop.

mod ali;
pub mod locator;
mod lrf;
mod mobile;
mod signalling;
pub mod store;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::info;

use self::signalling::Signalling;
use self::store::Store;
use crate::config::Config;

/// A running gateway. Dropping it stops everything.
pub struct Gateway {
    tasks: JoinSet<()>,
    _store: Store,
}

impl Gateway {
    /// Opens every socket and span before it returns, so a fault shows at once.
    pub async fn start(config: &Config) -> io::Result<Self> {
        let mut tasks = JoinSet::new();
        let store = Store::open(config, &mut tasks)?;
        let vpc = store.vpc.clone();
        let mobiles = mobile::Mobiles::new(config, vpc.clone());
        ali::start(config, &vpc, &mobiles, &mut tasks).await?;
        let locator = Arc::new(locator::Locator::new(config, vpc.clone()));
        if let Some(settings) = &config.lrf {
            let (_, plan) = watch::channel(Arc::new(config.plan()));
            tasks.spawn(lrf::open(config, settings, plan, vpc.clone(), locator.clone()).await?);
        }
        tasks.spawn(Signalling::open(config, vpc, locator, mobiles)?.run());
        info!(version = env!("CARGO_PKG_VERSION"), "ready");
        Ok(Self { tasks, _store: store })
    }

    /// Returns only if a part has died, which the service manager should mend by a restart.
    pub async fn failed(&mut self) -> io::Error {
        match self.tasks.join_next().await {
            Some(Err(panic)) => io::Error::other(panic),
            _ => io::Error::other("a service stopped unexpectedly"),
        }
    }
}

async fn listen(table: &str, address: SocketAddr) -> io::Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| cannot_listen(table, address, &error))
}

fn cannot_listen(table: &str, address: SocketAddr, error: &io::Error) -> io::Error {
    let message = format!(
        "cannot listen on {address}: {error}; free the port or change `listen` in [{table}]"
    );
    io::Error::new(error.kind(), message)
}
