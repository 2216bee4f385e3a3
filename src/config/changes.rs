//! Which parts of a configuration a reload can change.

use toml::{Table, Value};

use super::Config;
use crate::base::Networks;

const RELOADED: [&str; 5] = ["alarms", "network", "pool", "route", "routing"];

impl Config {
    /// Who may use each service, by the name of its table.
    pub fn peer_lists(&self) -> Vec<(String, &Networks)> {
        let single = [
            ("sip", self.sip.as_ref().map(|sip| &sip.peers)),
            ("mlp", self.mlp.as_ref().map(|mlp| &mlp.peers)),
            ("e2", self.e2.as_ref().map(|e2| &e2.peers)),
            ("lrf", self.lrf.as_ref().map(|lrf| &lrf.peers)),
            ("console", self.console.as_ref().map(|console| &console.peers)),
            ("mobile", self.mobile.as_ref().map(|mobile| &mobile.peers)),
        ];
        let serial = self
            .serial_links
            .iter()
            .filter_map(|link| Some((format!("serial_ali {}", link.listen?), &link.peers)));
        single
            .into_iter()
            .filter_map(|(table, peers)| Some((table.into(), peers?)))
            .chain(serial)
            .collect()
    }

    /// The tables that differ in ways that only a restart takes up.
    pub fn fixed_changes_from(&self, running: &Self) -> Vec<String> {
        let fixed = |config: &Self, name: &str| config.source.get(name).cloned().map(without_peers);
        let mut names: Vec<_> = self.source.keys().chain(running.source.keys()).cloned().collect();
        names.sort();
        names.dedup();
        names.retain(|name| {
            !RELOADED.contains(&name.as_str()) && fixed(self, name) != fixed(running, name)
        });
        names
    }
}

fn without_peers(value: Value) -> Value {
    match value {
        Value::Table(table) => {
            table.into_iter().filter(|(key, _)| key != "peers").collect::<Table>().into()
        }
        Value::Array(tables) => tables.into_iter().map(without_peers).collect::<Vec<_>>().into(),
        other => other,
    }
}
