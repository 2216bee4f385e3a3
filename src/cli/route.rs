//! `esgw route`.

use std::path::PathBuf;
use std::sync::Arc;

use super::Failure;
use super::output::{plain_lines, say};
use crate::call::decision::Finding;
use crate::call::preview::Sample;
use crate::config::{Config, Invalid, Problem, text};
use crate::gateway::locator::Locator;
use crate::vpc::Vpc;

const MAX_MESSAGE: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[arg(long)]
    json: bool,
    /// Do not ask the configured location and LoST servers
    #[arg(long)]
    offline: bool,
    /// A saved INVITE or a PIDF-LO
    message: PathBuf,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(&arguments.config)?;
    let plan = config.plan();
    let path = &arguments.message;
    // A message may hold binary parts or a legacy code page, which its own parser copes with.
    let bytes = match text::read(path, MAX_MESSAGE) {
        Ok(text) => text.into_bytes(),
        Err(Problem { line: Some(_), .. }) => std::fs::read(path)?,
        Err(problem) => return Err(Invalid::from(problem).into()),
    };
    let sample = Sample::read(&plan, &bytes.into())
        .map_err(|fault| Invalid::from(Problem::new(path, None, fault)))?;
    let finding = if arguments.offline || sample.is_routed() {
        Finding::default()
    } else {
        let vpc = Arc::new(Vpc::new(&config.vpc, &config.pools));
        Locator::new(&config, vpc).locate(plan.enquiry(&sample.evidence)).await
    };
    let preview = sample.preview(&plan, &finding, &config.trunk_groups, &config.pools);
    let preview = preview
        .ok_or_else(|| Failure::other("nothing places this call, and there is no default route"))?;
    if arguments.json {
        say!("{}", serde_json::to_string_pretty(&preview).map_err(Failure::other)?)?;
    } else {
        // It quotes the caller and the location servers.
        say!("{}", plain_lines(&preview.to_string()))?;
    }
    Ok(())
}
