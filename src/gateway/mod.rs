//! The daemon's wiring: sockets, tasks, threads, start and stop.

mod ali;
mod console;
pub mod control;
mod hops;
pub mod locator;
mod lrf;
mod mobile;
mod monitor;
mod reload;
mod signalling;
pub mod store;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::info;

use self::control::{Archive, Control};
use self::reload::Reloader;
use self::signalling::Signalling;
use self::store::Store;
use crate::base::TlsFiles;
use crate::config::Config;
use crate::io::capture::Tap;
use crate::io::tcp::cannot_listen;
use crate::io::tls::Tls;

/// Time for the last messages to leave.
const FAREWELL: Duration = Duration::from_millis(100);

/// A running gateway. Dropping it stops everything.
pub struct Gateway {
    tasks: JoinSet<()>,
    control: Control,
    _store: Store,
}

impl Gateway {
    /// Opens every socket and span before it returns, so a fault shows at once.
    pub async fn start(config: &Config) -> io::Result<Self> {
        let mut tasks = JoinSet::new();
        let store = Store::open(config, &mut tasks)?;
        let vpc = store.vpc.clone();
        let mobiles = mobile::Mobiles::new(config, vpc.clone());
        let tap = Tap::new(&config.trace);
        ali::start(config, &vpc, &mobiles, &tap, &mut tasks).await?;
        let reloader = Arc::new(Reloader::new(config));
        let locator = locator::Locator::new(config, vpc.clone());
        if let Some(settings) = &config.lrf {
            let plan = reloader.plan.subscribe();
            tasks.spawn(lrf::open(config, settings, plan, vpc.clone(), locator.clone()).await?);
        }
        let hops = hops::Hops::new(config, reloader.plan.subscribe());
        let ((jobs, queue), archive) = (mpsc::channel(64), Archive::new(store.handle.clone()));
        tasks.spawn(
            Signalling::open(config, vpc.clone(), locator, hops, mobiles, archive.clone(), &tap)?
                .run(queue),
        );
        let control = Control { vpc, tap, jobs, archive, reloader, started: Instant::now() };
        let monitor = monitor::Monitor::spawn(control.clone(), &mut tasks);
        console::start(control.clone(), monitor, &mut tasks).await?;
        info!(version = env!("CARGO_PKG_VERSION"), "ready");
        Ok(Self { tasks, control, _store: store })
    }

    pub fn control(&self) -> Control {
        self.control.clone()
    }

    /// Refuses new calls, and returns when the last one has ended.
    pub async fn drain(&self) {
        let calls = |signalling: &mut Signalling| {
            signalling.switch.drain();
            signalling.switch.active_calls()
        };
        while self.control.with(calls).await.is_none_or(|calls| calls > 0) {
            tokio::time::sleep(FAREWELL).await;
        }
    }

    /// Clears the calls that are left, and files every record.
    pub async fn stop(self) {
        self.control.with(|signalling| signalling.switch.stop(Instant::now())).await;
        tokio::time::sleep(FAREWELL).await;
        self.control
            .with(|signalling| signalling.file_records(Instant::now() + Duration::from_secs(60)))
            .await;
    }

    /// Returns only if a part has died, which the service manager should mend by a restart.
    pub async fn failed(&mut self) -> io::Error {
        match self.tasks.join_next().await {
            Some(Err(panic)) => io::Error::other(panic),
            _ => io::Error::other("a service stopped unexpectedly"),
        }
    }
}

fn server_tls(files: Option<&TlsFiles>) -> io::Result<Option<Tls>> {
    files.map(Tls::server).transpose().map_err(io::Error::other)
}

async fn listen(table: &str, address: SocketAddr) -> io::Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| cannot_listen(table, address, &error))
}
