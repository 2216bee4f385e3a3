//! The commands. They parse arguments and print results; the work is done elsewhere.

mod bench;
mod demo;
mod export;
mod files;
mod route;
mod run;
mod spans;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

use crate::config::{Invalid, LineCoding};

/// A 9-1-1 gateway from SIP to ISUP and CAMA trunks, with a VPC that answers ALI queries.
#[derive(Parser)]
#[command(name = "esgw", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Place ISUP, CAMA and Feature Group D calls through a gateway on loopback, and show each step
    Demo {
        /// Go on placing calls, to be watched in the web console, until Ctrl-C
        #[arg(long)]
        keep: bool,
    },
    /// Write the bench configuration and its data files into a folder
    Init { dir: PathBuf },
    /// Validate a configuration; exit 2 if it is invalid
    Check {
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Show what would be done with a saved INVITE or a PIDF-LO, and why
    Route(route::Arguments),
    /// Run the gateway
    Run(run::Arguments),
    /// Print the history of keys, or of who asked about them
    Export(export::Arguments),
    /// List the spans of the T1 and E1 cards, with their channels and alarms
    Spans {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the /etc/dahdi/system.conf that matches a configuration
    DahdiConf {
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
        #[command(flatten)]
        coding: LineCoding,
    },
    /// Play a far end
    #[command(subcommand)]
    Bench(bench::Command),
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("esgw: {0}")]
    Io(#[from] std::io::Error),
    #[error("esgw: {0}")]
    Other(String),
}

impl Failure {
    fn other(error: impl ToString) -> Self {
        Self::Other(error.to_string())
    }
}

/// Runs the command line of the `esgw` binary.
pub fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Demo { keep } => block_on("off", demo::run(keep)),
        Command::Init { dir } => files::init(&dir),
        Command::Check { config } => files::check(&config),
        Command::DahdiConf { config, coding } => files::dahdi_conf(&config, &coding),
        Command::Route(arguments) => block_on("off", route::run(arguments)),
        Command::Run(arguments) => block_on("info", run::run(arguments)),
        Command::Export(arguments) => export::run(&arguments),
        Command::Spans { json } => spans::list(json),
        Command::Bench(command) => block_on("off", bench::run(command)),
    };
    result.map_or_else(
        |failure| {
            eprintln!("{failure}");
            ExitCode::from(if let Failure::Invalid(_) = failure { 2 } else { 1 })
        },
        |()| ExitCode::SUCCESS,
    )
}

/// Logs at `level` unless `RUST_LOG` says otherwise.
fn block_on(
    level: &str,
    command: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| level.into()))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        // Reporting a failed write would panic on the same stream, and a full disk must not stop a call.
        .log_internal_errors(false)
        .init();
    tokio::runtime::Runtime::new()?.block_on(command)
}
