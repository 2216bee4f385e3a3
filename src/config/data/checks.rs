//! Faults that show only when routes, zones and trunks are seen together.

use std::collections::{BTreeMap, BTreeSet};

use crate::cas::Format;
use crate::config::Config;
use crate::config::problem::Findings;
use crate::trunk::GroupSettings;

/// Keys that reach one trunk group must differ in the digits that it carries.
pub fn short_keys(config: &Config, findings: &mut Findings) {
    for group in &config.trunk_groups {
        let Some(mf) =
            group.mf.as_ref().filter(|mf| matches!(mf.format, Format::Cama | Format::Npd))
        else {
            continue;
        };
        let reaching = pools_reaching(config, group);
        let mut sent = BTreeMap::new();
        let pools = config.pools.iter().enumerate();
        for (index, pool) in pools.filter(|(_, pool)| reaching.contains(&pool.name)) {
            let clash = pool.keys.keys().find_map(|key| {
                // A numbering plan digit tells apart the area codes that it stands for.
                let digits = key.digits();
                let npd = mf
                    .area_codes
                    .iter()
                    .position(|code| digits.as_str().starts_with(code.as_str()));
                let short = (npd.filter(|_| mf.format == Format::Npd), digits.last(7));
                let (other, name) = sent.insert(short, (key, &pool.name))?;
                (other != key).then_some((key, other, name))
            });
            if let Some((key, other, name)) = clash {
                let message = format!(
                    "trunk group \"{}\" sends seven digits, which cannot tell {key} of pool \"{}\" \
                     from {other} of pool \"{name}\"; change one range",
                    group.name, pool.name
                );
                findings.add(format!("pool.{index}.keys"), message);
            }
        }
    }
}

fn pools_reaching<'a>(config: &'a Config, group: &GroupSettings) -> BTreeSet<&'a String> {
    let routes = config.routes.iter().filter(|route| route.trunk_groups.contains(&group.name));
    let pools = routes.flat_map(|route| {
        let areas = config.atlas.areas().filter(|area| area.route == route.name);
        areas.filter_map(|area| area.pool.as_ref()).chain(&route.pool)
    });
    pools.collect()
}
