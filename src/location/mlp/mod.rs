//! The emergency location documents of OMA MLP 3.0 to 3.5: `eme_lir`, `eme_lia` and `emerep`.

mod answer;
mod handset;
mod pd;
mod request;

use std::fmt;

pub use answer::{Answer, EmePos, general_error};
pub use handset::{Handset, ServingNode};
pub use request::{Incoming, LocType, Report, Request, Target, Trigger};

use super::civic::one_line;
use super::xml::{self, Element, Node, Writer};
use crate::base::{Key, Number};

pub const CONTENT_TYPE: &str = "text/xml; charset=utf-8";

/// The `x` of MLP 3.x.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(u8);

impl Version {
    /// The first version known to carry civic addresses and several `msid`s for one position.
    pub const V3_4: Self = Self(4);
    const NAMES: [&str; 6] = ["3.0.0", "3.1.0", "3.2.0", "3.3.0", "3.4.0", "3.5.0"];

    /// The version of the outermost element that states one.
    fn of(root: Node) -> Result<Self, ResultCode> {
        let Some(stated) = root.descendants().find_map(|node| node.attribute("ver")) else {
            return Ok(Self::V3_4);
        };
        let minor = stated.trim().strip_prefix("3.").and_then(|rest| rest.split('.').next());
        let minor = minor.and_then(|minor| minor.parse().ok());
        let known = minor.filter(|&minor| usize::from(minor) < Self::NAMES.len());
        known.map(Self).ok_or(ResultCode::UNSUPPORTED_VERSION)
    }

    fn attribute(self) -> [(&'static str, &'static str); 1] {
        [("ver", Self::NAMES[usize::from(self.0)])]
    }

    /// For `hdr` and `eme_lia`, which 3.1 takes unchanged from 3.0.
    fn inherited(self) -> Self {
        if self.0 == 1 { Self(0) } else { self }
    }
}

/// The `resid` of a `result`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResultCode(pub u16);

impl ResultCode {
    pub const UNAUTHORIZED_APPLICATION: Self = Self(3);
    pub const UNKNOWN_SUBSCRIBER: Self = Self(4);
    pub const POSITION_METHOD_FAILURE: Self = Self(6);
    pub const UNSUPPORTED_VERSION: Self = Self(103);
    pub const TOO_MANY_POSITION_ITEMS: Self = Self(104);
    pub const FORMAT_ERROR: Self = Self(105);
    pub const SYNTAX_ERROR: Self = Self(106);
    pub const ELEMENT_NOT_SUPPORTED: Self = Self(107);
    pub const SERVICE_NOT_SUPPORTED: Self = Self(108);

    fn name(self) -> &'static str {
        match self.0 {
            0 => "OK",
            1 => "SYSTEM FAILURE",
            3 => "UNAUTHORIZED APPLICATION",
            4 => "UNKNOWN SUBSCRIBER",
            5 => "ABSENT SUBSCRIBER",
            6 => "POSITION METHOD FAILURE",
            7 => "TIMEOUT",
            103 => "UNSUPPORTED VERSION",
            104 => "TOO MANY POSITION ITEMS",
            105 => "FORMAT ERROR",
            106 => "SYNTAX ERROR",
            107 => "PROTOCOL ELEMENT NOT SUPPORTED",
            108 => "SERVICE NOT SUPPORTED",
            _ => "UNSPECIFIED ERROR",
        }
    }

    fn write(self, xml: &mut Writer) {
        xml.leaf("result", &[("resid", &self.0.to_string())], self.name());
    }
}

impl From<xml::Error> for ResultCode {
    fn from(_: xml::Error) -> Self {
        Self::SYNTAX_ERROR
    }
}

impl fmt::Display for ResultCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name(), self.0)
    }
}

/// An identity as the peer wrote it.
#[derive(Clone, Debug, PartialEq)]
pub struct Msid {
    kind: &'static str,
    value: String,
}

impl Msid {
    const MSISDN: &str = "MSISDN";
    const EME_MSID: &str = "EME_MSID";
    /// The types that every version has. Any other is echoed as `OPE_ID`.
    const KINDS: [&str; 10] =
        ["MSISDN", "EME_MSID", "IMSI", "IMEI", "MIN", "MDN", "ASID", "IPV4", "IPV6", "SESSID"];

    pub fn callback(number: Number) -> Self {
        Self { kind: Self::MSISDN, value: number.to_string().replace('+', "") }
    }

    pub fn key(key: Key) -> Self {
        Self { kind: Self::EME_MSID, value: key.to_string() }
    }

    pub fn as_key(&self) -> Option<Key> {
        self.value.parse().ok().filter(|_| self.kind == Self::EME_MSID)
    }

    pub fn as_number(&self) -> Option<Number> {
        let number: Number =
            self.value.parse().ok().filter(|_| [Self::MSISDN, "MDN"].contains(&self.kind))?;
        // An MSISDN starts with its country code, but has no plus sign.
        let digits = number.digits();
        Some(if digits.len() > 10 { Number::International(digits) } else { number })
    }

    fn read(node: Node) -> Self {
        let stated = node.attribute("type").unwrap_or(Self::MSISDN).trim();
        let kind = Self::KINDS.into_iter().find(|kind| kind.eq_ignore_ascii_case(stated));
        Self { kind: kind.unwrap_or("OPE_ID"), value: one_line(&node.value()) }
    }

    fn write(&self, xml: &mut Writer) {
        xml.leaf("msid", &[("type", self.kind)], &self.value);
    }
}
