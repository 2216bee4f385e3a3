//! Which calls the gateway takes, and where each goes.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use super::redirect::Style;
use crate::base::{Digits, Networks, Number};
use crate::sip::{Scheme, Uri};
use crate::trunk::Delivery;
use crate::vpc::atlas::Atlas;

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
    /// Whether a mobile call from a known cell sends that cell's ESRD and its callback number, in place of a key.
    #[serde(default)]
    pub use_esrd: bool,
    /// The Selective Router's CLLI code.
    pub router: Option<String>,
    pub esn: Option<Digits>,
    /// Where a call goes when nothing else can take it.
    pub last_routing_option: Option<Uri>,
    /// The route leads to an ESInet, not to a Selective Router.
    pub esinet: Option<Uri>,
    /// Further URIs of the ESInet, tried in order.
    #[serde(default)]
    pub alternates: Vec<Uri>,
    /// The user part of To, by which a PSAP's equipment tells its queues apart.
    pub virtual_trunk_group: Option<String>,
    /// How an ESInet is given the location.
    #[serde(default)]
    pub location: Conveyance,
    /// In a redirect: the URI of the gateway that has the trunks, if it is not this one.
    pub gateway: Option<Uri>,
    /// In a redirect: what the router wants, if not what the first trunk group says.
    pub delivery: Option<Delivery>,
    /// In a redirect: whether the router wants the key as charge number too.
    #[serde(default)]
    pub charge_key: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Conveyance {
    #[default]
    Value,
    Reference,
}

impl Route {
    /// Whether this gateway has no way of its own to deliver the call.
    pub fn is_elsewhere(&self) -> bool {
        self.trunk_groups.is_empty() && self.esinet.is_none()
    }
}

/// The `[routing]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The route for an emergency call that nothing else places.
    pub default: Option<String>,
    /// Numbers that mean an emergency call.
    pub dial_strings: Vec<Digits>,
    /// Whether the IMEI's check digit is the last of a non-dialable callback number.
    pub imei_check_digit: bool,
    /// How long all the look-ups for one call may take together.
    #[serde(with = "crate::base::wait")]
    pub budget: Duration,
    /// Service zones, in GeoJSON.
    pub zones: Option<PathBuf>,
    /// Address ranges, in CSV.
    pub msag: Option<PathBuf>,
    /// The locations of fixed numbers, in CSV.
    pub subscribers: Option<PathBuf>,
    /// The locations of cell sectors, in CSV.
    pub cells: Option<PathBuf>,
    /// SIP peers that use the gateway as an LRF, and so get a 300 in place of a call.
    pub redirect_peers: Networks,
    pub redirect_style: Style,
    /// How long a next hop may leave an INVITE without any response.
    #[serde(with = "crate::base::wait")]
    pub hop_timeout: Duration,
    /// How often next hops are sent OPTIONS. Zero sends none.
    #[serde(with = "crate::base::wait")]
    pub probe_interval: Duration,
    /// How long after a call its PSAP can call back.
    #[serde(with = "crate::base::wait")]
    pub callback_window: Duration,
    /// Where each star code, keyed after a hook flash, sends the call.
    pub transfers: BTreeMap<String, Uri>,
    /// The domain in the identities and identifiers that the gateway writes.
    pub domain: String,
    /// Who runs the gateway, for calls whose own provider is unknown.
    pub provider: Provider,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Provider {
    pub name: Option<String>,
    pub company_id: Option<String>,
    /// A URI that is answered at all hours.
    pub contact: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            default: None,
            imei_check_digit: false,
            redirect_peers: Networks::default(),
            redirect_style: Style::default(),
            hop_timeout: Duration::from_secs(3),
            probe_interval: Duration::from_secs(30),
            callback_window: Duration::from_secs(3600),
            transfers: BTreeMap::new(),
            domain: "esgw.invalid".into(),
            provider: Provider::default(),
            budget: Duration::from_secs(1),
            zones: None,
            msag: None,
            subscribers: None,
            cells: None,
            dial_strings: ["911", "112"].iter().filter_map(|text| text.parse().ok()).collect(),
        }
    }
}

/// What a Request-URI asks for, with the route if somebody upstream chose it. Without one, the gateway
/// must locate the caller, choose the route and allocate a key.
#[derive(Clone, Debug)]
pub enum Service {
    Emergency(Option<Arc<Route>>),
    /// Reports what would happen, and never seizes a trunk.
    Test(Option<Arc<Route>>),
}

/// The routes, ready for look-up.
#[derive(Debug, Default)]
pub struct Plan {
    routes: Vec<Arc<Route>>,
    pub settings: Settings,
    pub atlas: Arc<Atlas>,
    /// The VPC's guard time.
    pub guard: Duration,
    /// The base of the location URIs that this gateway serves.
    pub lrf_url: Option<String>,
}

impl Plan {
    pub fn new(settings: &Settings, routes: &[Route]) -> Self {
        let routes = routes.iter().cloned().map(Arc::new).collect();
        Self { routes, settings: settings.clone(), ..Self::default() }
    }

    /// `None` if this is no emergency call.
    pub fn service(&self, uri: &Uri) -> Option<Service> {
        let name = if uri.scheme() == Scheme::Urn { Some(uri.opaque()) } else { uri.user() };
        // A caller is not refused over `urn:services:sos`, `urn:service.sos` or `sip:sos@host`.
        let has_label = |label| {
            name.unwrap_or_default().split([':', '.']).any(|part| part.eq_ignore_ascii_case(label))
        };
        let number = uri.number();
        let route =
            self.routes.iter().find(|route| number.is_some() && route.number == number).cloned();
        let is_dialled = number.is_some_and(|number| {
            let dialled = number.digits();
            let is_meant = |known: &Digits| {
                [Some(dialled.as_str()), dialled.as_str().strip_prefix('1')]
                    .contains(&Some(known.as_str()))
            };
            self.settings.dial_strings.iter().any(is_meant)
        });
        let kind = if has_label("test") || uri.param("test").is_some() {
            Service::Test
        } else {
            Service::Emergency
        };
        (route.is_some() || is_dialled || has_label("sos")).then(|| kind(route))
    }

    pub fn default_route(&self) -> Option<Arc<Route>> {
        self.route_named(self.settings.default.as_deref()?)
    }

    pub fn routes(&self) -> impl Iterator<Item = &Arc<Route>> {
        self.routes.iter()
    }

    pub fn route_named(&self, name: &str) -> Option<Arc<Route>> {
        self.routes.iter().find(|route| route.name == name).cloned()
    }

    /// The route that a LoST server means by a URI.
    pub fn route_for(&self, uri: &Uri) -> Option<Arc<Route>> {
        let number = uri.number();
        let is_meant = |route: &&Arc<Route>| {
            (number.is_some() && route.number == number)
                || [&route.esinet, &route.gateway].contains(&&Some(uri.clone()))
        };
        // A server may name an ESInet that has no route here. `allow` still limits where calls go.
        let unlisted = || {
            let is_esinet = number.is_none() && matches!(uri.scheme(), Scheme::Sip | Scheme::Sips);
            let backup =
                self.routes.iter().find(|route| route.esinet.is_some()).filter(|_| is_esinet)?;
            let alternates = backup.esinet.iter().chain(&backup.alternates).cloned().collect();
            Some(Arc::new(Route {
                name: "lost".into(),
                esinet: Some(uri.clone()),
                alternates,
                trunk_groups: Vec::new(),
                ..Route::clone(backup)
            }))
        };
        self.routes.iter().find(is_meant).cloned().or_else(unlisted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_misses_are_emergencies_and_tests_are_not() {
        let route = toml::from_str("name = 'a'\nnumber = '+13125550101'").unwrap();
        let plan = Plan::new(&Settings::default(), &[route]);
        let kinds = [
            (
                "located",
                "urn:service:sos URN:Service:SOS.police urn:service:sos.ecall.unheard-of urn:services:sos",
            ),
            (
                "located",
                "urn:service.sos urn:nena:service:sos sip:sos@a tel:911;phone-context=+1 tel:+1911 tel:9-1-1",
            ),
            ("located", "sip:911;phone-context=+1@a;user=dialstring sips:112@[::1]"),
            (
                "routed",
                "tel:+1-312-555-0101 sip:3125550101@a sip:+1(312)555.0101;npdi@a;user=phone",
            ),
            (
                "test",
                "urn:service:test.sos urn:service:test.sos.fire urn:service.sos.fire;test sip:911@a;test",
            ),
            ("test", "tel:+13125550101;test"),
            (
                "refused",
                "urn:service:counseling urn:service:test sip:sosa@a tel:411 tel:9110 sip:a tel:+13125550199",
            ),
        ];
        for (kind, uri) in
            kinds.iter().flat_map(|(kind, uris)| uris.split(' ').map(move |uri| (*kind, uri)))
        {
            let found = match plan.service(&uri.parse().unwrap()) {
                Some(Service::Emergency(None)) => "located",
                Some(Service::Emergency(Some(_))) => "routed",
                Some(Service::Test(_)) => "test",
                None => "refused",
            };
            assert_eq!(found, kind, "{uri}");
        }
    }
}
