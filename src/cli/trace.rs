//! `esgw trace`: saves the daemon's recent signalling, or a circuit's tones.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;

use super::Failure;
use super::client::Daemon;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    subject: Subject,
    /// How long to record the circuit, up to 60
    #[arg(long, default_value_t = 10, conflicts_with_all = ["call", "last"])]
    seconds: u64,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Subject {
    /// One call's SIP, ISUP and E2, as pcapng
    #[arg(long, value_name = "ID")]
    call: Option<u64>,
    /// All the signalling of a period such as 5m, as pcapng
    #[arg(long, value_name = "PERIOD", value_parser = crate::base::wait::parse)]
    last: Option<Duration>,
    /// A circuit's tones and signalling bits from now on, as WAV
    #[arg(long, value_name = "SPAN/TIMESLOT")]
    circuit: Option<String>,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { subject, seconds, output, daemon } = arguments;
    let content = match subject {
        Subject { call: Some(id), .. } => daemon.get(&format!("/api/trace?call={id}")).await?,
        Subject { last: Some(period), .. } => {
            daemon.get(&format!("/api/trace?last={}", period.as_secs().max(1))).await?
        }
        Subject { circuit, .. } => {
            daemon.post("/api/listen", json!({ "circuit": circuit, "seconds": seconds })).await?
        }
    };
    // It holds callers' numbers and locations.
    let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&output);
    file.and_then(|mut file| file.write_all(&content))
        .map_err(|error| Failure::other(format_args!("{}: {error}", output.display())))
}
