//! The location retrieval function: what it asks of other servers, and what it answers them.

mod held;
mod lost;
pub mod mappings;
mod settings;
#[cfg(test)]
mod tests;
mod v2;

use std::time::Instant;

use jiff::Timestamp;
pub use settings::{LocationServer, LostSettings, Settings};

use crate::call::routing::{Plan, Route};
use crate::location;
use crate::location::lost::server::Request as LostRequest;
use crate::location::xml::{self, Element, Node};
use crate::vpc::Vpc;

/// A posted document, known by its root.
#[derive(Debug)]
pub enum Query {
    Held(location::held::Request),
    FindService(LostRequest),
    ListServices(LostRequest),
    ListServicesByLocation(LostRequest),
    GetServiceBoundary,
    Esr(Box<location::v2::Request>),
    Esct(Box<location::v2::Request>),
    Unknown,
    Malformed,
}

impl Query {
    pub fn parse(body: &[u8]) -> Self {
        xml::read(body, |root| Ok::<_, xml::Error>(Self::read(root))).unwrap_or_else(|_| {
            let text = xml::content(body);
            let salvage = || location::v2::Request::salvage(&text).into();
            if text.starts_with("<esrRequest") {
                Self::Esr(salvage())
            } else if text.starts_with("<esct") {
                Self::Esct(salvage())
            } else {
                Self::Malformed
            }
        })
    }

    fn read(root: Node) -> Self {
        match root.name() {
            "locationRequest" => Self::Held(location::held::Request::read(root)),
            "findService" => Self::FindService(LostRequest::read(root)),
            "listServices" => Self::ListServices(LostRequest::read(root)),
            "listServicesByLocation" => Self::ListServicesByLocation(LostRequest::read(root)),
            "getServiceBoundary" => Self::GetServiceBoundary,
            "esrRequest" => Self::Esr(location::v2::Request::read(root).into()),
            "esct" => Self::Esct(location::v2::Request::read(root).into()),
            _ => Self::Unknown,
        }
    }
}

/// Answers one peer at one moment.
pub struct Responder<'a> {
    pub settings: &'a Settings,
    /// The host of the SIP URIs that are made from route numbers.
    pub sip_host: &'a str,
    pub plan: &'a Plan,
    pub vpc: &'a Vpc,
    pub peer: &'a str,
    pub now: Instant,
    pub utc: Timestamp,
}

impl Responder<'_> {
    /// Where somebody else should send a call for this route.
    fn uri_of(&self, route: &Route) -> Option<String> {
        let configured = route.esinet.as_ref().or(route.gateway.as_ref());
        let by_number = || Some(format!("sip:{}@{};user=phone", route.number?, self.sip_host));
        configured.map(ToString::to_string).or_else(by_number)
    }
}
