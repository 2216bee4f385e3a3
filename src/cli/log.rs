//! Where the log goes, and in what form. `RUST_LOG` chooses how much of it.

use std::backtrace::Backtrace;
use std::io::{IsTerminal, stderr};
use std::time::Duration;

use clap::ValueEnum;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::MakeWriter;

use super::Failure;
use crate::io::log::Queue;

const FORMAT_VARIABLE: &str = "ESGW_LOG_FORMAT";
/// How long a stalled sink may delay the exit.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

impl Format {
    fn from_environment() -> Result<Self, Failure> {
        let Ok(name) = std::env::var(FORMAT_VARIABLE) else { return Ok(Self::Text) };
        Self::from_str(&name, true).map_err(|_| {
            Failure::other(format!("{FORMAT_VARIABLE} is {name:?}; set it to text or json"))
        })
    }
}

/// The daemon's log. Dropping it writes what is still queued.
pub struct Daemon(Queue);

impl Daemon {
    pub fn start(format: Option<Format>) -> Result<Self, Failure> {
        let format = format.map_or_else(Format::from_environment, Ok)?;
        let queue = Queue::spawn(stderr())?;
        let writer = queue.clone();
        install("info", format, move || writer.clone());
        // The standard hook writes to the sink itself, and would wait for it.
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(backtrace = %Backtrace::capture(), "{panic}");
        }));
        Ok(Self(queue))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.0.drain(DRAIN_TIMEOUT);
    }
}

/// For commands that print their own results.
pub fn on_request() {
    install("off", Format::Text, stderr);
}

fn install(
    level: &str,
    format: Format,
    writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static,
) {
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| level.into()))
        .with_writer(writer)
        .with_target(false)
        // Reporting a failed write would panic on the same stream.
        .log_internal_errors(false);
    match format {
        Format::Text => log.with_ansi(stderr().is_terminal()).init(),
        Format::Json => {
            log.with_ansi(false).json().flatten_event(true).with_span_list(false).init()
        }
    }
}
