//! The documents that a LoST client sends and reads.

use jiff::Timestamp;

use super::{CIVIC, GEODETIC, NAMESPACE};
use crate::location::civic::one_line;
use crate::location::pidf::{self, gml};
use crate::location::xml::{self, Element, Writer};
use crate::location::{AnswerError, Civic, Field, Location, Shape};

/// Asks about the shape's centre, which every server understands, or else about the address.
pub fn emit_find_service(location: &Location, service: &str) -> Option<String> {
    let point = location.shape.as_ref().map(|it| Shape::Point(it.centre().with_altitude(None)));
    let civic = location
        .civic
        .as_ref()
        .and_then(|civic| Civic::new(civic.fields().filter(|&(field, _)| field != Field::Name)));
    let profile = point.as_ref().map(|_| GEODETIC).or(civic.as_ref().map(|_| CIVIC))?;
    let attributes = [NAMESPACE, gml::NAMESPACE, ("recursive", "true")];
    Some(Writer::document("findService", &attributes, |xml| {
        xml.element("location", &[("id", "caller"), ("profile", profile)], |xml| {
            if let Some(point) = &point {
                gml::write(xml, point);
            } else if let Some(civic) = &civic {
                pidf::write_civic(xml, civic);
            }
        });
        xml.leaf("service", &[], service);
    }))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    pub uris: Vec<String>,
    /// Until when the mapping may be cached, if at all.
    pub expires: Option<Timestamp>,
}

impl Mapping {
    pub fn parse(bytes: &[u8]) -> Result<Self, AnswerError> {
        xml::read(bytes, |root| {
            let Some(mapping) = root.child("mapping") else {
                let cause = root.elements().next().filter(|_| root.is("errors")).unwrap_or(root);
                return Err(AnswerError::Refused(one_line(cause.name())));
            };
            let expires = match mapping.attribute("expires").unwrap_or_default().trim() {
                "NO-EXPIRATION" => Some(Timestamp::MAX),
                text => text.parse().ok(),
            };
            Ok(Self { uris: mapping.all("uri").map(Element::value).collect(), expires })
        })
    }
}
