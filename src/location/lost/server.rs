//! The documents that a LoST server reads and sends.

use jiff::Timestamp;

use super::{CIVIC, GEODETIC, NAMESPACE, SOS};
use crate::location::civic::one_line;
use crate::location::pidf::{self, CIVIC_NAMESPACE, gml};
use crate::location::xml::{self, Element, Node, Writer};
use crate::location::{Field, Location, Position};

/// What every kind of request may hold.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    /// The first location that is understood, with its `id`.
    pub location: Result<(String, Location), Exception>,
    pub service: Option<String>,
    pub wants_validation: bool,
    pub wants_boundary: bool,
    /// The servers that the request has passed.
    pub path: Vec<String>,
}

impl Request {
    pub fn read(root: Node) -> Self {
        let vias = root.all("path").flat_map(|path| path.all("via"));
        Self {
            location: read_location(root),
            service: root.value_of("service").filter(|service| !service.is_empty()),
            wants_validation: xml::is_true(root.attribute("validateLocation")),
            wants_boundary: root.attribute("serviceBoundary") == Some("value"),
            path: vias.filter_map(|via| via.attribute("source")).map(one_line).collect(),
        }
    }
}

fn read_location(root: Node) -> Result<(String, Location), Exception> {
    let read = |node: Node| {
        let shape = node.elements().find_map(gml::read).map(Location::from);
        let civic = || node.all("civicAddress").find_map(pidf::read_civic).map(Location::from);
        Some((one_line(node.attribute("id").unwrap_or_default()), shape.or_else(civic)?))
    };
    root.all("location").find_map(read).ok_or_else(|| {
        let is_token = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        match root.child("location").map(|node| node.attribute("profile").unwrap_or(GEODETIC)) {
            Some(GEODETIC | CIVIC) => Exception::LocationInvalid,
            Some(other) if !other.is_empty() && other.chars().all(is_token) => {
                Exception::ProfileUnrecognized(other.into())
            }
            _ => Exception::BadRequest,
        }
    })
}

/// An error, or a warning beside an answer.
#[derive(Clone, Debug, PartialEq)]
pub enum Exception {
    BadRequest,
    NotFound,
    ServiceNotImplemented,
    LocationInvalid,
    ProfileUnrecognized(String),
    ServiceSubstitution,
    DefaultMappingReturned,
}

impl Exception {
    fn write(&self, xml: &mut Writer) {
        let (name, message) = match self {
            Self::BadRequest => ("badRequest", "The request is not understood"),
            Self::NotFound => ("notFound", "There is no answer for this request"),
            Self::ServiceNotImplemented => ("serviceNotImplemented", "Ask for urn:service:sos"),
            Self::LocationInvalid => ("locationInvalid", "The location cannot be read"),
            Self::ProfileUnrecognized(_) => {
                ("locationProfileUnrecognized", "Use geodetic-2d or civic")
            }
            Self::ServiceSubstitution => {
                ("serviceSubstitution", "One answering point takes all calls")
            }
            Self::DefaultMappingReturned => {
                ("defaultMappingReturned", "The location is in no known area")
            }
        };
        let mut attributes = vec![("message", message), ("xml:lang", "en")];
        if let Self::ProfileUnrecognized(profile) = self {
            attributes.push(("unsupportedProfiles", profile));
        }
        xml.leaf(name, &attributes, "");
    }

    pub fn emit(&self, source: &str) -> String {
        Writer::document("errors", &[NAMESPACE, ("source", source)], |xml| self.write(xml))
    }
}

/// A findServiceResponse for the emergency service.
#[derive(Debug)]
pub struct Found<'a> {
    pub display_name: &'a str,
    pub uri: &'a str,
    pub service_number: Option<&'a str>,
    /// Closed rings: the outer one, then any holes.
    pub boundary: Option<Vec<Vec<Position>>>,
    /// The valid, invalid and unchecked parts of an address.
    pub validation: Option<[Vec<Field>; 3]>,
    pub warnings: Vec<Exception>,
    pub updated: Timestamp,
    pub expires: Timestamp,
}

impl Found<'_> {
    pub fn emit(&self, source: &str, request: &Request) -> String {
        Writer::document("findServiceResponse", &[NAMESPACE], |xml| {
            self.write_mapping(xml, source);
            if let Some(lists) = &self.validation {
                xml.element("locationValidation", &[("xmlns:ca", CIVIC_NAMESPACE)], |xml| {
                    let named = ["valid", "invalid", "unchecked"].into_iter().zip(lists);
                    for (name, fields) in named.filter(|(_, fields)| !fields.is_empty()) {
                        let names: Vec<_> = fields.iter().map(|it| format!("ca:{it}")).collect();
                        xml.leaf(name, &[], names.join(" "));
                    }
                });
            }
            if !self.warnings.is_empty() {
                xml.element("warnings", &[("source", source)], |xml| {
                    self.warnings.iter().for_each(|warning| warning.write(xml));
                });
            }
            write_path(xml, source, request);
            write_location_used(xml, request);
        })
    }

    fn write_mapping(&self, xml: &mut Writer, source: &str) {
        let [expires, updated] = [self.expires, self.updated].map(|time| format!("{time:.0}"));
        let attributes = [
            ("expires", expires.as_str()),
            ("lastUpdated", &updated),
            ("source", source),
            ("sourceId", self.display_name),
        ];
        xml.element("mapping", &attributes, |xml| {
            xml.leaf("displayName", &[("xml:lang", "en")], self.display_name);
            xml.leaf("service", &[], SOS);
            if let Some(rings) = &self.boundary {
                xml.element("serviceBoundary", &[("profile", GEODETIC), gml::NAMESPACE], |xml| {
                    gml::write_area(xml, rings);
                });
            }
            xml.leaf("uri", &[], self.uri);
            if let Some(number) = self.service_number {
                xml.leaf("serviceNumber", &[], number);
            }
        });
    }
}

/// Answers listServices, or listServicesByLocation if the request has a location.
pub fn emit_services(source: &str, request: &Request, services: &[&str]) -> String {
    let root = match request.location {
        Ok(_) => "listServicesByLocationResponse",
        Err(_) => "listServicesResponse",
    };
    Writer::document(root, &[NAMESPACE], |xml| {
        xml.leaf("serviceList", &[], services.join(" "));
        write_path(xml, source, request);
        write_location_used(xml, request);
    })
}

fn write_path(xml: &mut Writer, source: &str, request: &Request) {
    xml.element("path", &[], |xml| {
        for via in request.path.iter().map(String::as_str).chain([source]) {
            xml.leaf("via", &[("source", via)], "");
        }
    });
}

fn write_location_used(xml: &mut Writer, request: &Request) {
    if let Ok((id, _)) = &request.location {
        xml.leaf("locationUsed", &[("id", id)], "");
    }
}
