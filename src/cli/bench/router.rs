//! `esgw bench router`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval};

use super::{Target, arrow};
use crate::base::{Digits, Key, Number, Slot};
use crate::bench::ali::{self, Answer};
use crate::bench::rig::Exchange;
use crate::bench::router::{Arrival, CallTaker, Conduct, Event};
use crate::bench::wiring;
use crate::cli::Failure;
use crate::config::Config;
use crate::dsp::dtmf;
use crate::location::Shape;
use crate::trunk::Setup;

const WAV: WavSpec = WavSpec {
    channels: 1,
    sample_rate: 8000,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};
/// An hour, played or recorded.
const MAX_SAMPLES: u32 = 3600 * WAV.sample_rate;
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
    let config = Arc::new(if arguments.as_written { config } else { wiring::far_end(&config) });
    let call_taker = CallTaker {
        tty: Some(config.text.clone()),
        typed: arguments.typed.unwrap_or_default(),
        greeting: arguments.play.as_deref().map(read_wav).transpose()?.unwrap_or_default(),
        records: arguments.record.is_some(),
        flash_digits: arguments.flash_digits,
        rings_back: arguments.ring_back,
    };
    let mut tapes = arguments.record.map(Tapes::open).transpose()?;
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
            && !arguments.no_ali
        {
            queries.spawn(ask_ali(config.clone(), seizure.slot, key));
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
                println!("{slot} routed to {}", psap(config, *key));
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

/// The PSAP that a router's database would hold for the key.
fn psap(config: &Config, key: Option<Key>) -> String {
    let Some(pool) = key.and_then(|key| config.pools.iter().find(|pool| pool.keys.contains(key)))
    else {
        return "the trunk group's default PSAP".into();
    };
    let name = &pool.name;
    let mut zones = config.atlas.zones().filter(|(area, _)| area.pool.as_ref() == Some(name));
    match (zones.next(), zones.next()) {
        (Some((zone, _)), None) => {
            let esn = zone.esn.map(|esn| format!(", ESN {esn}")).unwrap_or_default();
            format!("the PSAP of zone {}{esn}, pool {name}", zone.name)
        }
        _ => format!("the PSAP of pool {name}"),
    }
}

async fn ask_ali(config: Arc<Config>, slot: Slot, key: Key) {
    let (protocol, answer) = match (&config.e2, &config.mlp) {
        (Some(e2), _) => ("E2", ali::query_e2(e2.listen, key, &e2.table).await),
        (None, Some(mlp)) => ("MLP", ali::query_mlp(mlp.listen, key).await),
        (None, None) => return,
    };
    let Answer { callback, position, radius, civic, error, .. } = match answer {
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
    println!("{slot} | {name:<8} {}", value.as_ref().replace(char::is_control, "\u{fffd}"));
}

/// The recordings under way.
struct Tapes {
    folder: PathBuf,
    files: BTreeMap<Slot, WavWriter<BufWriter<File>>>,
}

impl Tapes {
    fn open(folder: PathBuf) -> Result<Self, Failure> {
        fs::create_dir_all(&folder).map_err(|error| failure(&folder, error))?;
        Ok(Self { folder, files: BTreeMap::new() })
    }

    fn handle(&mut self, event: &Event) -> hound::Result<()> {
        match event {
            Event::Arrived(Arrival { seizure, .. }) | Event::Answered(seizure) => {
                let Slot { span, timeslot } = seizure.slot;
                let time = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ");
                let path = self.folder.join(format!("{time}-{span}-{}.wav", timeslot.0));
                self.files.insert(seizure.slot, WavWriter::create(path, WAV)?);
            }
            Event::Audio(seizure, samples) => {
                if let Some(file) = self.files.get_mut(&seizure.slot)
                    && file.len() < MAX_SAMPLES
                {
                    samples.iter().try_for_each(|&sample| file.write_sample(sample))?;
                    // The header is then right, however the program ends.
                    file.flush()?;
                }
            }
            Event::Released(seizure, ..) => _ = self.files.remove(&seizure.slot),
            _ => {}
        }
        Ok(())
    }
}

fn read_wav(path: &Path) -> Result<Arc<[i16]>, Failure> {
    let reader = WavReader::open(path).map_err(|error| failure(path, error))?;
    if reader.spec() != WAV || reader.len() > MAX_SAMPLES {
        return Err(failure(path, "give up to an hour of 16-bit mono at 8 kHz"));
    }
    reader.into_samples().collect::<Result<_, _>>().map_err(|error| failure(path, error))
}

fn failure(path: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::other(format!("{}: {error}", path.display()))
}

fn parse_keys(text: &str) -> Result<String, &'static str> {
    let is_keyable = text.chars().all(|symbol| dtmf::Key::new(symbol).is_some());
    is_keyable.then(|| text.into()).ok_or("give only 0 to 9, *, # and A to D")
}
