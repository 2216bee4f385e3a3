//! `esgw init`, `esgw check` and `esgw dahdi-conf`.

use std::fs;
use std::path::Path;

use super::Failure;
use super::output::{self, say};
use crate::config::{BENCH_FILES, Config, LineCoding};

/// Writes nothing if it would overwrite somebody's changes.
pub fn init(dir: &Path) -> Result<(), Failure> {
    let files = BENCH_FILES.map(|(name, text)| (dir.join(name), text));
    if let Some((path, _)) =
        files.iter().find(|(path, text)| fs::read(path).is_ok_and(|old| old != text.as_bytes()))
    {
        return Err(Failure::other(format!(
            "{} exists and differs; move it away or choose another folder",
            path.display()
        )));
    }
    for (path, text) in &files {
        fs::create_dir_all(dir)
            .and_then(|()| fs::write(path, text))
            .map_err(|error| Failure::other(format!("cannot write {}: {error}", path.display())))?;
        say!("wrote {}", path.display())?;
    }
    say!("start the gateway with: esgw run --config {}", files[0].0.display())?;
    Ok(())
}

pub fn check(path: &Path) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let circuits: usize = config.trunk_groups.iter().map(|group| group.members().count()).sum();
    let keys: usize = config.pools.iter().map(|pool| pool.keys.keys().count()).sum();
    let (spans, routes) = (config.spans.len(), config.routes.len());
    say!(
        "{} is valid: {spans} spans, {circuits} circuits, {routes} routes, {keys} keys",
        path.display()
    )?;
    say!("data: {}; digest {:08x}", config.atlas, config.atlas.digest())?;
    for remark in &config.remarks {
        say!("{remark}")?;
    }
    Ok(())
}

pub fn dahdi_conf(path: &Path, coding: &LineCoding) -> Result<(), Failure> {
    let text = Config::load(path)?.system_conf(coding);
    output::print(
        text.ok_or_else(|| Failure::other("no span is on a card; give one a `dahdi` table"))?,
    )?;
    Ok(())
}
