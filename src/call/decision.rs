//! Where an emergency call goes, and why.

use std::net::SocketAddr;
use std::sync::Arc;

use super::dialler::dialable;
use super::routing::{Plan, Route};
use crate::base::{Digits, Number};
use crate::location::{Details, Location};
use crate::sip::Uri;
use crate::vpc::atlas::{Area, Subscriber};
use crate::vpc::{Caller, Mobile, Signalled};

/// What other servers could be asked about a call.
#[derive(Clone, Debug, Default)]
pub struct Enquiry {
    /// Location URIs. They are the caller's word, so only configured servers may be asked.
    pub references: Vec<Uri>,
    pub number: Option<Number>,
    /// What is known already.
    pub location: Option<Location>,
    /// The service URN.
    pub service: String,
    /// For a call from a trunk, which ALI may know.
    pub signalled: Option<Signalled>,
}

/// What they said within the budget.
#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub location: Option<Location>,
    /// Where a LoST server would send the call.
    pub mapping: Option<Uri>,
    /// What was asked and what came of it, without locations.
    pub notes: Vec<String>,
    /// What ALI says of a call from a trunk.
    pub callback: Option<Number>,
    pub details: Details,
    pub is_wireless: bool,
}

/// What a request says about its caller.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    pub callback: Option<Number>,
    pub location: Option<Location>,
    pub references: Vec<Uri>,
    /// The serving cell, as P-Access-Network-Info names it.
    pub cell: Option<String>,
    pub details: Details,
    pub mobile: Option<Mobile>,
    pub call_id: Option<String>,
    /// The service URN. Empty means `urn:service:sos`.
    pub service: String,
}

#[derive(Clone, Debug)]
pub struct Decision {
    pub route: Arc<Route>,
    pub area: Option<Area>,
    pub pool: Option<String>,
    pub esn: Option<Digits>,
    pub router: Option<String>,
    pub last_routing_option: Option<Uri>,
    /// What ALI may learn.
    pub caller: Caller,
    /// Whether the request or a server gave the location, as against a table or nobody.
    pub is_stated: bool,
    /// Each step of the reasoning. It holds no locations, so it may be logged.
    pub explanation: Vec<String>,
}

impl Decision {
    /// Where the call can go by SIP, in order. A bare number is left to `peer` to route.
    pub fn targets(&self, peer: Option<SocketAddr>) -> Vec<Uri> {
        let uris =
            self.route.esinet.iter().chain(&self.route.alternates).chain(&self.last_routing_option);
        uris.filter_map(|uri| dialable(uri, peer)).collect()
    }

    /// A call from a trunk never goes back to one.
    pub fn toward_esinet(self, fallback: Arc<Route>) -> Self {
        match self.route.esinet {
            Some(_) => self,
            None => Self {
                last_routing_option: fallback.last_routing_option.clone(),
                route: fallback,
                ..self
            },
        }
    }
}

impl Plan {
    /// `None` only if nothing places the call and there is no default route.
    pub fn decide(&self, evidence: &Evidence, finding: &Finding) -> Option<Decision> {
        decide_with_default(self, evidence, finding, self.default_route())
    }

    /// The cell is left out, so that a server is asked for something better.
    pub fn enquiry(&self, evidence: &Evidence) -> Enquiry {
        let provisioned =
            || self.subscriber(evidence).map(|subscriber| subscriber.location.clone());
        Enquiry {
            references: evidence.references.clone(),
            number: evidence.callback,
            signalled: None,
            location: evidence
                .location
                .clone()
                .or_else(|| provisioned().filter(|_| evidence.references.is_empty())),
            service: if evidence.service.is_empty() {
                "urn:service:sos".into()
            } else {
                evidence.service.clone()
            },
        }
    }

    /// A handset is seldom at its owner's address.
    fn subscriber(&self, evidence: &Evidence) -> Option<&Subscriber> {
        self.atlas.subscriber(evidence.callback?).filter(|_| evidence.mobile.is_none())
    }
}

/// `None` only if nothing places the call and there is no `default`.
pub(super) fn decide_with_default(
    plan: &Plan,
    evidence: &Evidence,
    finding: &Finding,
    default: Option<Arc<Route>>,
) -> Option<Decision> {
    let mut explanation = finding.notes.clone();
    let subscriber = plan.subscriber(evidence);
    let cell = evidence.cell.as_deref().and_then(|id| plan.atlas.cell(id));
    let provisioned = subscriber.map(|subscriber| &subscriber.location);
    let sources = [
        ("the request", evidence.location.as_ref()),
        (
            "a location server",
            finding.location.as_ref().filter(|&found| Some(found) != provisioned),
        ),
        ("the subscriber table", provisioned),
        ("the cell sector", cell.map(|cell| &cell.location)),
    ];
    let found = sources.into_iter().find_map(|(source, location)| Some((source, location?)));
    explanation
        .push(found.map_or("no location".into(), |(source, _)| format!("location from {source}")));
    let location = found.map(|(_, location)| location);

    let area = location.and_then(|location| area_of(plan, location, &mut explanation));
    let mapped = finding.mapping.as_ref().and_then(|uri| {
        let route = plan.route_for(uri);
        explanation.push(
            route.as_ref().map_or(format!("LoST names {uri}, which is no route"), |route| {
                format!("LoST names route {}", route.name)
            }),
        );
        route
    });
    // An area's pool and numbers belong with its own route.
    let area = area.filter(|area| mapped.as_ref().is_none_or(|route| route.name == area.route));
    let route = mapped.or_else(|| plan.route_named(&area?.route)).or_else(|| {
        explanation.push("taking the default route".into());
        default
    })?;

    let esn = area.and_then(|area| area.esn).or(route.esn);
    let stated = Some(&evidence.details).filter(|&details| *details != Details::default());
    Some(Decision {
        pool: area.and_then(|area| area.pool.clone()).or_else(|| route.pool.clone()),
        esn,
        router: area.and_then(|area| area.router.clone()).or_else(|| route.router.clone()),
        last_routing_option: area
            .and_then(|area| destination(area.last_routing_option.as_deref()?))
            .or_else(|| route.last_routing_option.clone()),
        caller: Caller {
            callback: evidence.callback,
            location: location.cloned(),
            esrd: cell.and_then(|cell| cell.esrd),
            esn,
            details: stated
                .or(subscriber.map(|subscriber| &subscriber.details))
                .cloned()
                .unwrap_or_default(),
            mobile: evidence.mobile,
            call_id: evidence.call_id.clone(),
            signalled: None,
        },
        is_stated: sources[..2].iter().any(|(_, location)| location.is_some()),
        area: area.cloned(),
        route,
        explanation,
    })
}

/// A validated address outranks a position, which may be a neighbour's.
fn area_of<'a>(
    plan: &'a Plan,
    location: &Location,
    explanation: &mut Vec<String>,
) -> Option<&'a Area> {
    let by_address = location.civic.as_ref().and_then(|civic| {
        let area = plan.atlas.area_of(civic);
        explanation.push(area.map_or("the address is in no MSAG range".into(), |area| {
            format!("the address is in the MSAG, for route {}", area.route)
        }));
        area
    });
    by_address.or_else(|| {
        let zone = plan.atlas.zone_at(location.shape.as_ref()?.centre());
        explanation.push(zone.map_or("the position is in no zone".into(), |zone| {
            format!("the position is in zone {}", zone.name)
        }));
        zone
    })
}

/// A telephone number or a URI.
fn destination(text: &str) -> Option<Uri> {
    text.parse::<Number>().map_or(text.into(), |number| format!("tel:{number}")).parse().ok()
}
