//! `esgw bench router`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval};

use super::{Target, arrow};
use crate::base::{Digits, Key, Number, Slot};
use crate::bench::ali::{Answer, Vpc};
use crate::bench::rig::Exchange;
use crate::bench::router::tapes::Tapes;
use crate::bench::router::{Arrival, CallTaker, Conduct, Event};
use crate::bench::{wav, wiring};
use crate::cli::Failure;
use crate::cli::output::plain;
use crate::config::Config;
use crate::dsp::dtmf;
use crate::location::Shape;
use crate::trunk::Setup;

const MAX_GREETING_SECONDS: u32 = 3600;
/// How long a group must be idle before a call, since the far end's view of it may trail.
const SETTLING: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Take the configuration as the router's own, instead of playing its far end
    #[arg(long)]
    as_written: bool,
    /// Do not ask ALI about the calls that arrive
    #[arg(long)]
    no_ali: bool,
    /// Type this on the call taker's TTY in each call
    #[arg(long = "type", value_name = "TEXT")]
    typed: Option<String>,
    /// Play this file once in each call: 16-bit mono at 8 kHz
    #[arg(long, value_name = "WAV")]
    play: Option<PathBuf>,
    /// Write each caller's audio to a WAV file in this folder
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Flash the hook of an MF trunk after the answer, then key these digits
    #[arg(long, value_name = "DIGITS", value_parser = parse_keys)]
    flash_digits: Option<String>,
    /// Ring a caller who hangs up on a trunk with called-party hold
    #[arg(long)]
    ring_back: bool,
    /// Place one call on this trunk group, as soon as it is in service
    #[arg(long, value_name = "GROUP")]
    originate: Option<String>,
    /// That call's calling number or ANI
    #[arg(long, value_name = "NUMBER", requires = "originate")]
    calling: Option<Number>,
    /// That call's called number, in place of the group's emergency number
    #[arg(long, value_name = "DIGITS", requires = "originate")]
    called: Option<Digits>,
    #[command(flatten)]
    conduct: Conduct,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let config = arguments.target.load()?;
    let config = if arguments.as_written { config } else { wiring::far_end(&config) };
    let vpc = Vpc::all(&config).into_iter().next().filter(|_| !arguments.no_ali);
    let read = |path| wav::read(path, MAX_GREETING_SECONDS).map_err(|error| failure(path, error));
    let call_taker = CallTaker {
        tty: Some(config.text.clone()),
        typed: arguments.typed.unwrap_or_default(),
        greeting: arguments.play.as_deref().map(read).transpose()?.unwrap_or_default().into(),
        records: arguments.record.is_some(),
        flash_digits: arguments.flash_digits,
        rings_back: arguments.ring_back,
    };
    let open = |folder| Tapes::open(folder).map_err(|error| failure(folder, error));
    let mut tapes = arguments.record.as_deref().map(open).transpose()?;
    let mut exchange = Exchange::open(&config)?;
    exchange.router.call_taker = call_taker;
    exchange.router.set_conduct(arguments.conduct);
    let (mut queries, mut screen) = (JoinSet::new(), Screen::default());
    let find = |name: String| {
        let group = exchange.router.trunks.group_named(&name);
        group.ok_or_else(|| Failure::other(format!("no trunk group is named {name}")))
    };
    let mut to_call = arguments.originate.map(find).transpose()?;
    let setup = Setup {
        calling: arguments.calling,
        called: arguments.called.unwrap_or_default(),
        ..Setup::default()
    };
    let (mut looks, mut was_idle) = (interval(SETTLING), false);
    looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let event = tokio::select! {
            event = exchange.next() => event,
            Some(_) = queries.join_next() => continue,
            _ = looks.tick(), if to_call.is_some() => {
                let router = &mut exchange.router;
                let idle = to_call.filter(|&group| router.trunks.has_idle(group));
                let settled = idle.filter(|_| was_idle);
                was_idle = idle.is_some();
                let placed = settled.and_then(|group| router.originate(Instant::now(), group, &setup));
                to_call = to_call.filter(|_| placed.is_none());
                continue;
            }
        };
        screen.show(&config, &event);
        if let Event::Arrived(Arrival { seizure, key: Some(key), .. }) = event
            && let Some(vpc) = &vpc
        {
            queries.spawn(ask_ali(vpc.clone(), seizure.slot, key));
        }
        if let Some(tapes) = &mut tapes {
            tapes.handle(&event).map_err(|error| failure(&tapes.folder, error))?;
        }
    }
}

/// Holds the line of text that each circuit's TTY is reading.
#[derive(Default)]
struct Screen(BTreeMap<Slot, String>);

impl Screen {
    const WIDTH: usize = 60;

    fn show(&mut self, config: &Config, event: &Event) {
        match event {
            Event::Signal(slot, signal) => println!("{slot} {} {signal}", arrow(signal.is_sent())),
            Event::Arrived(Arrival { seizure, trunk_group, key, .. }) => {
                let (slot, shown) =
                    (seizure.slot, key.map_or("none".into(), |key| key.to_string()));
                println!("{slot} call on {trunk_group}, key {shown}");
                println!("{slot} routed to {}", wiring::psap(config, *key));
                self.0.remove(&slot);
            }
            Event::Answered(seizure) => println!("{} answered", seizure.slot),
            Event::Text(seizure, text) => self.show_text(seizure.slot, text),
            Event::Released(seizure, cause, heard) => {
                println!(
                    "{} released, {cause}; audio: {} ms matched",
                    seizure.slot, heard.matched_ms
                )
            }
            Event::Audio(..) | Event::Idle(_) => {}
        }
    }

    /// Prints the whole line again as it grows, since other circuits print in between.
    fn show_text(&mut self, slot: Slot, text: &str) {
        let line = self.0.entry(slot).or_default();
        for (index, piece) in text.split('\u{2028}').enumerate() {
            if index > 0 || line.len() >= Self::WIDTH {
                line.clear();
            }
            if !piece.is_empty() {
                line.push_str(piece);
                print_field(slot, "TTY", &line);
            }
        }
    }
}

async fn ask_ali(vpc: Vpc, slot: Slot, key: Key) {
    let protocol = vpc.protocol();
    let Answer { callback, position, radius, civic, error } = match vpc.ask(key).await {
        Ok(answer) => answer,
        Err(error) => return print_field(slot, "ALI", format!("{key} by {protocol}: {error}")),
    };
    if let Some(refusal) = error {
        return print_field(slot, "ALI", format!("{key} by {protocol}: {}", refusal.text));
    }
    for (name, value) in [
        ("ALI", Some(format!("{key} by {protocol}"))),
        ("number", callback.map(|number| number.to_string())),
        ("address", civic.map(|civic| civic.to_string())),
        ("position", position.map(|centre| Shape::around(centre, radius).to_string())),
    ] {
        print_field(slot, name, value.as_deref().unwrap_or("none"));
    }
}

/// A caller's text must not drive the terminal.
fn print_field(slot: Slot, name: &str, value: impl AsRef<str>) {
    println!("{slot} | {name:<8} {}", plain(value.as_ref()));
}

fn failure(path: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::other(format!("{}: {error}", path.display()))
}

fn parse_keys(text: &str) -> Result<String, &'static str> {
    let is_keyable = text.chars().all(|symbol| dtmf::Key::new(symbol).is_some());
    is_keyable.then(|| text.into()).ok_or("give only 0 to 9, *, # and A to D")
}
