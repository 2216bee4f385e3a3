//! Which calls the gateway takes, and where each goes.

use std::sync::Arc;

use serde::Deserialize;

use crate::base::{Digits, Number};
use crate::sip::{Scheme, Uri};

/// A `[[route]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub name: String,
    /// The Request-URI number by which somebody upstream chooses this route.
    pub number: Option<Number>,
    /// Tried in order: all but the first are alternates.
    #[serde(default)]
    pub trunk_groups: Vec<String>,
    /// Where keys come from when the gateway chooses this route.
    pub pool: Option<String>,
}

/// The `[routing]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The route for an emergency call that nothing else places.
    pub default: Option<String>,
    /// Numbers that mean an emergency call.
    pub dial_strings: Vec<Digits>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            default: None,
            dial_strings: ["911", "112"].iter().filter_map(|text| text.parse().ok()).collect(),
        }
    }
}

/// What a Request-URI asks for.
#[derive(Clone, Debug)]
pub enum Service {
    /// Somebody upstream chose the route and the key.
    Routed(Arc<Route>),
    /// The gateway must locate the caller, choose the route and allocate a key.
    Emergency,
}

/// The routes, ready for look-up.
#[derive(Debug, Default)]
pub struct Plan {
    routes: Vec<Arc<Route>>,
    default: Option<Arc<Route>>,
    dial_strings: Vec<Digits>,
}

impl Plan {
    pub fn new(settings: &Settings, routes: &[Route]) -> Self {
        let routes: Vec<_> = routes.iter().cloned().map(Arc::new).collect();
        let default =
            routes.iter().find(|route| Some(&route.name) == settings.default.as_ref()).cloned();
        Self { routes, default, dial_strings: settings.dial_strings.clone() }
    }

    /// `None` if this is no emergency call.
    pub fn service(&self, uri: &Uri) -> Option<Service> {
        if uri.scheme() == Scheme::Urn {
            let urn = uri.opaque().to_ascii_lowercase();
            return (urn == "service:sos" || urn.starts_with("service:sos."))
                .then_some(Service::Emergency);
        }
        let number = uri.number()?;
        let routed = self
            .routes
            .iter()
            .find(|route| route.number == Some(number))
            .cloned()
            .map(Service::Routed);
        routed
            .or_else(|| self.dial_strings.contains(&number.digits()).then_some(Service::Emergency))
    }

    pub fn default_route(&self) -> Option<Arc<Route>> {
        self.default.clone()
    }
}
