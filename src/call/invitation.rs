//! The INVITEs that the gateway sends: toward an ESInet (NENA i3), and back to a caller.

use super::context::Context;
use super::dialler::Invitation;
use crate::location::{Details, adddata, pidf};
use crate::sip::{Entity, Method, Request, Uri, escape};
use crate::vpc::Caller;

/// `reference` is where the caller's latest location can be fetched.
pub fn emergency(
    call: &mut Context<'_>,
    service: Uri,
    caller: &Caller,
    reference: Option<String>,
    trunk_group: Option<&str>,
) -> Invitation {
    let settings = &call.equipment.plan.settings;
    let (domain, unique) = (&settings.domain, call.equipment.rng.u128(..));
    let mut request =
        Request::new(Method::Invite, service).with_header("Resource-Priority", "esnet.1");
    let identity = caller.callback.map(|number| format!("<sip:{number}@{domain};user=phone>"));
    request.add_header("From", identity.as_deref().unwrap_or("<sip:anonymous@anonymous.invalid>"));
    identity.inspect(|identity| request.add_header("P-Asserted-Identity", identity));
    trunk_group
        .inspect(|name| request.add_header("To", format_args!("<sip:{}@{domain}>", escape(name))));
    for (kind, purpose) in [("callid", "CallId"), ("incidentid", "IncidentId")] {
        request.add_header(
            "Call-Info",
            format_args!(
                "<urn:emergency:uid:{kind}:{unique:032x}:{domain}>;purpose=emergency-{purpose}"
            ),
        );
    }

    let mut parts = Vec::new();
    let mut attach = |name: &str, content_type: &str, document: String| {
        parts.push(
            Entity::default()
                .with_header("Content-ID", format_args!("<{name}@{domain}>"))
                .with_body(content_type, document),
        );
        format!("<cid:{name}@{domain}>")
    };
    if let Some(location) = &caller.location {
        let entity = format!(
            "pres:{}@{domain}",
            caller.callback.map_or("anonymous".into(), |number| number.to_string())
        );
        request.add_header(
            "Geolocation",
            attach("location", "application/pidf+xml", pidf::emit(&entity, location)),
        );
    }
    reference.inspect(|uri| request.add_header("Geolocation", format_args!("<{uri}>")));
    if request.header("Geolocation").is_some() {
        request.add_header("Geolocation-Routing", "yes");
    }
    let (own, stated) = (settings.provider.clone(), caller.details.clone());
    let details = match stated.provider.as_ref().or(stated.company_id.as_ref()) {
        Some(_) => stated,
        None => Details {
            provider: own.name,
            company_id: own.company_id,
            provider_contact: own.contact,
            ..stated
        },
    };
    for (block, document) in [
        ("ProviderInfo", adddata::emit_provider(&details)),
        ("ServiceInfo", adddata::emit_service(&details)),
    ] {
        let cid = attach(block, &format!("application/EmergencyCallData.{block}+xml"), document);
        request.add_header("Call-Info", format_args!("{cid};purpose=EmergencyCallData.{block}"));
    }
    Invitation { request, parts }
}

/// Marked so that the caller's network neither blocks nor diverts it (RFC 7090, ATIS-0700015 8.3).
pub fn callback(caller: Uri) -> Invitation {
    let request = Request::new(Method::Invite, caller)
        .with_header("Priority", "psap-callback")
        .with_header("Resource-Priority", "esnet.0");
    Invitation { request, parts: Vec::new() }
}
