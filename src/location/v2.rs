//! NENA i2's v2 interface, between a call server and the VPC, as OpenSIPS speaks it.

use jiff::Timestamp;

use super::civic::one_line;
use super::xml::{Element, Node, Writer};
use super::{Details, Location, adddata, pidf};
use crate::base::{Digits, Key, Number};

pub const CONTENT_TYPE: &str = "text/xml";
const NAMESPACE: (&str, &str) = ("xmlns", "urn:nena:xml:ns:es:v2");
const MAX_CALL_ID: usize = 512;
const PARTY: [&str; 5] = ["organizationName", "hostId", "nenaId", "contact", "certUri"];

/// An organisation's name, host, NENA identifier, contact and certificate. Any may be empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Party(pub [String; 5]);

/// An esrRequest, which asks for a route and a key, or an esct, which gives the key back.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    pub call_id: String,
    pub callback: Option<Number>,
    pub esqk: Option<Key>,
    pub source: Party,
    pub location: Option<Location>,
    /// Location URIs.
    pub references: Vec<String>,
    pub details: Details,
}

/// Finds the text under a path of element names.
type Fields<'a> = &'a dyn Fn(&[&str]) -> Option<String>;

impl Request {
    pub fn read(root: Node) -> Self {
        let field = |path: &[&str]| {
            path.iter().try_fold(root, |node, name| node.child(name)).map(Element::value)
        };
        let keys = root.all("lie").flat_map(|lie| lie.all("location-key")).map(Element::value);
        let mut details = Details::default();
        adddata::read_blocks(root, &mut details);
        Self::new(&field, keys, Location::combine(pidf::read_all(root)), details)
    }

    /// Reads what is not well-formed: OpenSIPS escapes nothing, and leaves an attribute of esct
    /// unquoted. A broken PIDF-LO then costs the location, and not the call.
    pub fn salvage(text: &str) -> Self {
        let field = |path: &[&str]| {
            let value = path.iter().try_fold(text, |text, name| contents(text, name).next());
            value.map(|value| value.trim().to_owned())
        };
        let lie = contents(text, "lie").next().unwrap_or_default();
        let presence = lie.rsplit("</location-key>").next().unwrap_or_default().as_bytes();
        let mut details = Details::default();
        adddata::read(presence, &mut details);
        let location = pidf::parse_all(presence).ok().and_then(Location::combine);
        Self::new(&field, contents(lie, "location-key").map(str::to_owned), location, details)
    }

    fn new(
        field: Fields,
        keys: impl Iterator<Item = String>,
        location: Option<Location>,
        mut details: Details,
    ) -> Self {
        let party = |role| PARTY.map(|name| one_line(&field(&[role, name]).unwrap_or_default()));
        if details.provider.is_none() {
            let [name, _, id, contact, _] = party("vsp").map(|it| (!it.is_empty()).then_some(it));
            details =
                Details { provider: name, company_id: id, provider_contact: contact, ..details };
        }
        let number = |name| Some(field(&[name])?.trim_start_matches("tel:").to_owned());
        Self {
            call_id: field(&["callId"]).filter(|id| id.len() <= MAX_CALL_ID).unwrap_or_default(),
            callback: number("callback").and_then(|text| text.parse().ok()),
            esqk: number("esqk").and_then(|text| text.parse().ok()),
            source: Party(party("source")),
            location,
            references: keys.flat_map(|key| uris(&key)).collect(),
            details,
        }
    }
}

fn contents<'a>(mut text: &'a str, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let (open, close) = (format!("<{name}>"), format!("</{name}>"));
    std::iter::from_fn(move || {
        let (content, rest) = text.split_once(&open)?.1.split_once(&close)?;
        text = rest;
        Some(content)
    })
}

/// A location key is a URI, or a whole Geolocation header with brackets and parameters.
fn uris(key: &str) -> Vec<String> {
    if !key.contains('<') {
        return vec![key.trim().into()];
    }
    key.split('<').filter_map(|rest| Some(rest.split_once('>')?.0.into())).collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    SuccessGeodetic = 200,
    SuccessLisGeodetic = 201,
    SuccessCivic = 202,
    SuccessLisCivic = 203,
    LroNoMatch = 402,
    ErrorNoMatch = 407,
    LroNoResource = 500,
    ErrorNoResource = 502,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    Esgwri(String),
    /// An emergency route tuple. Its area code is the key's.
    Ert {
        router: String,
        esn: Digits,
    },
}

/// An esrResponse.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    pub outcome: Outcome,
    pub routing: Option<(Route, Key)>,
    pub last_routing_option: Option<Number>,
}

impl Response {
    pub fn emit(&self, vpc: &Party, request: &Request, time: Timestamp) -> String {
        document("esrResponse", |xml| {
            vpc.write(xml, "vpc");
            request.source.write(xml, "destination");
            xml.leaf("result", &[], self.outcome as u16);
            if let Some((route, key)) = &self.routing {
                match route {
                    Route::Esgwri(uri) => xml.leaf("esgwri", &[], uri),
                    Route::Ert { router, esn } => xml.element("ert", &[], |xml| {
                        xml.leaf("selectiveRoutingID", &[], router);
                        xml.leaf("routingESN", &[], esn);
                        xml.leaf("npa", &[], format_args!("{:.3}", key.digits()));
                    }),
                }
                xml.leaf("esqk", &[], key);
            }
            if let Some(number) = self.last_routing_option {
                xml.leaf("lro", &[], format_args!("tel:{number}"));
            }
            write_call(xml, request, time);
        })
    }
}

pub fn emit_esct_ack(vpc: &Party, request: &Request, time: Timestamp) -> String {
    document("esctAck", |xml| {
        vpc.write(xml, "vpc");
        write_call(xml, request, time);
    })
}

/// OpenSIPS compares the Call-ID without unescaping it. Quotes need no escape outside attributes.
fn document(root: &'static str, content: impl FnOnce(&mut Writer)) -> String {
    Writer::document(root, &[NAMESPACE], content).replace("&quot;", "\"").replace("&apos;", "'")
}

fn write_call(xml: &mut Writer, request: &Request, time: Timestamp) {
    xml.leaf("callId", &[], &request.call_id);
    xml.leaf("datetimestamp", &[], format_args!("{time:.0}"));
}

impl Party {
    fn write(&self, xml: &mut Writer, role: &'static str) {
        xml.element(role, &[], |xml| {
            PARTY.into_iter().zip(&self.0).for_each(|(name, value)| xml.leaf(name, &[], value));
        });
    }
}
