//! A dry run of one message: what would be read, decided and signalled.

use std::fmt;

use bytes::Bytes;
use serde::Serialize;

use super::conveyance;
use super::decision::{Decision, Evidence, Finding};
use super::identity::Identity;
use super::intake::as_routed;
use super::keys::Reference;
use super::routing::{Plan, Service};
use crate::base::{Digits, Key, Number};
use crate::location::{Details, Location, adddata, pidf};
use crate::sip::{Request, Uri};
use crate::trunk::GroupSettings;
use crate::vpc::PoolSettings;

/// A saved INVITE, or a document that holds a PIDF-LO.
pub struct Sample {
    service: Service,
    identity: Identity,
    pub evidence: Evidence,
    locations: Vec<Location>,
}

impl Sample {
    pub fn read(plan: &Plan, bytes: &Bytes) -> Result<Self, String> {
        let Ok(invite) = Request::parse_saved(bytes) else {
            let locations = match pidf::parse_all(bytes) {
                Err(pidf::Error::Xml(error)) => {
                    return Err(format!("is neither an INVITE nor a PIDF-LO: {error}"));
                }
                locations => locations.unwrap_or_default(),
            };
            let mut details = Details::default();
            adddata::read(bytes, &mut details);
            let evidence = Evidence {
                location: Location::combine(locations.clone()),
                details,
                ..Evidence::default()
            };
            return Ok(Self {
                service: Service::Emergency(None),
                identity: Identity::default(),
                evidence,
                locations,
            });
        };
        let service = plan.service(&invite.uri).ok_or(format!(
            "would get 404: {} is neither an emergency nor a route number",
            invite.uri
        ))?;
        let identity = Identity::read(&invite, plan);
        let mut documents = conveyance::documents(&invite.addresses("Geolocation"), invite.parts());
        let locations =
            documents.find_map(|part| pidf::parse_all(&part.body).ok()).unwrap_or_default();
        Ok(Self {
            service,
            identity,
            evidence: conveyance::evidence(&invite, &identity),
            locations,
        })
    }

    pub fn is_routed(&self) -> bool {
        matches!(self.service, Service::Emergency(Some(_)) | Service::Test(Some(_)))
    }

    pub fn preview(
        mut self,
        plan: &Plan,
        finding: &Finding,
        groups: &[GroupSettings],
        pools: &[PoolSettings],
    ) -> Option<Preview> {
        let decision = match self.service {
            Service::Emergency(Some(route)) | Service::Test(Some(route)) => {
                as_routed(route, &self.evidence)
            }
            _ => plan.decide(&self.evidence, finding)?,
        };
        let pool = pools.iter().find(|pool| Some(&pool.name) == decision.pool.as_ref());
        let reference = Reference::preview(&decision, pool.map(|pool| pool.keys.first));
        self.identity.place_at(decision.caller.location.as_ref());
        let trunks = decision.route.trunk_groups.iter().filter_map(|name| {
            let group = groups.iter().find(|group| &group.name == name)?;
            Some(Attempt {
                trunk_group: name.clone(),
                digits: group.describe(&self.identity.setup(reference, group.delivery)),
            })
        });
        let trunks = trunks.collect();
        let Decision {
            route,
            area,
            pool,
            esn,
            router,
            last_routing_option,
            caller,
            explanation,
            ..
        } = decision;
        Some(Preview {
            callback: caller.callback,
            location: self.locations.first().cloned().or(caller.location),
            other_locations: self.locations.into_iter().skip(1).collect(),
            details: caller.details,
            explanation,
            zone: area.map(|area| area.name),
            route: route.name.clone(),
            esinet: route.esinet.clone(),
            router,
            esn,
            pool,
            key: reference.map(|reference| reference.key),
            last_routing_option,
            trunks,
        })
    }
}

#[derive(Serialize)]
pub struct Preview {
    callback: Option<Number>,
    location: Option<Location>,
    other_locations: Vec<Location>,
    details: Details,
    explanation: Vec<String>,
    zone: Option<String>,
    route: String,
    esinet: Option<Uri>,
    router: Option<String>,
    esn: Option<Digits>,
    pool: Option<String>,
    /// The pool's first. A real call gets the one that has rested longest.
    key: Option<Key>,
    last_routing_option: Option<Uri>,
    trunks: Vec<Attempt>,
}

#[derive(Serialize)]
struct Attempt {
    trunk_group: String,
    digits: String,
}

impl fmt::Display for Preview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn row(
            f: &mut fmt::Formatter<'_>,
            name: &str,
            value: Option<impl fmt::Display>,
        ) -> fmt::Result {
            value.map_or(Ok(()), |value| writeln!(f, "{name:<12}{value}"))
        }
        row(f, "callback", self.callback)?;
        row(f, "location", Some(self.location.clone().unwrap_or_default()))?;
        self.other_locations.iter().try_for_each(|location| row(f, "also", Some(location)))?;
        self.explanation.iter().try_for_each(|step| row(f, "because", Some(step)))?;
        row(f, "zone", self.zone.as_ref())?;
        row(f, "route", Some(&self.route))?;
        row(f, "ESInet", self.esinet.as_ref())?;
        row(f, "router", self.router.as_ref())?;
        row(f, "ESN", self.esn)?;
        row(f, "pool", self.pool.as_ref())?;
        row(f, "key", self.key.map(|key| format!("{key}, for example")))?;
        self.trunks.iter().try_for_each(|trunk| {
            row(f, "trunk", Some(format!("{}: {}", trunk.trunk_group, trunk.digits)))
        })?;
        row(f, "last option", self.last_routing_option.as_ref())
    }
}
