//! The location that a SIP request carries (RFC 6442).

use tracing::warn;

use crate::location::{Location, pidf};
use crate::sip::{Entity, Request, Scheme};

/// The first readable PIDF-LO. Parts that Geolocation names come first, but any will do.
pub fn location(request: &Request) -> Option<Location> {
    let headers = request.addresses("Geolocation");
    let named = |part: &Entity| {
        let mut cids = headers.iter().filter(|header| header.uri.scheme() == Scheme::Cid);
        cids.position(|header| Some(header.uri.opaque()) == part.content_id())
    };
    let mut parts = request.parts();
    parts.retain(|part| {
        named(part).is_some() || part.media_type().is_some_and(|kind| kind.contains("pidf"))
    });
    parts.sort_by_key(|part| named(part).unwrap_or(usize::MAX));
    parts.iter().find_map(|part| {
        pidf::parse(&part.body).inspect_err(|error| warn!(%error, "unusable location")).ok()
    })
}
