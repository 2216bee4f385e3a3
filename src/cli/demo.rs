//! `esgw demo`.

use super::Failure;
use crate::bench::rig::Rig;
use crate::bench::{scenario, trial, wiring};
use crate::config::Config;
use crate::gateway::Gateway;

pub async fn run() -> Result<(), Failure> {
    let mut config = Config::bench()?;
    wiring::move_to_free_ports(&mut config)?;
    let _gateway = Gateway::start(&config).await?;
    let mut rig = Rig::open(&config)?;
    println!(
        "A gateway and its far ends are running on loopback. Between gateway and router there is"
    );
    println!(
        "nothing but two T1s: HDLC in one timeslot, robbed bits and real tones in the others."
    );
    let scenarios = scenario::demo().map_err(Failure::other)?;
    let mut failed = 0;
    for (index, scenario) in scenarios.iter().enumerate() {
        let outcome = trial::run(&mut rig, scenario).await;
        print!("\n{}. {outcome}", index + 1);
        failed += usize::from(!outcome.passed());
    }
    if failed > 0 {
        return Err(Failure::other(format!(
            "{failed} of {} calls failed a check",
            scenarios.len()
        )));
    }
    println!("\nEvery check held on all {} calls.", scenarios.len());
    Ok(())
}
