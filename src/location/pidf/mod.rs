//! PIDF-LO: the location object that travels in an INVITE (RFC 4119, 5139, 5491 and 7459).

pub(super) mod gml;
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

pub(super) const CIVIC_NAMESPACE: &str = "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr";
/// The most locations that are read from one document.
const MAX_LOCATIONS: usize = 8;
/// The most `location-info` elements that are tried. Each costs a search of its siblings.
const MAX_INFOS: usize = 64;

/// Reads every location, the caller's first: that of the first device that has one, else of a tuple,
/// else of a person. There is at least one.
pub fn parse_all(bytes: &[u8]) -> Result<Vec<Location>, Error> {
    xml::read(bytes, |root| {
        Some(read_all(root)).filter(|all| !all.is_empty()).ok_or(Error::NoLocation)
    })
}

/// The locations of the first `presence` element at or below `node`.
pub fn read_all(node: Node) -> Vec<Location> {
    let Some(presence) = node.descendant("presence") else { return Vec::new() };
    // Some senders put a device inside a tuple, or use no holder at all.
    let mut infos: Vec<_> = (presence.descendants())
        .filter(|node| node.is("location-info"))
        .filter_map(|info| {
            info.ancestors().find_map(|holder| {
                let mut ranks = ["device", "tuple", "person", "presence"].into_iter();
                Some((ranks.position(|name| holder.is(name))?, holder, info))
            })
        })
        .collect();
    infos.sort_by_key(|&(rank, ..)| rank);
    infos.truncate(MAX_INFOS);
    let holders = infos.chunk_by(|a, b| a.1 == b.1);
    let locations = holders.flat_map(|infos| read_holder(infos[0].1, infos.iter().map(|it| it.2)));
    locations.take(MAX_LOCATIONS).collect()
}

fn read_holder<'a>(holder: Node, infos: impl Iterator<Item = Node<'a, 'a>>) -> Vec<Location> {
    let timestamp = holder.value_of("timestamp").and_then(|text| text.parse().ok());
    let mut locations: Vec<Location> = Vec::new();
    for part in infos.filter_map(read_info).map(|part| Location { timestamp, ..part }) {
        // One holder is in one place, so a later part may supply the form that the first lacks.
        match locations.first_mut() {
            Some(first) if first.shape.is_none() && part.civic.is_none() => {
                *first = Location { civic: first.civic.take(), ..part };
            }
            Some(first) if first.civic.is_none() && part.shape.is_none() => {
                first.civic = part.civic
            }
            _ => locations.push(part),
        }
    }
    locations
}

pub(super) fn read_civic(address: Node) -> Option<Civic> {
    let field = |node: Node| Some((node.name().parse().ok()?, node.value()));
    Civic::new(address.elements().filter_map(field))
}

fn read_info(info: Node) -> Option<Location> {
    let wrapped = info.all("location").flat_map(Element::elements);
    let shape = info.elements().chain(wrapped).find_map(gml::read);
    let civic = info.all("civicAddress").find_map(read_civic);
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
    Writer::document_of(|xml| write(xml, entity, location))
}

pub(super) fn write(xml: &mut Writer, entity: &str, location: &Location) {
    let attributes = [
        ("xmlns", "urn:ietf:params:xml:ns:pidf"),
        ("xmlns:gp", "urn:ietf:params:xml:ns:pidf:geopriv10"),
        gml::NAMESPACE,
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
    xml.element("presence", &attributes, |xml| {
        xml.element("tuple", &[("id", "location")], |xml| {
            xml.element("status", &[], |xml| xml.element("gp:geopriv", &[], geopriv));
            if let Some(timestamp) = location.timestamp {
                xml.leaf("timestamp", &[], timestamp);
            }
        });
    });
}

pub(super) fn write_civic(xml: &mut Writer, civic: &Civic) {
    xml.element("civicAddress", &[("xmlns", CIVIC_NAMESPACE)], |xml| {
        civic.fields().for_each(|(field, value)| xml.leaf(field.label(), &[], value));
    });
}

fn write_info(xml: &mut Writer, location: &Location) {
    if let Some(shape) = &location.shape {
        gml::write(xml, shape);
    }
    if let Some(civic) = &location.civic {
        write_civic(xml, civic);
    }
    if let Some(confidence) = location.confidence {
        // The schema excludes certainty.
        let namespace = [("xmlns", "urn:ietf:params:xml:ns:geopriv:conf")];
        xml.leaf("confidence", &namespace, confidence.min(99));
    }
}
