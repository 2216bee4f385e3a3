//! Faults that no single key shows.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Config;
use super::problem::Findings;
use crate::base::Slot;
use crate::io::span::LineType;
use crate::io::tls::Tls;
use crate::ss7::Cic;
use crate::trunk::GroupSettings;

pub fn check(config: &Config, findings: &mut Findings) {
    services(config, findings);
    certificates(config, findings);
    ali(config, findings);
    super::servers::check(config, findings);
    spans(config, findings);
    timeslots(config, findings);
    trunk_groups(config, findings);
    pools(config, findings);
    super::store::check(config, findings);
    routes(config, findings);
    incoming_routes(config, findings);
    routing(config, findings);
}

fn unique<T: Ord + std::fmt::Display>(
    findings: &mut Findings,
    table: &str,
    key: &str,
    values: impl Iterator<Item = Option<T>>,
) {
    let mut seen = BTreeSet::new();
    for (index, value) in values.enumerate() {
        if let Some(earlier) = value.and_then(|value| seen.replace(value)) {
            findings.add(
                format!("{table}.{index}.{key}"),
                format!("two [[{table}]] tables have the {key} {earlier}; change one"),
            );
        }
    }
}

fn services(config: &Config, findings: &mut Findings) {
    let peers = [
        ("sip", config.sip.as_ref().map(|sip| &sip.peers)),
        ("mlp", config.mlp.as_ref().map(|mlp| &mlp.peers)),
        ("lrf", config.lrf.as_ref().map(|lrf| &lrf.peers)),
        ("e2", config.e2.as_ref().map(|e2| &e2.peers)),
    ];
    if peers.iter().all(|(_, peers)| peers.is_none()) && config.spans.is_empty() {
        findings.add("sip", "nothing is configured; `esgw init DIR` writes a file to start from");
    }
    for (table, _) in peers.iter().filter(|(_, peers)| peers.is_some_and(|peers| peers.is_empty()))
    {
        findings.add(
            format!("{table}.peers"),
            "nobody may connect; list the peers' addresses in `peers`",
        );
    }
    if config.media.advertise.unwrap_or(config.media.address).is_unspecified() {
        findings.add(
            "media.address",
            "SDP needs a real address; set `advertise` to the one that peers reach",
        );
    }
    if config.vpc.guard.as_secs() < 2 {
        findings.add(
            "vpc.guard",
            "the guard timer would free keys under live calls; set it to 2s or more",
        );
    }
}

fn certificates(config: &Config, findings: &mut Findings) {
    let listeners = [
        ("sip", config.sip.as_ref().and_then(|sip| Some(&sip.tls.as_ref()?.files))),
        ("mlp", config.mlp.as_ref().and_then(|mlp| mlp.tls.as_ref())),
        ("e2", config.e2.as_ref().and_then(|e2| e2.tls.as_ref())),
        ("lrf", config.lrf.as_ref().and_then(|lrf| lrf.tls.as_ref())),
        ("console", config.console.as_ref().and_then(|console| console.tls.as_ref())),
    ];
    for (table, files) in listeners {
        findings.check_tls(table, files.map(Tls::server));
    }
}

fn ali(config: &Config, findings: &mut Findings) {
    for (index, link) in config.serial_links.iter().enumerate() {
        findings.check_table(&format!("serial_ali.{index}"), link.validate());
    }
    let Some(mobile) = &config.mobile else { return };
    findings.check_table("mobile", mobile.validate());
    findings.check_tls("mobile", mobile.tls.as_ref().map(Tls::load));
    if !mobile.peers.is_empty() && config.mlp.is_none() {
        findings.add("mobile.peers", "reports arrive on the MLP listener; add an [mlp] table");
    }
}

fn spans(config: &Config, findings: &mut Findings) {
    unique(findings, "span", "id", config.spans.iter().map(|span| Some(span.id)));
    unique(findings, "span", "udp", config.spans.iter().map(|span| span.udp.map(|udp| udp.listen)));
    let cards = config.spans.iter().map(|span| span.dahdi.map(|dahdi| dahdi.number(span)));
    unique(findings, "span", "dahdi", cards);
    for (index, span) in config.spans.iter().enumerate() {
        findings.check(format!("span.{index}"), span.validate());
        if let Some(udp) = span.udp {
            let outcome = config.network.allow.check_destination(udp.peer.ip());
            findings.check(format!("span.{index}.udp"), outcome);
        }
    }
    if let Some(Err(remedy)) = config.ss7.as_ref().map(|ss7| ss7.validate()) {
        findings.add("ss7", remedy);
    }
    for (index, association) in config.ss7.iter().flat_map(|ss7| &ss7.associations).enumerate() {
        findings
            .check(format!("ss7.association.{index}"), association.validate(&config.network.allow));
    }
}

/// Every timeslot exists and has one use.
fn timeslots(config: &Config, findings: &mut Findings) {
    let mut uses: Vec<(String, String, Vec<Slot>)> = Vec::new();
    for (index, set) in config.ss7.iter().flat_map(|ss7| &ss7.link_sets).enumerate() {
        let slots = set.links.iter().map(|link| link.slot()).collect();
        uses.push((format!("ss7.link_set.{index}.links"), "a signalling link".into(), slots));
    }
    for (index, group) in config.trunk_groups.iter().enumerate() {
        let slots = group.members().map(|(slot, _)| slot).collect();
        uses.push((
            format!("trunk_group.{index}.circuits"),
            format!("trunk group \"{}\"", group.name),
            slots,
        ));
    }
    let has_mf = |id| {
        config
            .trunk_groups
            .iter()
            .any(|group| group.mf.is_some() && group.members().any(|(slot, _)| slot.span == id))
    };
    let mut users = BTreeMap::new();
    for (path, user, slots) in &uses {
        let fault = slots.iter().find_map(|&slot| {
            let Slot { span: id, timeslot } = slot;
            let Some(span) = config.spans.iter().find(|span| span.id == id) else {
                return Some(format!("there is no span {id}; add a [[span]] with that id"));
            };
            if !(1..=span.channels()).contains(&timeslot.0.into()) {
                return Some(format!(
                    "span {id} has no timeslot {}; use 1 to {}",
                    timeslot.0,
                    span.channels()
                ));
            }
            if timeslot.0 == 16 && span.line == LineType::E1 && span.dahdi.is_some() && has_mf(id) {
                return Some(format!(
                    "timeslot {slot} carries the signalling bits of the span's MF trunks; leave it out"
                ));
            }
            users
                .insert(slot, user)
                .map(|other| format!("timeslot {slot} already belongs to {other}; give it one use"))
        });
        if let Some(fault) = fault {
            findings.add(path, fault);
        }
    }
}

fn trunk_groups(config: &Config, findings: &mut Findings) {
    unique(
        findings,
        "trunk_group",
        "name",
        config.trunk_groups.iter().map(|group| Some(&group.name)),
    );
    let mut circuits = BTreeSet::new();
    for (index, group) in config.trunk_groups.iter().enumerate() {
        if let Err((key, remedy)) = signalling(config, group) {
            findings.add(
                format!("trunk_group.{index}.{key}"),
                format!("trunk group \"{}\": {remedy}", group.name),
            );
        }
        let Some(isup) = &group.isup else { continue };
        if let Some(cic) = group
            .members()
            .filter_map(|(_, cic)| cic)
            .find(|&cic| !circuits.insert((isup.point_code, cic)))
        {
            let message =
                format!("CIC {cic} to {} is used twice; change `first_cic`", isup.point_code);
            findings.add(format!("trunk_group.{index}.circuits"), message);
        }
    }
}

/// On failure, the key at fault and the remedy.
fn signalling(config: &Config, group: &GroupSettings) -> Result<(), (&'static str, String)> {
    let require =
        |holds: bool, key, remedy: &str| holds.then_some(()).ok_or((key, remedy.to_owned()));
    require(!group.circuits.is_empty(), "circuits", "list at least one circuit")?;
    let day = Duration::from_secs(24 * 3600);
    require(group.rest <= day, "rest", "set `rest` to at most 24h")?;
    require(
        (Duration::from_secs(1)..=day).contains(&group.retest),
        "retest",
        "set `retest` between 1s and 24h",
    )?;
    let mut cics = group.members().map(|(_, cic)| cic);
    match (&group.isup, &group.mf) {
        (Some(isup), None) => {
            isup.validate().map_err(|remedy| ("isup", remedy))?;
            let ss7 = config
                .ss7
                .as_ref()
                .ok_or(("isup", "ISUP needs an [ss7] table; add one".to_owned()))?;
            let remedy = format!(
                "no link set or association leads to {}; make it `adjacent`, or list it in `reaches`",
                isup.point_code
            );
            require(ss7.reaches(isup.point_code), "isup.point_code", &remedy)?;
            let highest = Cic::highest(ss7.variant);
            let remedy =
                format!("give each range a `first_cic` that keeps its CICs at or below {highest}");
            require(cics.all(|cic| cic.is_some_and(|cic| cic <= highest)), "circuits", &remedy)
        }
        (None, Some(mf)) => {
            mf.validate().map_err(|remedy| ("mf", remedy.to_owned()))?;
            require(
                cics.all(|cic| cic.is_none()),
                "circuits",
                "MF trunks have no CICs; remove `first_cic`",
            )
        }
        _ => require(
            false,
            "name",
            "give it either a [trunk_group.isup] or a [trunk_group.mf] table",
        ),
    }
}

fn pools(config: &Config, findings: &mut Findings) {
    unique(findings, "pool", "name", config.pools.iter().map(|pool| Some(&pool.name)));
    for (index, pool) in config.pools.iter().enumerate() {
        let mut earlier = config.pools[..index].iter();
        if let Some(other) = earlier
            .find(|other| other.keys.first <= pool.keys.last && pool.keys.first <= other.keys.last)
        {
            let message = format!(
                "pools \"{}\" and \"{}\" overlap; give each key to one pool",
                other.name, pool.name
            );
            findings.add(format!("pool.{index}.keys"), message);
        }
    }
}

fn unknown(table: &str, name: &str) -> String {
    format!("there is no [[{table}]] named \"{name}\"; add it or correct the name")
}

fn routes(config: &Config, findings: &mut Findings) {
    unique(findings, "route", "name", config.routes.iter().map(|route| Some(&route.name)));
    unique(findings, "route", "number", config.routes.iter().map(|route| route.number));
    for (index, route) in config.routes.iter().enumerate() {
        let groups = format!("route.{index}.trunk_groups");
        if route.is_elsewhere()
            && route.number.is_none()
            && route.gateway.is_none()
            && route.esinet.is_none()
        {
            findings.add(
                &groups,
                format!(
                    "route \"{}\" leads nowhere; give it `trunk_groups`, a `number` or an `esinet`",
                    route.name
                ),
            );
        }
        for name in route
            .trunk_groups
            .iter()
            .filter(|&name| config.trunk_groups.iter().all(|group| &group.name != name))
        {
            findings.add(&groups, unknown("trunk_group", name));
        }
        if let Some(name) =
            route.pool.as_ref().filter(|&name| config.pools.iter().all(|pool| &pool.name != name))
        {
            findings.add(format!("route.{index}.pool"), unknown("pool", name));
        }
    }
}

fn incoming_routes(config: &Config, findings: &mut Findings) {
    for (index, group) in config.trunk_groups.iter().enumerate() {
        let leads_to_esinet = |name: &String| {
            config.routes.iter().any(|route| &route.name == name && route.esinet.is_some())
        };
        if let Some(name) = group.incoming_route.as_ref().filter(|name| !leads_to_esinet(name)) {
            findings.add(
                format!("trunk_group.{index}.incoming_route"),
                format!("\"{name}\" is not a [[route]] with an `esinet`; name one that is"),
            );
        }
        if group.area_code.is_some_and(|code| code.len() != 3) {
            findings.add(format!("trunk_group.{index}.area_code"), "an area code has three digits");
        }
    }
}

fn routing(config: &Config, findings: &mut Findings) {
    let routing = &config.routing;
    for (key, wait) in [
        ("budget", routing.budget),
        ("hop_timeout", routing.hop_timeout),
        ("callback_window", routing.callback_window),
    ] {
        if wait.is_zero() || wait.as_secs() > 24 * 3600 {
            findings.add(
                format!("routing.{key}"),
                format!("set `{key}` above zero and to at most 24h"),
            );
        }
    }
    match &routing.default {
        Some(name) if config.routes.iter().all(|route| &route.name != name) => {
            findings.add("routing.default", unknown("route", name))
        }
        None if config.sip.is_some() => {
            findings.add(
                "routing",
                "a call that cannot be located has nowhere to go; set `default` in [routing]",
            );
        }
        _ => {}
    }
}
