//! `esgw demo`.

use std::fs;

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use super::output::{print, say};
use crate::bench::invite::Invite;
use crate::bench::rig::Rig;
use crate::bench::{scenario, traffic, trial, wiring};
use crate::config::Config;
use crate::console::token_paths;
use crate::gateway::Gateway;

pub async fn run(keep: bool) -> Result<(), Failure> {
    let mut config = Config::bench()?;
    wiring::move_to_free_ports(&mut config)?;
    let mut gateway = Gateway::start(&config).await?;
    let mut rig = Rig::open(&config)?;
    say!(
        "A gateway and its far ends are running on loopback. Between gateway and router there is"
    )?;
    say!("nothing but two T1s: HDLC in one timeslot, robbed bits and real tones in the others.")?;
    let scenarios = scenario::demo()?;
    let mut failed = 0;
    for (index, scenario) in scenarios.iter().enumerate() {
        let outcome = trial::run(&mut rig, scenario, trial::PATIENCE).await;
        print(format_args!("\n{}. {outcome}", index + 1))?;
        failed += usize::from(!outcome.passed());
    }
    if failed > 0 {
        return Err(Failure::other(format!(
            "{failed} of {} calls failed a check",
            scenarios.len()
        )));
    }
    say!("\nEvery check held on all {} calls.", scenarios.len())?;
    match scenarios.first().and_then(|first| first.invite.as_ref()) {
        Some(first) if keep => keep_running(&mut gateway, &mut rig, first).await,
        _ => {
            say!("`esgw demo --keep` goes on placing calls, to be watched in the web console.")?;
            Ok(())
        }
    }
}

async fn keep_running(gateway: &mut Gateway, rig: &mut Rig, model: &Invite) -> Result<(), Failure> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let console = rig.gateway.console.clone().unwrap_or_default();
    let token = token_paths(&console, None).iter().find_map(|path| fs::read_to_string(path).ok());
    say!("\nCalls keep coming until Ctrl-C. Blocking or resetting a circuit takes the token.\n")?;
    say!("  Console: http://{}/", console.listen)?;
    say!("  Token:   {}", token.as_deref().map_or("could not be saved", str::trim))?;
    tokio::select! {
        result = traffic::run(rig, model) => Ok(result?),
        error = gateway.failed() => Err(error.into()),
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    }
}
