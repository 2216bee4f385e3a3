//! What arrives at an MLP listener: the request `eme_lir` and the report `emerep`.

use super::{EmePos, Msid, ResultCode, ServingNode, Version};
use crate::base::{Digits, Key};
use crate::location::xml::{self, Element, Node, Writer};

const MAX_TARGETS: usize = 32;

pub enum Incoming {
    Request(Request),
    Report(Report),
}

pub struct Request {
    pub version: Version,
    pub client: String,
    pub password: Option<String>,
    pub loc_type: LocType,
    pub targets: Vec<Target>,
}

/// Which position is wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LocType {
    Initial,
    Last,
    LastOrCurrent,
    CurrentOrLast,
    Current,
}

/// One caller whom a request asks about.
#[derive(Debug, Default, PartialEq)]
pub struct Target {
    pub msids: Vec<Msid>,
    pub esrd: Option<Digits>,
    pub esrk: Option<Key>,
    pub node: Option<ServingNode>,
}

#[derive(Debug, PartialEq)]
pub struct Report {
    pub trigger: Trigger,
    pub positions: Vec<EmePos>,
    /// The URL of the server that now serves the handset.
    pub server: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trigger {
    Origination,
    Handover,
    Release,
}

impl Incoming {
    /// A refusal comes with the version in which to send it.
    pub fn parse(bytes: &[u8]) -> Result<Self, (Version, ResultCode)> {
        let mut version = Version::V3_4;
        let incoming = xml::read(bytes, |root| {
            version = Version::of(root)?;
            if let Some(request) = root.descendant("eme_lir") {
                Request::read(version, root, request).map(Self::Request)
            } else if let Some(report) = root.descendant("emerep") {
                Report::read(report).map(Self::Report).ok_or(ResultCode::FORMAT_ERROR)
            } else if root.is("svc_init") && root.elements().any(|node| !node.is("hdr")) {
                Err(ResultCode::SERVICE_NOT_SUPPORTED)
            } else {
                Err(ResultCode::SYNTAX_ERROR)
            }
        });
        incoming.map_err(|code| (version, code))
    }
}

impl LocType {
    const NAMES: [(Self, &str); 6] = [
        (Self::Initial, "INITIAL"),
        (Self::Last, "LAST"),
        (Self::LastOrCurrent, "LAST_OR_CURRENT"),
        (Self::CurrentOrLast, "CURRENT_OR_LAST"),
        (Self::Current, "CURRENT"),
        (Self::Current, "CURRENT_AND_INTERMEDIATE"),
    ];

    /// Only a request that plainly asks for a fresh position is made to wait for one.
    fn of(request: Node) -> Self {
        let Some(node) = request.child("loc_type") else { return Self::Last };
        let stated = node.attribute("type").unwrap_or("CURRENT").trim();
        let delay = request.descendant("resp_req").and_then(|node| node.attribute("type"));
        match Self::NAMES.into_iter().find(|(_, name)| name.eq_ignore_ascii_case(stated)) {
            Some((kind, _)) if kind == Self::Initial || delay != Some("NO_DELAY") => kind,
            _ => Self::Last,
        }
    }
}

impl Request {
    fn read(version: Version, root: Node, request: Node) -> Result<Self, ResultCode> {
        let client = root.child("hdr").and_then(|header| header.child("client"));
        Ok(Self {
            version,
            client: client.and_then(|client| client.value_of("id")).unwrap_or_default(),
            password: client.and_then(|client| client.value_of("pwd")),
            loc_type: LocType::of(request),
            targets: read_targets(request)?,
        })
    }

    pub fn emit(&self) -> String {
        Writer::document("svc_init", &self.version.attribute(), |xml| {
            xml.element("hdr", &self.version.inherited().attribute(), |xml| {
                xml.element("client", &[], |xml| {
                    xml.leaf("id", &[], &self.client);
                    self.password.iter().for_each(|password| xml.leaf("pwd", &[], password));
                });
            });
            xml.element("eme_lir", &self.version.attribute(), |xml| {
                let targets =
                    |xml: &mut Writer| self.targets.iter().for_each(|target| target.write(xml));
                // The DTD lets only `msid`s stand in `msids`.
                if self.targets.iter().all(Target::is_bare) {
                    xml.element("msids", &[], targets);
                } else {
                    targets(xml);
                }
                if let Some((_, name)) = LocType::NAMES.iter().find(|each| each.0 == self.loc_type)
                {
                    xml.leaf("loc_type", &[("type", name)], "");
                }
            });
        })
    }
}

impl Target {
    fn is_bare(&self) -> bool {
        self.esrd.is_none() && self.esrk.is_none() && self.node.is_none()
    }

    fn write(&self, xml: &mut Writer) {
        self.msids.iter().for_each(|msid| msid.write(xml));
        self.esrd.iter().for_each(|esrd| xml.leaf("esrd", &[], esrd));
        self.esrk.iter().for_each(|esrk| xml.leaf("esrk", &[], esrk));
        self.node.iter().for_each(|node| node.write(xml));
    }
}

fn read_targets(request: Node) -> Result<Vec<Target>, ResultCode> {
    // An `esrd` or `esrk` speaks for the run of `msid`s before it.
    let mut groups: Vec<Target> = Vec::new();
    for node in request.descendants() {
        let name = node.name();
        let starts_group = match name {
            "msid" => !node.prev_sibling_element().is_some_and(|node| node.is("msid")),
            "esrd" | "esrk" if node.value().is_empty() => continue,
            "esrd" | "esrk" => groups.last().is_none_or(|group| group.esrk.is_some()),
            "msid_range" => return Err(ResultCode::ELEMENT_NOT_SUPPORTED),
            _ => continue,
        };
        let mut group = groups.pop_if(|_| !starts_group).unwrap_or_default();
        let key = || node.value().parse::<Key>().map_err(|_| ResultCode::FORMAT_ERROR);
        match name {
            "msid" => group.msids.push(Msid::read(node)),
            "esrd" => group.esrd = Some(key()?.digits()),
            _ => group.esrk = Some(key()?),
        }
        groups.push(group);
    }
    let mut targets = Vec::new();
    for mut group in groups {
        if group.is_bare() {
            let alone = |msid| Target { msids: vec![msid], ..Target::default() };
            targets.extend(group.msids.into_iter().map(alone));
            continue;
        }
        if group.msids.is_empty() {
            group.msids.push(Msid::key(group.esrk.ok_or(ResultCode::SYNTAX_ERROR)?));
        }
        targets.push(group);
    }
    match targets.len() {
        0 => Err(ResultCode::SYNTAX_ERROR),
        1..=MAX_TARGETS => Ok(targets),
        _ => Err(ResultCode::TOO_MANY_POSITION_ITEMS),
    }
}

impl Report {
    fn read(report: Node) -> Option<Self> {
        let event = report.child("eme_event")?;
        let trigger = match event.attribute("eme_trigger")?.trim() {
            "EME_ORG" => Trigger::Origination,
            "EME_HO" => Trigger::Handover,
            "EME_REL" => Trigger::Release,
            _ => return None,
        };
        let positions = event.all("eme_pos").take(MAX_TARGETS).filter_map(EmePos::read).collect();
        let server = report.child("locationserver_address").and_then(|node| node.value_of("url"));
        Some(Self { trigger, positions, server })
    }
}
