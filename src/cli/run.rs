//! `esgw run`.

use std::path::PathBuf;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::{Failure, log};
use crate::config::Config;
use crate::gateway::Gateway;
use crate::gateway::control::Control;

const SIGXFSZ: i32 = 25;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Where the gateway keeps what must outlast it
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// After SIGTERM, how long calls in progress may go on
    #[arg(long, default_value = "30m", value_parser = crate::base::wait::parse)]
    drain: Duration,
    /// How the log is written [default: text, or ESGW_LOG_FORMAT]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<log::Format>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let _log = log::Daemon::start(arguments.log_format)?;
    tokio::runtime::Runtime::new()?.block_on(serve(arguments))
}

async fn serve(arguments: Arguments) -> Result<(), Failure> {
    let mut config = Config::load(&arguments.config)?;
    config.store.dir = arguments.state_dir.or(config.store.dir);
    // Once this is caught, a file that reaches its size limit fails a write and not the process.
    let _file_too_large = signal(SignalKind::from_raw(SIGXFSZ))?;
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hang_up = signal(SignalKind::hangup())?;
    let mut gateway = Gateway::start(&config).await?;
    let control = gateway.control();
    notify(NotifyState::Ready);
    let _watchdog =
        sd_notify::watchdog_enabled().map(|period| tokio::spawn(watchdog(control.clone(), period)));
    loop {
        tokio::select! {
            error = gateway.failed() => return Err(error.into()),
            // The outcome is logged, and a failure raises an alarm.
            _ = hang_up.recv() => drop(control.reload().await),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    info!("draining: new calls are refused; signal again to stop at once");
    notify(NotifyState::Stopping);
    tokio::select! {
        _ = timeout(arguments.drain, gateway.drain()) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    info!("stopping");
    gateway.stop().await;
    Ok(())
}

/// Vouches to systemd only for a signalling task that answers.
async fn watchdog(control: Control, period: Duration) {
    loop {
        if control.status().await.is_some() {
            notify(NotifyState::Watchdog);
        }
        sleep(period / 3).await;
    }
}

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        warn!(%error, "cannot notify the service manager");
    }
}
