//! `esgw bench`.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;
use tokio::time::{Instant, sleep_until};

use super::Failure;
use crate::base::{Key, Number};
use crate::bench::caller::{self, Caller};
use crate::bench::invite::Invite;
use crate::bench::rig::Exchange;
use crate::bench::{ali, router, simulation, wiring};
use crate::config::Config;
use crate::sip::{Entity, Message, Uri, Via};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Play the Selective Router and its PSAP at the far end of a gateway's trunks
    Router {
        #[command(flatten)]
        target: Target,
        /// Take the configuration as the router's own, instead of playing its far end
        #[arg(long)]
        as_written: bool,
    },
    /// Place one emergency call, and check that the bench router's audio comes back
    Call(Call),
    /// Run gateway against router on virtual time, with faults at random
    Simulate {
        #[arg(long, default_value_t = 2000)]
        calls: u32,
        /// The seed of the first run of 200 calls; later runs count up from it [default: random]
        #[arg(long)]
        seed: Option<u64>,
    },
    /// Print the fields of a SIP message as JSON, as the gateway reads them
    #[command(hide = true)]
    Sip { file: PathBuf },
    /// Ask a VPC about a key, by E2 and by MLP
    Ali {
        #[command(flatten)]
        target: Target,
        key: Key,
    },
}

#[derive(clap::Args)]
pub struct Target {
    /// The gateway's configuration [default: the bench wiring]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Target {
    fn load(&self) -> Result<Config, Failure> {
        Ok(self.config.as_deref().map_or_else(Config::bench, Config::load)?)
    }
}

#[derive(clap::Args)]
pub struct Call {
    #[command(flatten)]
    target: Target,
    /// The Request-URI
    #[arg(long, default_value = "urn:service:sos")]
    uri: Uri,
    #[arg(long, default_value = "+13125550123")]
    callback: Number,
    #[arg(long, requires = "lon", allow_negative_numbers = true)]
    lat: Option<f64>,
    #[arg(long, requires = "lat", allow_negative_numbers = true)]
    lon: Option<f64>,
    /// How long to stay on the line after the answer
    #[arg(long, default_value = "2s", value_parser = humantime_serde::re::humantime::parse_duration)]
    duration: Duration,
}

pub async fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Router { target, as_written: true } => route(&target.load()?).await,
        Command::Router { target, .. } => route(&wiring::far_end(&target.load()?)).await,
        Command::Simulate { calls, seed } => {
            simulate(calls, seed.unwrap_or_else(|| fastrand::u32(..).into()))
        }
        Command::Sip { file } => print_sip(std::fs::read(file)?),
        Command::Call(arguments) => call(arguments).await,
        Command::Ali { target, key } => query(&target.load()?, key).await,
    }
}

fn print_sip(bytes: Vec<u8>) -> Result<(), Failure> {
    let message = Message::parse(&bytes.into()).map_err(Failure::other)?;
    let (mut fields, entity): (_, &Entity) = match &message {
        Message::Request(request) => {
            (json!({"uri": request.uri.as_str(), "user": request.uri.user()}), request)
        }
        Message::Response(response) => {
            (json!({"status": response.status, "reason": response.reason}), response)
        }
    };
    for name in ["From", "To", "Contact"] {
        let addresses = entity.addresses(name).into_iter();
        fields[name] = addresses.map(|a| json!([a.name, a.uri.user(), a.uri.host()])).collect();
    }
    fields["tags"] = json!([entity.tag("From"), entity.tag("To")]);
    fields["Call-ID"] = json!(entity.call_id());
    fields["CSeq"] = json!(entity.cseq().map(|(number, method)| (number, method.to_string())));
    fields["Via"] = entity.list("Via").filter_map(Via::parse).map(|via| via.host).collect();
    fields["parts"] = entity.parts().iter().filter_map(Entity::media_type).collect();
    fields["length"] = entity.body.len().into();
    println!("{fields}");
    Ok(())
}

async fn route(config: &Config) -> Result<(), Failure> {
    let mut exchange = Exchange::open(config)?;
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

async fn call(arguments: Call) -> Result<(), Failure> {
    let Call { target, uri, callback, lat, lon, duration } = arguments;
    let position = lat.zip(lon).map(Into::into);
    let mut caller = Caller::open(&target.load()?)?;
    let session = caller.call(&Invite {
        uri,
        callback: Some(callback),
        position,
        radius: None,
        headers: Vec::new(),
    })?;
    let (mut hang_up_at, mut matched_ms) = (None, 0);
    while !caller.is_idle() {
        matched_ms = matched_ms.max(caller.heard(session).matched_ms);
        tokio::select! {
            event = caller.next() => match event {
                caller::Event::Message { sent, text } => println!("{} {text}", arrow(sent)),
                caller::Event::Response(_, 200..300) => hang_up_at = Some(Instant::now() + duration),
                _ => {}
            },
            () = crate::io::optional(hang_up_at.map(sleep_until)) => {
                (hang_up_at, matched_ms) = (None, caller.heard(session).matched_ms);
                caller.hang_up(session);
            }
        }
    }
    println!("audio: {matched_ms} ms matched");
    if matched_ms == 0 {
        Err(Failure::other("the bench router's audio was not heard"))
    } else {
        Ok(())
    }
}

fn simulate(calls: u32, first_seed: u64) -> Result<(), Failure> {
    let mut tally = simulation::Tally::default();
    for seed in (0..calls.div_ceil(simulation::RUN)).map(|run| first_seed.wrapping_add(run.into()))
    {
        let run = std::panic::AssertUnwindSafe(|| simulation::run(seed, &mut tally));
        std::panic::catch_unwind(run).unwrap_or_else(|_| Err("panicked".into())).map_err(
            |broken| {
                Failure::other(format!(
                    "{broken}\nrepeat it with: esgw bench simulate --calls 1 --seed {seed}"
                ))
            },
        )?;
    }
    print!("every promise held from seed {first_seed}: {tally}");
    Ok(())
}

async fn query(config: &Config, key: Key) -> Result<(), Failure> {
    if let Some(e2) = &config.e2 {
        println!(
            "E2:  {}",
            ali::query_e2(e2.listen, key, &e2.table).await.map_err(Failure::other)?.answer
        );
    }
    if let Some(mlp) = &config.mlp {
        println!("MLP: {}", ali::query_mlp(mlp.listen, key).await.map_err(Failure::other)?.answer);
    }
    Ok(())
}

fn arrow(sent: bool) -> &'static str {
    if sent { "->" } else { "<-" }
}
