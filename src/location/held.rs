//! HELD (RFC 5985), with device identity (RFC 6155) and dereferencing (RFC 6753).

use jiff::Timestamp;

use super::civic::one_line;
use super::xml::{self, Element, Node, Writer};
use super::{AnswerError, Location, pidf};

pub const CONTENT_TYPE: &str = "application/held+xml";
const NAMESPACE: (&str, &str) = ("xmlns", "urn:ietf:params:xml:ns:geopriv:held");

/// The forms of location asked for. None at all means any.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Types {
    pub geodetic: bool,
    pub civic: bool,
    pub uri: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    pub types: Types,
    /// Whether an error is better than other forms than those asked for.
    pub is_exact: bool,
    /// URIs that name the device.
    pub device: Vec<String>,
}

impl Request {
    pub fn read(root: Node) -> Self {
        let types = root.child("locationType");
        let names = types.map(Element::value).unwrap_or_default();
        let has = |wanted| names.split_whitespace().any(|name| name.eq_ignore_ascii_case(wanted));
        let identity = |node: Node| match node.name() {
            "uri" => Some(node.value()),
            "msisdn" | "e164" => Some(format!("tel:+{}", node.value().trim_start_matches('+'))),
            "mdn" => Some(format!("tel:{}", node.value())),
            _ => None,
        };
        Self {
            types: Types {
                geodetic: has("geodetic"),
                civic: has("civic"),
                uri: has("locationURI"),
            },
            is_exact: types.is_some_and(|types| xml::is_true(types.attribute("exact"))),
            device: root.all("device").flat_map(Element::elements).filter_map(identity).collect(),
        }
    }
}

/// Asks for a location to route by: of the named device, or else of whoever the URL stands for.
pub fn emit_request(device: Option<&str>) -> String {
    let attributes = [NAMESPACE, ("responseTime", "emergencyRouting")];
    Writer::document("locationRequest", &attributes, |xml| {
        xml.leaf("locationType", &[("exact", "false")], "geodetic civic");
        if let Some(uri) = device {
            let namespace = [("xmlns", "urn:ietf:params:xml:ns:geopriv:held:id")];
            xml.element("device", &namespace, |xml| xml.leaf("uri", &[], uri));
        }
    })
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Response {
    pub location: Option<Location>,
    pub uris: Vec<String>,
}

impl Response {
    /// Also takes the bare PIDF-LO that answers a GET.
    pub fn parse(bytes: &[u8]) -> Result<Self, AnswerError> {
        xml::read(bytes, |root| {
            if root.is("error") {
                let code = root.attribute("code").unwrap_or("an error");
                return Err(AnswerError::Refused(one_line(code)));
            }
            let uris = root.all("locationUriSet").flat_map(|set| set.all("locationURI"));
            let location = Location::combine(pidf::read_all(root));
            Ok(Self { location, uris: uris.map(Element::value).collect() })
        })
    }

    /// `entity` is the URI of whoever is located; `expires` applies to the location URIs.
    pub fn emit(&self, entity: &str, expires: Timestamp) -> String {
        Writer::document("locationResponse", &[NAMESPACE], |xml| {
            if !self.uris.is_empty() {
                xml.element("locationUriSet", &[("expires", &format!("{expires:.0}"))], |xml| {
                    self.uris.iter().for_each(|uri| xml.leaf("locationURI", &[], uri));
                });
            }
            if let Some(location) = &self.location {
                pidf::write(xml, entity, location);
            }
        })
    }
}

/// The errors that this server gives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Xml,
    UnsupportedMessage,
    LocationUnknown,
    NotLocatable,
    CannotProvideType,
}

impl Fault {
    pub fn emit(self) -> String {
        let (code, message) = match self {
            Self::Xml => ("xmlError", "The request is not well-formed"),
            Self::UnsupportedMessage => ("unsupportedMessage", "The request is not understood"),
            Self::LocationUnknown => ("locationUnknown", "No location is known"),
            Self::NotLocatable => ("notLocatable", "Name the device by its telephone number"),
            Self::CannotProvideType => ("cannotProvideLiType", "That form is not available"),
        };
        Writer::document("error", &[NAMESPACE, ("code", code)], |xml| {
            xml.leaf("message", &[("xml:lang", "en")], message);
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutations;

    const ANSWER: &[u8] = b"<locationResponse><locationUriSet><locationURI> https://a.example/1
        </locationURI></locationUriSet><presence><tuple><geopriv><location-info><Point>
        <pos>42 -88</pos></Point></location-info></geopriv></tuple></presence></locationResponse>";

    #[test]
    fn an_answer_is_a_location_or_a_refusal() {
        let response = Response::parse(ANSWER).unwrap();
        assert_eq!(response.uris, ["https://a.example/1"]);
        assert_eq!(response.location.unwrap().to_string(), "42.00000, -88.00000");
        let refusal = Response::parse(Fault::LocationUnknown.emit().as_bytes());
        assert_eq!(refusal, Err(AnswerError::Refused("locationUnknown".into())));
    }

    #[test]
    fn whatever_parses_keeps_its_location_when_written() {
        for response in mutations(1, &[ANSWER], 2000).flat_map(|bytes| Response::parse(&bytes)) {
            let document = response.emit("pres:a@example.com", Timestamp::UNIX_EPOCH);
            assert_eq!(Response::parse(document.as_bytes()).unwrap().location, response.location);
        }
    }
}
