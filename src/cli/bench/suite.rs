//! `esgw bench suite`.

use std::error::Error;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use tokio::task::{JoinSet, LocalSet};

use crate::bench::report;
use crate::bench::rig::Rig;
use crate::bench::scenario::{self, Scenario};
use crate::bench::stage::Stage;
use crate::bench::trial::{self, Check, Outcome};
use crate::cli::Failure;
use crate::cli::output::say;
use crate::config::Config;
use crate::gateway::Gateway;
use crate::io::capture::{self, Packet};

/// Scenarios mostly wait, so more can run at once than there are cores.
const AT_ONCE: usize = 6;

#[derive(clap::Args)]
pub struct Arguments {
    /// Test the running gateway that this file describes [default: a gateway of the suite's own]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Run only the scenarios marked quick
    #[arg(long)]
    quick: bool,
    /// Run only the scenarios whose name or clause holds this text
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Write report.html, junit.xml and trace.pcapng here
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
    /// How long to wait for audio, an answer from ALI, or a release
    #[arg(long, default_value = "15s", value_parser = crate::base::wait::parse)]
    patience: Duration,
    /// Scenario files to run in place of the built-in ones
    files: Vec<PathBuf>,
}

struct Progress {
    total: usize,
    outcomes: Vec<(usize, Outcome)>,
    packets: Vec<Packet>,
}

impl Progress {
    fn add(&mut self, index: usize, outcome: Outcome) -> io::Result<()> {
        let verdict = match &outcome.skipped {
            Some(_) => "skip",
            None if outcome.passed() => "ok  ",
            None => "FAIL",
        };
        let (done, total) = (self.outcomes.len() + 1, self.total);
        say!("[{done:2}/{total}] {verdict}  {} ({})", outcome.name, outcome.clause)?;
        if let Some(why) = &outcome.skipped {
            say!("               {why}")?;
        }
        for check in outcome.checks.iter().filter(|check| !check.held) {
            say!("               FAIL: {}", check.text)?;
        }
        self.outcomes.push((index, outcome));
        Ok(())
    }
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let scenarios = select(&arguments)?;
    let mut progress =
        Progress { total: scenarios.len(), outcomes: Vec::new(), packets: Vec::new() };
    match &arguments.config {
        Some(path) => {
            against_target(&Config::load(path)?, scenarios, arguments.patience, &mut progress)
                .await?
        }
        None => {
            LocalSet::new()
                .run_until(against_own(scenarios, arguments.patience, &mut progress))
                .await?
        }
    }
    progress.outcomes.sort_by_key(|(index, _)| *index);
    let outcomes: Vec<_> = progress.outcomes.into_iter().map(|(_, outcome)| outcome).collect();
    if let Some(dir) = &arguments.report {
        report::write(dir, &outcomes, &capture::pcapng(&progress.packets))?;
        say!("report: {}", dir.join("report.html").display())?;
    }
    let failed = outcomes.iter().filter(|outcome| !outcome.passed()).count();
    let skipped = outcomes.iter().filter(|outcome| outcome.skipped.is_some()).count();
    say!("{} passed, {failed} failed, {skipped} skipped", outcomes.len() - failed - skipped)?;
    match failed {
        0 if skipped < outcomes.len() => Ok(()),
        0 => Err(Failure::other("no scenario was run")),
        _ => Err(Failure::other(format!("{failed} of {} scenarios failed", outcomes.len()))),
    }
}

fn select(arguments: &Arguments) -> Result<Vec<Scenario>, Failure> {
    let own: Vec<_> =
        arguments.files.iter().map(|path| scenario::load(path)).collect::<Result<_, _>>()?;
    let mut scenarios = if own.is_empty() { scenario::built_in()? } else { own.concat() };
    scenarios.retain(|scenario| {
        let is_named =
            arguments.only.is_empty() || arguments.only.iter().any(|text| scenario.mentions(text));
        is_named && (scenario.quick || !arguments.quick)
    });
    Ok(scenarios)
}

async fn against_target(
    config: &Config,
    scenarios: Vec<Scenario>,
    patience: Duration,
    progress: &mut Progress,
) -> Result<(), Failure> {
    let mut rig = Rig::open(config)?;
    for (index, scenario) in scenarios.iter().enumerate() {
        let outcome = if scenario.needs_stage() {
            let skipped = Some("it needs a gateway configured for it".into());
            Outcome { skipped, ..Outcome::of(scenario) }
        } else {
            trial::run(&mut rig, scenario, patience).await
        };
        progress.add(index, outcome)?;
    }
    progress.packets = rig.tap().since(Timestamp::UNIX_EPOCH);
    Ok(())
}

/// Each scenario gets a fresh gateway.
async fn against_own(
    scenarios: Vec<Scenario>,
    patience: Duration,
    progress: &mut Progress,
) -> Result<(), Failure> {
    let (mut waiting, mut running) = (scenarios.into_iter().enumerate(), JoinSet::new());
    loop {
        for (index, scenario) in waiting.by_ref().take(AT_ONCE - running.len()) {
            running.spawn_local(async move {
                let unstaged = Outcome::of(&scenario);
                let ran = on_own_gateway(scenario, patience).await.unwrap_or_else(|error| {
                    let checks = vec![Check { held: false, text: error.to_string() }];
                    (Outcome { checks, ..unstaged }, Vec::new())
                });
                (index, ran)
            });
        }
        let Some(finished) = running.join_next().await else { return Ok(()) };
        let (index, (outcome, packets)) = finished.map_err(Failure::other)?;
        progress.packets.extend(packets);
        progress.add(index, outcome)?;
    }
}

async fn on_own_gateway(
    scenario: Scenario,
    patience: Duration,
) -> Result<(Outcome, Vec<Packet>), Box<dyn Error>> {
    let stage = Stage::set(scenario).await?;
    let _gateway = Gateway::start(&stage.config).await?;
    let mut rig = Rig::open(&stage.config)?;
    let outcome = trial::run(&mut rig, &stage.scenario, patience).await;
    Ok((outcome, rig.tap().since(Timestamp::UNIX_EPOCH)))
}
