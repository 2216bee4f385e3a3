//! LoST (RFC 5222): from a location and a service to the URI that serves them.

pub mod client;
pub mod server;

pub const CONTENT_TYPE: &str = "application/lost+xml";
pub const SOS: &str = "urn:service:sos";

const NAMESPACE: (&str, &str) = ("xmlns", "urn:ietf:params:xml:ns:lost1");
const GEODETIC: &str = "geodetic-2d";
const CIVIC: &str = "civic";

/// Whether a URN is the emergency service or one of its sub-services.
pub fn is_sos(service: &str) -> bool {
    service.split('.').next().is_some_and(|top| top.eq_ignore_ascii_case(SOS))
}
