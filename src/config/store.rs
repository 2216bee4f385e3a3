//! The `[store]` and `[pair]` tables.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use tokio_postgres::config::{Host, SslMode};

use super::Config;
use super::problem::Findings;
use crate::base::Networks;
use crate::vpc::Node;

/// `[store]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The state folder. `--state-dir` overrides it.
    pub dir: Option<PathBuf>,
    /// How long past keys, audit records and call records are kept.
    #[serde(with = "crate::base::wait")]
    pub retention: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { dir: None, retention: Duration::from_secs(30 * 24 * 3600) }
    }
}

/// `[pair]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pair {
    /// 1 on one node and 2 on the other.
    pub node: Node,
    /// The PostgreSQL database that both use.
    pub database: Database,
}

/// A PostgreSQL connection string.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Database(pub tokio_postgres::Config);

impl TryFrom<String> for Database {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let remedy = "write the connection string like \"host=192.0.2.9 user=esgw dbname=esgw\"";
        text.parse().map(Self).map_err(|_| remedy)
    }
}

impl Database {
    fn validate(&self, allow: &Networks) -> Result<(), String> {
        if !matches!(self.0.get_ssl_mode(), SslMode::Disable | SslMode::Prefer) {
            return Err("TLS to the database is not available; remove `sslmode`".into());
        }
        let mut addresses: Vec<IpAddr> = self.0.get_hostaddrs().into();
        if addresses.is_empty() && self.0.get_hosts().is_empty() {
            return Err("name the database's `host`".into());
        }
        for host in self.0.get_hosts() {
            if let Host::Tcp(name) = host {
                let remedy = |_| format!("give the address of \"{name}\", not its name");
                addresses.push(name.parse().map_err(remedy)?);
            }
        }
        addresses.into_iter().try_for_each(|address| allow.check_destination(address))
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    if let Some(pair) = &config.pair {
        findings.check("pair.database", pair.database.validate(&config.network.allow));
        if config.vpc.hold_over.as_secs() < 2 {
            findings.add("vpc.hold_over", "the mate could not answer; set it to 2s or more");
        }
    }
    for (index, pool) in config.pools.iter().enumerate() {
        if !(1..=100).contains(&pool.alarm_at) {
            findings.add(format!("pool.{index}.alarm_at"), "set `alarm_at` between 1 and 100");
        }
        if config.pair.is_some() && pool.keys.first == pool.keys.last {
            findings.add(format!("pool.{index}.keys"), "each node needs a key; add one");
        }
    }
}
