//! `esgw bench speed`.

use std::time::Instant;

use serde_json::json;

use super::Target;
use crate::bench::speed;
use crate::cli::Failure;
use crate::cli::output::say;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Time only this part
    #[arg(long)]
    only: Option<Part>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    Signals,
    Routing,
}

pub fn run(Arguments { target, only, json }: Arguments) -> Result<(), Failure> {
    let began = Instant::now();
    let config = target.load()?;
    let load_seconds = began.elapsed().as_secs_f64();
    let wants = |part| only.is_none_or(|only| only == part);
    let signals = if wants(Part::Signals) { speed::signal_processing() } else { Vec::new() };
    let look_ups = if wants(Part::Routing) { speed::look_ups(&config.atlas) } else { Vec::new() };
    if json {
        return Ok(say!(
            "{}",
            json!({"signals": signals, "load_seconds": load_seconds, "look_ups": look_ups})
        )?);
    }
    for each in signals {
        say!("{}: {} channels a core", each.name, each.channels)?;
    }
    say!("{} loaded in {load_seconds:.2} s", config.atlas)?;
    for each in look_ups {
        let (found, asked) = (each.found, each.asked);
        say!(
            "{}: {found} of {asked} found; median {:.1} µs, p99 {:.1} µs",
            each.name,
            each.p50_us,
            each.p99_us
        )?;
    }
    Ok(())
}
