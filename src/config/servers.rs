//! Faults in the tables of the HTTP services and clients.

use url::{Host, Url};

use super::Config;
use super::problem::Findings;
use crate::base::TlsFiles;
use crate::console::alarms;
use crate::io::tls::Tls;

pub fn check(config: &Config, findings: &mut Findings) {
    for (index, server) in config.location_servers.iter().enumerate() {
        let table = format!("location_server.{index}");
        client(config, &table, "url", &server.url.0, server.tls.as_ref(), findings);
    }
    if let Some(lrf) = &config.lrf {
        findings.check_table("lrf", lrf.validate());
    }
    if let Some(lost) = &config.lost {
        client(config, "lost", "url", &lost.url.0, lost.tls.as_ref(), findings);
    }
    for address in config.dns.servers.iter().flatten().map(|server| server.0.ip()) {
        findings.check("dns.servers", config.network.allow.check_destination(address));
    }
    super::ali_server::check(config, findings);
    alarms(config, findings);
}

fn alarms(config: &Config, findings: &mut Findings) {
    let alarms::Settings { grace, raise_after, clear_after, hold, webhook, tls, .. } =
        &config.alarms;
    let times = [
        ("grace", grace),
        ("raise_after", raise_after),
        ("clear_after", clear_after),
        ("hold", hold),
    ];
    for (key, _) in times.iter().filter(|(_, time)| **time > alarms::Settings::MAX_TIME) {
        findings.add(format!("alarms.{key}"), "is too long; use 24h or less");
    }
    if let Some(url) = webhook {
        client(config, "alarms", "webhook", &url.0, tls.as_ref(), findings);
    }
}

pub fn client(
    config: &Config,
    table: &str,
    key: &str,
    url: &Url,
    tls: Option<&TlsFiles>,
    findings: &mut Findings,
) {
    let address = match url.host() {
        Some(Host::Ipv4(address)) => Some(address.into()),
        Some(Host::Ipv6(address)) => Some(address.into()),
        _ => None,
    };
    if let Some(address) = address {
        findings.check(format!("{table}.{key}"), config.network.allow.check_destination(address));
    }
    if url.scheme() == "https" && tls.is_none_or(|tls| tls.ca.is_none()) {
        let message = "https needs an authority to trust; name its PEM file as `ca` in `tls`";
        findings.add(format!("{table}.{key}"), message);
    }
    findings.check_tls(table, tls.map(Tls::load));
}
