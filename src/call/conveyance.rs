//! What a SIP request carries about its caller: location (RFC 6442), additional data (RFC 7852) and cell.

use tracing::warn;

use super::decision::Evidence;
use super::identity::Identity;
use crate::location::{Details, Location, adddata, pidf};
use crate::sip::{Entity, NameAddr, Request, Scheme, Uri};
use crate::vpc::Mobile;

/// Each location URI may cost a request to a server.
const MAX_REFERENCES: usize = 4;

pub fn evidence(request: &Request, identity: &Identity) -> Evidence {
    let (headers, parts) = (request.addresses("Geolocation"), request.parts());
    let mut details = Details::default();
    for part in parts
        .iter()
        .filter(|part| is_of_type(part, "emergencycalldata") || is_of_type(part, "pidf"))
    {
        adddata::read(&part.body, &mut details);
    }
    let access = request
        .list("P-Access-Network-Info")
        .find(|access| access.to_ascii_lowercase().starts_with("3gpp"));
    Evidence {
        callback: identity.callback,
        location: documents(&headers, parts).find_map(|part| read(&part)),
        references: references(&headers),
        cell: access.and_then(cell),
        details,
        mobile: access.map(|_| Mobile { imei: identity.imei, imsi: None }),
        call_id: request.call_id().map(String::from),
        service: Some(request.uri.as_str().to_ascii_lowercase())
            .filter(|uri| uri.starts_with("urn:service:sos"))
            .unwrap_or_default(),
    }
}

/// The parts that may be PIDF-LO. Those that Geolocation names come first, but any will do.
pub fn documents(headers: &[NameAddr], parts: Vec<Entity>) -> impl Iterator<Item = Entity> + use<> {
    let uris = headers.iter().map(|header| &header.uri);
    let cids: Vec<_> = uris.filter(|uri| uri.scheme() == Scheme::Cid).map(Uri::opaque).collect();
    let rank = |part: &Entity| {
        let named = part.content_id().and_then(|id| cids.iter().position(|&cid| cid == id));
        named.or_else(|| is_of_type(part, "pidf").then_some(usize::MAX))
    };
    let mut ranked: Vec<_> =
        parts.into_iter().filter_map(|part| Some((rank(&part)?, part))).collect();
    ranked.sort_by_key(|&(rank, _)| rank);
    ranked.into_iter().map(|(_, part)| part)
}

fn read(part: &Entity) -> Option<Location> {
    Location::combine(
        pidf::parse_all(&part.body).inspect_err(|error| warn!(%error, "unusable location")).ok()?,
    )
}

fn is_of_type(part: &Entity, name: &str) -> bool {
    part.media_type().is_some_and(|kind| kind.contains(name))
}

fn references(headers: &[NameAddr]) -> Vec<Uri> {
    let uris = headers.iter().map(|header| &header.uri);
    uris.filter(|uri| matches!(uri.scheme(), Scheme::Http | Scheme::Https))
        .take(MAX_REFERENCES)
        .cloned()
        .collect()
}

/// `utran-cell-id-3gpp`, `cgi-3gpp`, `ci-3gpp2` and their like.
fn cell(access: &str) -> Option<String> {
    access.split(';').filter_map(|parameter| parameter.split_once('=')).find_map(|(name, value)| {
        let name = name.trim().to_ascii_lowercase();
        (name.contains("cell-id") || name.starts_with("cgi-") || name.starts_with("ci-"))
            .then(|| value.trim().trim_matches('"').into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn named_parts_come_first_in_the_order_of_the_header() {
        let headers = Entity::default().with_header("Geolocation", "<cid:d>, <cid:c>");
        let parts = [("a", "x/pidf"), ("b", "x/y"), ("c", "x/pidf"), ("d", "x/y")]
            .map(|(id, kind)| Entity::default().with_header("Content-ID", id).with_body(kind, id));
        let found = documents(&headers.addresses("Geolocation"), parts.into());
        assert_eq!(found.map(|part| part.body).collect::<Vec<_>>(), ["d", "c", "a"]);
    }
}
