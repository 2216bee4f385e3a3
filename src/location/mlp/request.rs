//! `eme_lir`: the emergency location immediate request.

use super::{Msid, ResultCode, Version};
use crate::base::Key;
use crate::location::xml::{self, Element, Node, Writer};

const MAX_TARGETS: usize = 32;

#[derive(Debug, PartialEq)]
pub struct Request {
    pub version: Version,
    pub targets: Vec<Target>,
}

/// One caller whom a request asks about.
#[derive(Debug, PartialEq)]
pub struct Target {
    pub msid: Msid,
    /// From the `esrk` if there is one, else from the `msid`.
    pub key: Option<Key>,
}

impl From<Key> for Target {
    fn from(key: Key) -> Self {
        Self { msid: Msid::key(key), key: Some(key) }
    }
}

impl Request {
    /// A refusal comes with the version in which to send it.
    pub fn parse(bytes: &[u8]) -> Result<Self, (Version, ResultCode)> {
        let mut version = Version::V3_4;
        let targets = xml::read(bytes, |root| {
            version = Version::of(root)?;
            match root.descendant("eme_lir") {
                Some(request) => read_targets(request),
                None if root.is("svc_init") && root.elements().any(|node| !node.is("hdr")) => {
                    Err(ResultCode::SERVICE_NOT_SUPPORTED)
                }
                None => Err(ResultCode::SYNTAX_ERROR),
            }
        });
        targets.map(|targets| Self { version, targets }).map_err(|code| (version, code))
    }

    pub fn emit(&self, client: &str) -> String {
        Writer::document("svc_init", &self.version.attribute(), |xml| {
            xml.element("hdr", &self.version.inherited().attribute(), |xml| {
                xml.element("client", &[], |xml| xml.leaf("id", &[], client));
            });
            xml.element("eme_lir", &self.version.attribute(), |xml| {
                xml.element("msids", &[], |xml| {
                    self.targets.iter().for_each(|target| target.msid.write(xml));
                });
            });
        })
    }
}

fn read_targets(request: Node) -> Result<Vec<Target>, ResultCode> {
    let mut targets = Vec::new();
    // An `esrk` speaks for the `msid`s before it, back to the end of the previous group.
    let mut group = Vec::new();
    let alone = |msid: Msid| Target { key: msid.as_key(), msid };
    for node in request.descendants() {
        match node.name() {
            "msid" => {
                let after_msid = node.prev_sibling_element().is_some_and(|node| node.is("msid"));
                if !after_msid {
                    targets.extend(group.drain(..).map(alone));
                }
                group.push(Msid::read(node));
            }
            "esrk" if !node.value().is_empty() => {
                let key = node.value().parse().ok();
                let msid = group.drain(..).next().or(key.map(Msid::key));
                targets.push(Target { msid: msid.ok_or(ResultCode::FORMAT_ERROR)?, key });
            }
            "msid_range" => return Err(ResultCode::ELEMENT_NOT_SUPPORTED),
            _ => {}
        }
    }
    targets.extend(group.into_iter().map(alone));
    match targets.len() {
        0 => Err(ResultCode::SYNTAX_ERROR),
        1..=MAX_TARGETS => Ok(targets),
        _ => Err(ResultCode::TOO_MANY_POSITION_ITEMS),
    }
}
