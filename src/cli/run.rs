//! `esgw run`.

use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use crate::config::Config;
use crate::gateway::Gateway;

const SIGXFSZ: i32 = 25;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Where the gateway keeps what must outlast it
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let mut config = Config::load(&arguments.config)?;
    config.store.dir = arguments.state_dir.or(config.store.dir);
    // Once this is caught, a file that reaches its size limit fails a write and not the process.
    let _file_too_large = signal(SignalKind::from_raw(SIGXFSZ))?;
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut gateway = Gateway::start(&config).await?;
    tokio::select! {
        error = gateway.failed() => return Err(error.into()),
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("stopping");
    Ok(())
}
