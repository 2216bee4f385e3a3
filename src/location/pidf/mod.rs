//! PIDF-LO: the location object that travels in an INVITE (RFC 4119, 5139, 5491 and 7459).

mod gml;
#[cfg(test)]
mod tests;

use super::civic::one_line;
use super::xml::{self, Element, Node, Writer};
use super::{Civic, Location, percent};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Xml(#[from] xml::Error),
    #[error("the document holds no usable location")]
    NoLocation,
}

/// Reads the location of the first device that has one, else of a tuple, else of a person.
pub fn parse(bytes: &[u8]) -> Result<Location, Error> {
    xml::read(bytes, |root| {
        let presence = root.descendant("presence").ok_or(Error::NoLocation)?;
        // Some senders put a device inside a tuple, so holders are sought at any depth.
        let holders = |name| presence.descendants().filter(move |node| node.is(name));
        let mut holders = ["device", "tuple", "person", "presence"].into_iter().flat_map(holders);
        holders.find_map(read_holder).ok_or(Error::NoLocation)
    })
}

fn read_holder(holder: Node) -> Option<Location> {
    let geoprivs = holder.descendants().filter(|node| node.is("geopriv"));
    let mut parts = geoprivs.flat_map(|geopriv| geopriv.all("location-info")).filter_map(read_info);
    let mut location = parts.next()?;
    // One holder is in one place, so a later part may supply the form that the first lacks.
    for part in parts {
        if location.shape.is_none() && part.shape.is_some() {
            location = Location { civic: location.civic, ..part };
        } else if location.civic.is_none() {
            location.civic = part.civic;
        }
    }
    location.timestamp = holder.value_of("timestamp").and_then(|text| text.parse().ok());
    Some(location)
}

fn read_info(info: Node) -> Option<Location> {
    let wrapped = info.all("location").flat_map(Element::elements);
    let shape = info.elements().chain(wrapped).find_map(gml::read);
    let civic = info.all("civicAddress").find_map(|address| {
        let field = |node: Node| Some((node.name().parse().ok()?, node.value()));
        Civic::new(address.elements().filter_map(field))
    });
    let method = info.parent()?.value_of("method").map(|method| one_line(&method));
    (shape.is_some() || civic.is_some()).then(|| Location {
        shape,
        civic,
        confidence: info.value_of("confidence").and_then(|text| percent(&text)),
        method: method.filter(|method| !method.is_empty()),
        timestamp: None,
    })
}

/// Writes a document that places `entity`, a URI, at the location.
pub fn emit(entity: &str, location: &Location) -> String {
    let attributes = [
        ("xmlns", "urn:ietf:params:xml:ns:pidf"),
        ("xmlns:gp", "urn:ietf:params:xml:ns:pidf:geopriv10"),
        ("xmlns:gml", "http://www.opengis.net/gml"),
        ("xmlns:gs", "http://www.opengis.net/pidflo/1.0"),
        ("entity", entity),
    ];
    let geopriv = |xml: &mut Writer| {
        xml.element("gp:location-info", &[], |xml| write_info(xml, location));
        xml.leaf("gp:usage-rules", &[], "");
        if let Some(method) = &location.method {
            xml.leaf("gp:method", &[], method);
        }
    };
    Writer::document("presence", &attributes, |xml| {
        xml.element("tuple", &[("id", "location")], |xml| {
            xml.element("status", &[], |xml| xml.element("gp:geopriv", &[], geopriv));
            if let Some(timestamp) = location.timestamp {
                xml.leaf("timestamp", &[], timestamp);
            }
        });
    })
}

fn write_info(xml: &mut Writer, location: &Location) {
    if let Some(shape) = &location.shape {
        gml::write(xml, shape);
    }
    if let Some(civic) = &location.civic {
        let namespace = [("xmlns", "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr")];
        xml.element("civicAddress", &namespace, |xml| {
            civic.fields().for_each(|(field, value)| xml.leaf(field.label(), &[], value));
        });
    }
    if let Some(confidence) = location.confidence {
        // The schema excludes certainty.
        let namespace = [("xmlns", "urn:ietf:params:xml:ns:geopriv:conf")];
        xml.leaf("confidence", &namespace, confidence.min(99));
    }
}
