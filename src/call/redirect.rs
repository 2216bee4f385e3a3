//! The LRF and i2 v5 role: answer 300 with route and key, and keep the key until the call is over.

use std::time::{Duration, Instant};

use serde::Deserialize;
use tracing::info;

use super::context::{Context, Input, Procedure};
use super::decision::Decision;
use super::intake::Arrival;
use super::keys::{self, Reference};
use super::routing::Conveyance;
use super::{Failure, Kind};
use crate::base::{Cause, Number};
use crate::location::pidf;
use crate::location::xml::{self, Element};
use crate::sip::{Entity, Event, Flow, Method, Reply, Request, Scheme, Uri, escape, multipart};
use crate::trunk::Delivery;

const SUBSCRIPTION: Duration = Duration::from_secs(300);
/// Before a subscription runs out.
const RENEWAL: Duration = Duration::from_secs(280);
const WATCHER: &str = "lrf-";

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Style {
    /// ATIS-0700015 8.5.2.1.
    #[default]
    Standard,
    /// The spelling that the `emergency` module of OpenSIPS requires, which is not legal SIP.
    Opensips,
}

/// Watches the redirected call through the dialog event package (RFC 4235).
struct Watch {
    flow: Flow,
    event: String,
    token: u64,
    /// When the key is freed if nothing more is heard.
    guard: Instant,
}

pub fn start(call: &mut Context<'_>, arrival: &Arrival, decision: &Decision) {
    let Arrival { session, invite, flow, .. } = arrival;
    let reference = keys::lend(call, decision);
    let contact = match &decision.route.esinet {
        Some(esinet) => Some(to_esinet(call, esinet, invite, decision)),
        None => to_router(call, arrival, decision, reference),
    };
    let Some(contact) = contact else {
        return call.fail(
            Failure::NoRoute,
            Cause::NO_ROUTE,
            "the route has no number or URI to redirect to",
        );
    };
    info!("redirected");
    call.entry.record.kind = Kind::Redirect;
    let mut reply = Reply::new(300).with_header("Contact", format_args!("<{contact}>;q=1"));
    if let Some(uri) = &decision.last_routing_option {
        let uri = uri
            .number()
            .filter(|_| uri.scheme() == Scheme::Tel)
            .map_or(uri.to_string(), |number| phone(number, "", *flow));
        reply.add_header("Contact", format_args!("<{uri}>;q=0.1"));
    }
    call.equipment.sip.reject(call.now, *session, reply);
    call.holds.key_was_sent = true;
    if call.holds.lease.is_none() {
        return call.finish(Cause::NORMAL_CLEARING);
    }
    let call_id = invite.call_id().unwrap_or_default().replace(['"', '\\'], "");
    let call_id = if call_id.contains([';', ',']) { format!("\"{call_id}\"") } else { call_id };
    let watch = Watch {
        flow: *flow,
        event: format!(
            "dialog;call-id={call_id};from-tag={}",
            invite.tag("From").unwrap_or_default()
        ),
        token: call.equipment.rng.u64(..),
        guard: call.now + call.equipment.plan.guard,
    };
    watch.subscribe(call);
    call.hand_over(watch);
}

/// The subscription that a NOTIFY belongs to. Its token is the user part of this end's address.
pub fn subscription(notify: &Request) -> Option<u64> {
    notify.addresses("To").first()?.uri.user()?.strip_prefix(WATCHER)?.parse().ok()
}

impl Procedure for Watch {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        match input {
            Input::Sip(Event::Request { transaction, request, .. }) => {
                call.equipment.sip.respond(call.now, transaction, Reply::new(200));
                match dialog_state(&request) {
                    Some(Dialog::Over) => {
                        info!("the redirected call is over");
                        call.finish(Cause::NORMAL_CLEARING);
                    }
                    Some(Dialog::Live) => self.guard = call.now + call.equipment.plan.guard,
                    None => {}
                }
            }
            Input::Timeout if call.now >= self.guard => {
                info!("the guard timer ends the redirected call");
                call.finish(Cause::TIMER_EXPIRED);
            }
            Input::Timeout => self.subscribe(call),
            _ => {}
        }
    }
}

impl Watch {
    fn subscribe(&self, call: &mut Context<'_>) {
        (call.holds.subscription, call.holds.deadline) =
            (Some(self.token), Some(self.guard.min(call.now + RENEWAL)));
        let Ok(uri) = format!("sip:{}", self.flow.remote).parse() else { return };
        let watcher = format!("sip:{WATCHER}{}@{}", self.token, self.flow.local);
        let subscribe = Request::new(Method::Subscribe, uri)
            .with_header("From", format_args!("<{watcher}>"))
            .with_header("Event", &self.event)
            .with_header("Accept", "application/dialog-info+xml")
            .with_header("Expires", SUBSCRIPTION.as_secs());
        call.equipment.sip.send_standalone(call.now, self.flow, subscribe);
    }
}

enum Dialog {
    Live,
    Over,
}

/// A subscription that merely timed out says nothing about the call.
fn dialog_state(notify: &Request) -> Option<Dialog> {
    let is_over = xml::read(&notify.body, |root| {
        let states = root.descendants().filter(|node| node.is("state"));
        let ended = states.map(|state| state.value().eq_ignore_ascii_case("terminated"));
        Ok::<_, xml::Error>(ended.reduce(|all, this| all && this))
    });
    match is_over {
        Ok(Some(true)) => Some(Dialog::Over),
        Ok(Some(false)) => Some(Dialog::Live),
        _ => notify.header("Subscription-State")?.contains("noresource").then_some(Dialog::Over),
    }
}

fn phone(number: Number, parameters: &str, flow: Flow) -> String {
    format!("sip:{number}{parameters}@{};user=phone", flow.local)
}

fn to_router(
    call: &Context<'_>,
    arrival: &Arrival,
    decision: &Decision,
    reference: Option<Reference>,
) -> Option<String> {
    let (route, flow) = (&decision.route, arrival.flow);
    let target = route
        .gateway
        .as_ref()
        .map(Uri::to_string)
        .or_else(|| Some(phone(route.number?, "", flow)))?;
    let Some(reference) = reference else { return Some(target) };
    let key = Number::National(reference.key.digits());
    if call.equipment.plan.settings.redirect_style == Style::Opensips {
        return Some(format!(
            "{target}?P-Asserted-Identity:=<sips:+1-{}@{};user=phone>",
            reference.key, flow.local
        ));
    }
    let trunks = &call.equipment.trunks;
    let of_group = || Some(trunks.group(trunks.group_named(route.trunk_groups.first()?)?).delivery);
    let line = format!(";cpc=emergency;oli={:02}", arrival.identity.oli.unwrap_or(0));
    let mut headers = Vec::new();
    let calling = match reference.delivery(route.delivery.or_else(of_group).unwrap_or_default()) {
        Delivery::Key => Some(key),
        Delivery::CallbackAndKey => {
            headers.push(("Geolocation-Routing", "no".into()));
            headers.push(("Geolocation", format!("<{}>", phone(key, "", flow))));
            decision.caller.callback
        }
    };
    headers.extend(calling.map(|number| ("P-Asserted-Identity", phone(number, &line, flow))));
    headers
        .extend(route.charge_key.then(|| ("P-Charge-Info", format!("<{}>", phone(key, "", flow)))));
    Some(with_headers(&target, &headers))
}

fn to_esinet(call: &Context<'_>, esinet: &Uri, invite: &Request, decision: &Decision) -> String {
    let routable = ("Geolocation-Routing", "yes".to_owned());
    let reference =
        call.location_uri().filter(|_| decision.route.location == Conveyance::Reference);
    let headers = match (reference, &decision.caller.location) {
        (Some(uri), _) => vec![routable, ("Geolocation", format!("<{uri}>"))],
        (None, Some(location)) => {
            let document = Entity::default()
                .with_header("Content-ID", "<location@lrf.invalid>")
                .with_body("application/pidf+xml", pidf::emit("pres:caller@lrf.invalid", location));
            let mut parts = invite.parts();
            parts.retain(|part| part.media_type().is_some_and(|kind| !kind.contains("pidf")));
            let (content_type, body) = multipart::emit(&[parts, vec![document]].concat());
            let cid = ("Geolocation", "<cid:location@lrf.invalid>".into());
            vec![
                routable,
                cid,
                ("Content-Type", content_type),
                ("body", String::from_utf8_lossy(&body).into()),
            ]
        }
        (None, None) => Vec::new(),
    };
    with_headers(esinet.as_str(), &headers)
}

fn with_headers(uri: &str, headers: &[(&str, String)]) -> String {
    let headers: Vec<_> =
        headers.iter().map(|(name, value)| format!("{name}={}", escape(value))).collect();
    let separator = if uri.contains('?') { '&' } else { '?' };
    if headers.is_empty() { uri.into() } else { format!("{uri}{separator}{}", headers.join("&")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_join_those_that_a_uri_has() {
        let added = |uri| with_headers(uri, &[("b", "2".into())]);
        assert_eq!(
            [added("sip:a.test"), added("sip:a.test?a=1")],
            ["sip:a.test?b=2", "sip:a.test?a=1&b=2"]
        );
    }
}
