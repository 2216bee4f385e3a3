//! `esgw bench router`.

use super::{Target, arrow};
use crate::bench::rig::Exchange;
use crate::bench::{router, wiring};
use crate::cli::Failure;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Take the configuration as the router's own, instead of playing its far end
    #[arg(long)]
    as_written: bool,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let config = arguments.target.load()?;
    let config = if arguments.as_written { config } else { wiring::far_end(&config) };
    let mut exchange = Exchange::open(&config)?;
    loop {
        match exchange.next().await {
            router::Event::Signal(slot, signal) => {
                println!("{slot} {} {signal}", arrow(signal.is_sent()))
            }
            router::Event::Arrived(arrival) => {
                let key = arrival.key.map_or("none".into(), |key| key.to_string());
                println!("{} call on {}, key {key}", arrival.seizure.slot, arrival.trunk_group);
            }
            router::Event::Released(seizure, cause, heard) => {
                println!(
                    "{} released, {cause}; audio: {} ms matched",
                    seizure.slot, heard.matched_ms
                );
            }
            router::Event::Idle(_) => {}
        }
    }
}
