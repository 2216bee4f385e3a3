//! `esgw bench load`.

use std::time::Duration;

use clap::value_parser;

use super::Target;
use crate::bench::invite::Invite;
use crate::bench::load::{self, Plan};
use crate::bench::rig::Rig;
use crate::cli::Failure;
use crate::cli::output::say;
use crate::sip::Uri;
use crate::sip::sdp::Codec;

const MAX_HOLD: Duration = Duration::from_secs(86_400);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// How many calls to place in all
    #[arg(long, default_value_t = 20, value_parser = value_parser!(u32).range(1..))]
    calls: u32,
    /// Calls a second
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u32).range(1..=100_000))]
    rate: u32,
    /// From each call's answer to its hang-up
    #[arg(long, default_value = "5s", value_parser = crate::base::wait::parse)]
    hold: Duration,
    /// The Request-URI
    #[arg(long, default_value = "urn:service:sos")]
    uri: Uri,
    /// Give each caller's location by this reference, in place of a PIDF-LO
    #[arg(long, value_name = "URL")]
    location_uri: Option<url::Url>,
    /// E2 queries a second about the calls in progress
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u32).range(..=1_000_000))]
    e2: u32,
    /// MLP queries a second
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u32).range(..=1_000_000))]
    mlp: u32,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { target, calls, rate, hold, uri, location_uri, e2, mlp, json } = arguments;
    if hold > MAX_HOLD {
        return Err(Failure::Usage("--hold is at most a day".into()));
    }
    let invite = Invite {
        position: location_uri.is_none().then_some([41.8781, -87.6298]),
        headers: location_uri
            .iter()
            .flat_map(|url| [format!("Geolocation: <{url}>"), "Geolocation-Routing: yes".into()])
            .collect(),
        radius: Some(50.0),
        codec: Some(Codec::Pcmu),
        ..Invite::new(uri)
    };
    let plan = Plan { invite, calls, rate, hold, e2_rate: e2, mlp_rate: mlp };
    let figures = load::run(&mut Rig::open_untraced(&target.load()?)?, &plan).await?;
    if json {
        say!("{}", serde_json::json!(figures))?;
    } else {
        say!("{figures}")?;
    }
    if figures.is_faultless() { Ok(()) } else { Err(Failure::Shown) }
}
