//! `esgw bench`.

mod ali;
mod call;
mod load;
mod router;
mod speed;
mod suite;

use std::path::PathBuf;

use serde_json::json;

use super::Failure;
use super::output::{print, say};
use crate::bench::simulation::{self, Broken};
use crate::config::Config;
use crate::sip::{Entity, Message, Via};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Play the Selective Router and its PSAP at the far end of a gateway's trunks
    Router(router::Arguments),
    /// Place one emergency call, and check that the bench router's audio comes back
    Call(call::Arguments),
    /// Run scenarios against a gateway, and report what is wrong with it
    Suite(suite::Arguments),
    /// Place many calls and queries as caller, router and ALI at once, and check each
    Load(load::Arguments),
    /// Time the tone receivers, G.711 and the routing look-ups on this machine
    Speed(speed::Arguments),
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
    /// Ask a VPC or an ALI database about a caller, or decode captured E2 or ISUP octets
    Ali(ali::Arguments),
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

pub async fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Router(arguments) => router::run(arguments).await,
        Command::Simulate { calls, seed } => {
            simulate(calls, seed.unwrap_or_else(|| fastrand::u32(..).into()))
        }
        Command::Suite(arguments) => suite::run(arguments).await,
        Command::Load(arguments) => load::run(arguments).await,
        Command::Speed(arguments) => speed::run(arguments),
        Command::Sip { file } => print_sip(std::fs::read(file)?),
        Command::Call(arguments) => call::run(arguments).await,
        Command::Ali(arguments) => ali::run(arguments).await,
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
    Ok(say!("{fields}")?)
}

fn simulate(calls: u32, first_seed: u64) -> Result<(), Failure> {
    let tally = simulation::run(calls, first_seed).map_err(|Broken { seed, promise }| {
        let command = format!("esgw bench simulate --calls 1 --seed {seed}");
        Failure::other(format!("{promise}\nrepeat it with: {command}"))
    })?;
    Ok(print(format_args!("every promise held from seed {first_seed}: {tally}"))?)
}

fn arrow(sent: bool) -> &'static str {
    if sent { "->" } else { "<-" }
}
