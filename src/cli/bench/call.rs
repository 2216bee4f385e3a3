//! `esgw bench call`.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::{DeserializeOwned, IntoDeserializer, value};
use tokio::time::{Instant, sleep_until};

use super::{Target, arrow};
use crate::base::{Networks, Number};
use crate::bench::audio::Heard;
use crate::bench::caller::{Caller, Event};
use crate::bench::invite::{self, Invite, Medium};
use crate::bench::{wav, wiring};
use crate::cli::Failure;
use crate::cli::output::{plain, say};
use crate::io::rtp;
use crate::location::{Civic, Position};
use crate::sip::sdp::Codec;
use crate::sip::{Request, SessionId, Transport, Uri};

/// How long the far end has to acknowledge the end of the call.
const PARTING: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Call the gateway at this IP address and port, with no configuration
    #[arg(long, value_name = "ADDRESS", conflicts_with = "config", value_parser = sip_address)]
    to: Option<SocketAddr>,
    /// The local address [default: the one that reaches --to]
    #[arg(long, value_name = "IP", requires = "to")]
    from: Option<IpAddr>,
    /// Another address or block that may be sent to, such as the gateway's media address
    #[arg(long, value_name = "NETWORK", requires = "to")]
    allow: Vec<String>,
    /// The Request-URI
    #[arg(long, default_value = "urn:service:sos")]
    uri: Uri,
    /// The caller's number
    #[arg(long, default_value = "+13125550123")]
    callback: Number,
    /// Degrees north
    #[arg(long, requires = "lon", allow_negative_numbers = true)]
    lat: Option<f64>,
    /// Degrees east
    #[arg(long, requires = "lat", allow_negative_numbers = true)]
    lon: Option<f64>,
    /// Metres around the position
    #[arg(long, requires = "lat")]
    radius: Option<f64>,
    /// An address, such as "HNO=12;RD=State;A3=Chicago;A1=IL"
    #[arg(long, value_parser = invite::parse_civic)]
    civic: Option<Civic>,
    /// Offer only pcmu, pcma, g722, amr or amr-wb
    #[arg(long, value_parser = named::<Codec>)]
    codec: Option<Codec>,
    /// udp or tcp
    #[arg(long, default_value = "udp", value_parser = named::<Transport>)]
    transport: Transport,
    /// A header line to add, or to put in place of the bench's own
    #[arg(long = "header", value_name = "NAME: VALUE", value_parser = header)]
    headers: Vec<String>,
    /// Send this saved INVITE, from the bench's own addresses
    #[arg(long, value_name = "FILE", conflicts_with_all = ["uri", "callback", "lat", "civic", "codec"])]
    invite: Option<PathBuf>,
    /// Offer real-time text, and type this after the answer
    #[arg(long)]
    text: Option<String>,
    /// Speak this file (8 kHz, mono, 16 bits) after the answer
    #[arg(long, value_name = "WAV")]
    play: Option<PathBuf>,
    /// Save what is heard
    #[arg(long, value_name = "WAV")]
    record: Option<PathBuf>,
    /// Fail unless the bench router's audio is heard [default: without --to and --text]
    #[arg(long)]
    expect_probe: bool,
    /// How long to stay on the line after the answer [default: 2s more than --play and --text take]
    #[arg(long, value_parser = crate::base::wait::parse)]
    duration: Option<Duration>,
    /// How long to wait for the answer
    #[arg(long, default_value = "60s", value_parser = crate::base::wait::parse)]
    timeout: Duration,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let invite = arguments.describe()?;
    let saved = arguments.invite.as_deref().map(read_invite).transpose()?;
    let read = |path| wav::read(path, u32::MAX).map_err(|error| unusable(path, error));
    let speech = arguments.play.as_deref().map(read).transpose()?;
    let create = |path| wav::Writer::create(path).map_err(|error| unusable(path, error));
    let recorder = arguments.record.as_deref().map(create).transpose()?;
    // A TTY at the far end takes about five characters a second.
    let typing = arguments.text.as_ref().map_or(0, |text| text.len() * 250);
    let speaking = speech.as_ref().map_or(0, |samples| samples.len() / 8);
    let stay = Duration::from_millis((2000 + typing + speaking) as u64);

    let mut caller = arguments.open()?;
    let session = match saved {
        Some(saved) => caller.replay(saved, &invite)?,
        None => caller.call(&invite)?,
    };
    if let Some(samples) = speech {
        caller.play(session, samples);
    }
    if recorder.is_some() {
        caller.record(session);
    }
    let outcome =
        converse(&mut caller, session, &arguments, arguments.duration.unwrap_or(stay)).await?;
    if let Some(mut recorder) = recorder {
        recorder.append(&caller.take_recording(session))?;
    }
    report(&caller, session, arguments.text.is_some())?;

    // The probe's signal is exact only in G.711.
    let is_exact = caller.agreed(session).audio.is_none_or(|audio| audio.format.codec.is_g711());
    let is_implied = arguments.to.is_none() && arguments.text.is_none() && is_exact;
    match (outcome, caller.last_response(session)) {
        (Some(200..300), _) => {}
        (Some(_), Some(response)) => {
            let (status, reason) = (response.status, plain(&response.reason));
            return Err(Failure::other(format!("the call was refused: {status} {reason}")));
        }
        (_, Some(_)) => return Err(Failure::other("the call was not answered")),
        (_, None) => return Err(Failure::Unreachable("the call was not answered".into())),
    }
    if (arguments.expect_probe || is_implied) && caller.heard(session).matched_ms == 0 {
        return Err(Failure::other("the bench router's audio was not heard"));
    }
    Ok(())
}

/// Prints the exchange to its end, and returns the final status if one came in time.
async fn converse(
    caller: &mut Caller,
    session: SessionId,
    arguments: &Arguments,
    stay: Duration,
) -> Result<Option<u16>, Failure> {
    let (mut outcome, mut is_parting) = (None, false);
    let mut deadline = Instant::now() + arguments.timeout;
    while !caller.is_idle() || !is_parting {
        tokio::select! {
            event = caller.next() => match event {
                Event::Message { sent, text } => say!("{} {}", arrow(sent), plain(&text.to_string()))?,
                Event::Response(_, status @ 200..) if outcome.is_none() && !is_parting => {
                    (outcome, deadline) = (Some(status), Instant::now() + stay);
                    caller.type_text(session, arguments.text.as_deref().unwrap_or_default());
                }
                Event::Ended(..) => (is_parting, deadline) = (true, Instant::now() + PARTING),
                _ => {}
            },
            () = sleep_until(deadline) => {
                if is_parting {
                    break;
                }
                caller.hang_up(session);
                (is_parting, deadline) = (true, Instant::now() + PARTING);
            }
        }
    }
    // Lets a connection write the last ACK or response.
    tokio::time::sleep(Duration::from_millis(50)).await;
    Ok(outcome)
}

fn report(caller: &Caller, session: SessionId, has_typed: bool) -> std::io::Result<()> {
    let (agreed, text) = (caller.agreed(session), caller.text_read(session));
    if agreed.text.is_some() || !text.is_empty() {
        say!("text: {}", plain(&text))?;
    } else if has_typed {
        say!("text: no stream was agreed")?;
    }
    let Heard { heard_ms, matched_ms, discontinuities, other_ms } = caller.heard(session);
    if let Some(audio) = agreed.audio {
        let (codec, remote) = (audio.format.codec.name(), audio.remote);
        say!(
            "media: {codec} with {remote} for {heard_ms} ms; {other_ms} ms of other sound, {discontinuities} breaks"
        )?;
    }
    say!("audio: {matched_ms} ms matched")
}

impl Arguments {
    fn describe(&self) -> Result<Invite, Failure> {
        let position = self.lat.zip(self.lon);
        if position.is_some_and(|(lat, lon)| Position::new(lat, lon).is_none()) {
            return Err(Failure::Usage("--lat and --lon are not a place on Earth".into()));
        }
        Ok(Invite {
            uri: self.uri.clone(),
            callback: Some(self.callback),
            position: position.map(Into::into),
            radius: self.radius,
            civic: self.civic.clone(),
            media: [Medium::Audio]
                .into_iter()
                .chain(self.text.as_ref().map(|_| Medium::Text))
                .collect(),
            codec: self.codec,
            transport: self.transport,
            headers: self.headers.clone(),
        })
    }

    fn open(&self) -> Result<Caller, Failure> {
        let Some(to) = self.to else { return Ok(Caller::open(&self.target.load()?)?) };
        let allow = [&self.allow[..], &[to.ip().to_string()]].concat();
        let allow = Networks::try_from(allow).map_err(Failure::Usage)?;
        let address = self.from.map_or_else(|| wiring::facing(to), Ok)?;
        Ok(Caller::aimed_at(to, &rtp::Settings { address, ..Default::default() }, &allow)?)
    }
}

fn read_invite(path: &Path) -> Result<Request, Failure> {
    let bytes = std::fs::read(path).map_err(|error| unusable(path, error))?;
    Request::parse_saved(&bytes.into()).map_err(|problem| unusable(path, problem))
}

fn unusable(path: &Path, why: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("{}: {why}", path.display()))
}

fn named<T: DeserializeOwned>(name: &str) -> Result<T, value::Error> {
    T::deserialize(name.to_lowercase().into_deserializer())
}

fn header(line: &str) -> Result<String, &'static str> {
    line.contains(':').then(|| line.into()).ok_or("write it as \"Name: value\"")
}

fn sip_address(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.parse().or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, 5060)));
    address.map_err(|_| "write an IP address, with a port unless it is 5060")
}
