//! What counts as a fault, and how severe each is.

use std::collections::BTreeMap;
use std::fmt::Display;

use super::Severity::{self, Critical, Major, Minor};
use crate::call::Record;
use crate::call::routing::Route;
use crate::console::Status;
use crate::ss7::{PointCode, m3ua};
use crate::vpc::Level;

/// The counters whose every rise is a fault: the counter, then the alarm's name, subject and text.
const WATCHED: [(&str, &str, &str, &str); 3] = [
    ("sip_refused", "peer-refused", "sip", "SIP has come from an address that is not in `peers`"),
    ("tcp_refused", "peer-refused", "tcp", "a connection has been refused; check `peers`"),
    ("calls_without_key", "calls-without-key", "gateway", "a call has gone out with no key"),
];

pub struct Fault {
    pub name: &'static str,
    pub severity: Severity,
    pub subject: String,
    pub text: String,
}

fn fault(
    name: &'static str,
    severity: Severity,
    subject: impl Display,
    text: impl Display,
) -> Fault {
    Fault { name, severity, subject: subject.to_string(), text: text.to_string() }
}

pub fn silence() -> Fault {
    fault("signalling-unresponsive", Critical, "gateway", "call control does not answer")
}

pub fn lost_call(record: &Record) -> Option<Fault> {
    let failure = record.failure.filter(|failure| failure.is_outage())?.name();
    let caller = record.callback.map_or("an unknown number".into(), |number| number.to_string());
    let text = format!("the call from {caller} at {:.0} was lost: {failure}", record.began);
    Some(fault("calls-failing", Critical, record.psap(), text))
}

/// What earlier snapshots showed.
#[derive(Default)]
pub struct History {
    counters: [u64; WATCHED.len()],
    most_paths: BTreeMap<PointCode, usize>,
}

impl History {
    /// What has happened since the last snapshot.
    pub fn incidents(&mut self, status: &Status) -> Vec<Fault> {
        let watched = WATCHED.iter().zip(&mut self.counters);
        let risen = watched.filter_map(|(&(counter, name, subject, text), before)| {
            let count = *status.counters.get(counter)?;
            (std::mem::replace(before, count) != count).then(|| fault(name, Major, subject, text))
        });
        risen.collect()
    }

    /// What is wrong now.
    pub fn conditions(&mut self, routes: &[Route], status: &Status) -> Vec<Fault> {
        let mut faults = Vec::new();
        gateway(status, &mut faults);
        trunks(routes, status, &mut faults);
        links(status, &mut faults);
        self.destinations(status, &mut faults);
        pools(status, &mut faults);
        faults
    }

    fn destinations(&mut self, status: &Status, faults: &mut Vec<Fault>) {
        for destination in &status.destinations {
            let (code, paths) = (destination.point_code, destination.paths);
            let direct = status.links.iter().filter(|link| link.adjacent == code).count();
            let most = self.most_paths.entry(code).or_default();
            *most = paths.max(direct).max(*most);
            faults.push(match paths {
                0 => fault("destination-unreachable", Major, code, "no path leads to it"),
                _ if !destination.user_available => {
                    fault("destination-unreachable", Major, code, "its ISUP is unavailable")
                }
                1 if *most > 1 => {
                    fault("redundancy-lost", Major, code, format!("1 of {most} paths is left"))
                }
                _ => continue,
            });
        }
    }
}

fn gateway(status: &Status, faults: &mut Vec<Fault>) {
    let store = &status.store;
    let reason =
        if status.is_draining { "the gateway is stopping" } else { "no call can be delivered" };
    let checks = [
        (!status.can_deliver, "cannot-deliver", Critical, reason),
        (store.disk_failed, "store-failed", Major, "the state folder cannot be written"),
        (store.database_failed, "database-failed", Major, "the pair's database does not answer"),
        (store.mate_silent, "mate-silent", Major, "the other node of the pair is silent"),
    ];
    for (_, name, severity, text) in checks.into_iter().filter(|check| check.0) {
        faults.push(fault(name, severity, "gateway", text));
    }
    if let Some(error) = &status.last_reload_error {
        faults.push(fault("reload-failed", Minor, "gateway", error));
    }
}

fn trunks(routes: &[Route], status: &Status, faults: &mut Vec<Fault>) {
    for route in status.routes.iter().filter(|route| !route.can_deliver) {
        faults.push(fault("route-down", Critical, &route.name, "no circuit can take a call"));
    }
    for route in routes.iter().filter(|route| route.trunk_groups.len() > 1) {
        let groups =
            status.trunk_groups.iter().filter(|each| route.trunk_groups.contains(&each.name));
        let working: Vec<_> =
            groups.filter(|group| group.out_of_service < group.circuits).collect();
        if let [last] = working[..] {
            let text = format!("only trunk group {} is left", last.name);
            faults.push(fault("redundancy-lost", Major, &route.name, text));
        }
    }
    for span in &status.spans {
        faults.extend(span.alarm.as_ref().map(|alarm| fault("span-alarm", Major, span.id, alarm)));
    }
    for group in &status.trunk_groups {
        let counts = [
            ("circuits-suspect", Major, group.suspect),
            ("circuits-out-of-service", Minor, group.out_of_service),
        ];
        for (name, severity, count) in counts.into_iter().filter(|&(.., count)| count > 0) {
            let text = format!("{count} of {} circuits", group.circuits);
            faults.push(fault(name, severity, &group.name, text));
        }
    }
}

fn links(status: &Status, faults: &mut Vec<Fault>) {
    fn reason(failure: Option<impl Display>) -> String {
        failure.map_or("it has not come up".into(), |failure| failure.to_string())
    }
    for link in status.links.iter().filter(|link| !link.up) {
        faults.push(fault("link-down", Major, link.slot, reason(link.last_failure)));
    }
    for each in &status.associations {
        if !matches!(each.state, m3ua::State::Active | m3ua::State::Standby) {
            faults.push(fault("association-down", Major, each.id, reason(each.last_failure)));
        }
    }
}

fn pools(status: &Status, faults: &mut Vec<Fault>) {
    for pool in &status.pools {
        faults.push(match pool.level {
            Level::Normal => continue,
            Level::Low => {
                fault("pool-low", Minor, &pool.name, format!("{} keys are free", pool.free))
            }
            Level::Empty => fault("pool-empty", Major, &pool.name, "no key is free"),
        });
    }
}
