//! `esgw bench call`.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Target, arrow};
use crate::base::Number;
use crate::bench::caller::{self, Caller};
use crate::bench::invite::Invite;
use crate::cli::Failure;
use crate::sip::Uri;

#[derive(clap::Args)]
pub struct Arguments {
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

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { target, uri, callback, lat, lon, duration } = arguments;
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
