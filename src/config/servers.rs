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
        if let Err((key, remedy)) = lrf.validate() {
            findings.add(format!("lrf.{key}"), remedy);
        }
        if let Some(Err(fault)) = lrf.tls.as_ref().map(Tls::server) {
            findings.add(format!("lrf.tls.{}", fault.key), fault);
        }
    }
    let console = config.console.as_ref().and_then(|console| console.tls.as_ref());
    if let Some(Err(fault)) = console.map(Tls::server) {
        findings.add(format!("console.tls.{}", fault.key), fault);
    }
    if let Some(lost) = &config.lost {
        client(config, "lost", "url", &lost.url.0, lost.tls.as_ref(), findings);
    }
    for address in config.dns.servers.iter().flatten().map(|server| server.0.ip()) {
        if !config.network.allow.contains(address) {
            let message = format!("{address} may not be sent to; add it to `allow` in [network]");
            findings.add("dns.servers", message);
        }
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
    if let Some(address) = address.filter(|&address| !config.network.allow.contains(address)) {
        let message = format!("{address} may not be sent to; add it to `allow` in [network]");
        findings.add(format!("{table}.{key}"), message);
    }
    if url.scheme() == "https" && tls.is_none_or(|tls| tls.ca.is_none()) {
        let message = "https needs an authority to trust; name its PEM file as `ca` in `tls`";
        findings.add(format!("{table}.{key}"), message);
    }
    if let Some(Err(fault)) = tls.map(Tls::load) {
        findings.add(format!("{table}.tls.{}", fault.key), fault);
    }
}
