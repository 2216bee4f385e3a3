//! `eme_lia`: the emergency location immediate answer.

use jiff::Timestamp;

use super::{Msid, ResultCode, ServingNode, Version, pd};
use crate::base::{Digits, Key, Number};
use crate::location::Location;
use crate::location::xml::{self, Element, Node, Writer};

/// The values of `pos_method` that name a method.
const METHODS: [&str; 11] =
    ["CELL", "OTDOA", "GPS", "A-GPS", "GNSS", "A-GNSS", "E-OTD", "U-TDOA", "AFLT", "EFLT", "E-CID"];

#[derive(Debug, PartialEq)]
pub enum Answer {
    Positions(Vec<EmePos>),
    /// The request as a whole failed.
    Refused(ResultCode),
}

/// What is known about one caller.
#[derive(Debug, PartialEq)]
pub struct EmePos {
    /// Versions before 3.4 carry only the first.
    pub msids: Vec<Msid>,
    pub location: Result<Location, ResultCode>,
    pub esrd: Option<Digits>,
    pub esrk: Option<Key>,
    /// Read, but never written.
    pub node: Option<ServingNode>,
}

impl Answer {
    /// `None` unless the document is an MLP answer or general error.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let read = |root: Node| {
            let answer = root.descendant("eme_lia").or(root.descendant("gem"))?;
            if let Some(code) = read_result(answer) {
                return Some(Self::Refused(code));
            }
            answer.all("eme_pos").map(EmePos::read).collect::<Option<_>>().map(Self::Positions)
        };
        xml::read(bytes, |root| Ok::<_, xml::Error>(read(root))).ok()?
    }

    /// `time` dates errors, and locations that have no time of their own.
    pub fn emit(&self, version: Version, time: Timestamp) -> String {
        Writer::document("svc_result", &version.attribute(), |xml| {
            xml.element("eme_lia", &version.inherited().attribute(), |xml| match self {
                Self::Refused(code) => code.write(xml),
                Self::Positions(positions) => {
                    for position in positions {
                        let method = position.method().filter(|_| version >= Version::V3_4);
                        let method = method.map(|method| ("pos_method", method));
                        xml.element("eme_pos", method.as_slice(), |xml| {
                            position.write(xml, version, time)
                        });
                    }
                }
            });
        })
    }
}

/// The `gem` document, which answers a request for a service that is not offered.
pub fn general_error(version: Version, code: ResultCode) -> String {
    Writer::document("gem", &version.attribute(), |xml| code.write(xml))
}

fn known_method(name: &str) -> Option<&'static str> {
    METHODS.into_iter().find(|method| method.eq_ignore_ascii_case(name))
}

fn read_result(parent: Node) -> Option<ResultCode> {
    parent.child("result")?.attribute("resid")?.trim().parse().ok().map(ResultCode)
}

impl EmePos {
    pub fn callback(&self) -> Option<Number> {
        self.msids.iter().find_map(Msid::as_number)
    }

    fn method(&self) -> Option<&'static str> {
        known_method(self.location.as_ref().ok()?.method.as_ref()?)
    }

    pub(super) fn read(node: Node) -> Option<Self> {
        let location = match node.child("poserr") {
            Some(error) => Err(read_result(error)?),
            None => node.child("pd").and_then(pd::read).ok_or(ResultCode::POSITION_METHOD_FAILURE),
        };
        let method = node.attribute("pos_method").and_then(known_method).map(String::from);
        // Some servers wrap the identities, as in a request.
        let identities = node.child("msids").unwrap_or(node);
        Some(Self {
            msids: identities.all("msid").map(Msid::read).collect(),
            location: location.map(|location| Location { method, ..location }),
            node: node.child("target_serving_node").and_then(ServingNode::read),
            esrd: node.value_of("esrd").and_then(|esrd| esrd.parse().ok()),
            esrk: node.value_of("esrk").and_then(|key| key.parse().ok()),
        })
    }

    fn write(&self, xml: &mut Writer, version: Version, time: Timestamp) {
        let is_modern = version >= Version::V3_4;
        let msids = if is_modern { self.msids.len() } else { 1 };
        self.msids.iter().take(msids).for_each(|msid| msid.write(xml));
        let poserr = |xml: &mut Writer, code: ResultCode, info: Option<String>| {
            xml.element("poserr", &[], |xml| {
                code.write(xml);
                if let Some(info) = info {
                    xml.leaf("add_info", &[], info);
                }
                pd::write_time(xml, time);
            });
        };
        match &self.location {
            Ok(location) if location.shape.is_some() || is_modern && location.civic.is_some() => {
                xml.element("pd", &[], |xml| pd::write(xml, location, is_modern, time));
            }
            // An older version has no place for an address but the error's free text.
            Ok(location) => {
                let address = location.civic.as_ref().map(ToString::to_string);
                poserr(xml, ResultCode::POSITION_METHOD_FAILURE, address);
            }
            Err(code) => poserr(xml, *code, None),
        }
        if let Some(esrd) = self.esrd {
            xml.leaf("esrd", &[], esrd);
        }
        if let Some(key) = self.esrk {
            xml.leaf("esrk", &[], key);
        }
    }
}
