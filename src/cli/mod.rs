//! The commands. They parse arguments and print results; the work is done elsewhere.

mod bench;
mod client;
mod demo;
mod export;
mod files;
mod log;
mod manual;
mod output;
mod records;
mod route;
mod run;
mod spans;
mod status;
mod trace;
mod trunk;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::config::{Invalid, LineCoding};

/// Where the packaged service keeps its state.
const STATE_DIR: &str = "/var/lib/esgw";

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
    /// Show whether calls can be delivered; exit 1 if they cannot
    Status(status::Arguments),
    /// List the alarms; exit 1 if any is major or critical
    Alarms(status::Arguments),
    /// List active and recent calls, or draw the ladder of one
    Calls {
        /// A call's number in the list
        id: Option<u64>,
        #[command(flatten)]
        arguments: status::Arguments,
    },
    /// List the keys in use
    Keys(status::Arguments),
    /// List, block, unblock, reset, drain or test circuits
    Trunk(trunk::Arguments),
    /// Have the daemon read its configuration again, without dropping a call
    Reload(status::Arguments),
    /// Save recent signalling for Wireshark, or record a circuit's tones
    Trace(trace::Arguments),
    /// Search the records of past calls
    Records(records::Search),
    /// Report who could not get through, for each PSAP
    Outage(records::Period),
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
    Bench(Box<bench::Command>),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("esgw: {0}")]
    Io(#[from] std::io::Error),
    #[error("esgw: {0}")]
    Other(String),
    #[error("esgw: {0}")]
    Usage(String),
    #[error("esgw: {0}")]
    Unreachable(String),
    /// The output has already said what is wrong.
    #[error("")]
    Shown,
}

impl Failure {
    fn other(error: impl ToString) -> Self {
        Self::Other(error.to_string())
    }

    fn exit_code(&self) -> u8 {
        match self {
            Self::Io(_) | Self::Other(_) | Self::Shown => 1,
            Self::Invalid(_) | Self::Usage(_) => 2,
            Self::Unreachable(_) => 3,
        }
    }
}

/// Runs the command line of the `esgw` binary.
pub fn main() -> ExitCode {
    // Without the room, calls beyond the limit fail and say why.
    _ = esgw_hardware::descriptors::reserve();
    let result = match Arguments::parse().command {
        Command::Demo { keep } => block_on(demo::run(keep)),
        Command::Init { dir } => files::init(&dir),
        Command::Check { config } => files::check(&config),
        Command::DahdiConf { config, coding } => files::dahdi_conf(&config, &coding),
        Command::Status(arguments) => block_on(status::status(arguments)),
        Command::Alarms(arguments) => block_on(status::alarms(arguments)),
        Command::Calls { id, arguments } => block_on(status::calls(id, arguments)),
        Command::Keys(arguments) => block_on(status::keys(arguments)),
        Command::Trunk(arguments) => block_on(trunk::run(arguments)),
        Command::Reload(arguments) => block_on(status::reload(arguments)),
        Command::Trace(arguments) => block_on(trace::run(arguments)),
        Command::Records(search) => records::search(&search),
        Command::Outage(period) => records::outage(&period),
        Command::Completions { shell } => manual::completions(shell, Arguments::command()),
        Command::Man => manual::man(Arguments::command()),
        Command::Route(arguments) => block_on(route::run(arguments)),
        Command::Run(arguments) => run::run(arguments),
        Command::Export(arguments) => export::run(&arguments),
        Command::Spans { json } => spans::list(json),
        Command::Bench(command) => block_on(bench::run(*command)),
    };
    result.map_or_else(
        |failure| {
            if !matches!(failure, Failure::Shown) {
                eprintln!("{failure}");
            }
            ExitCode::from(failure.exit_code())
        },
        |()| ExitCode::SUCCESS,
    )
}

fn block_on(command: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    log::on_request();
    tokio::runtime::Runtime::new()?.block_on(command)
}
