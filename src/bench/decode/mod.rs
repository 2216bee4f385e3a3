//! Explains captured octets field by field, as far as they make sense.

pub mod e2;
pub mod hex;
pub mod isup;
#[cfg(test)]
mod tests;

use serde::Serialize;

use crate::ali::e2::Table;
use crate::ss7::Variant;

const UNKNOWN: &str = "not in our table";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Layout {
    /// An E2 package
    E2,
    /// ISUP, from the service information octet
    Sio,
    /// ISUP, from the circuit identification code
    Cic,
}

#[derive(Debug, Default, Serialize)]
pub struct Field {
    pub offset: usize,
    pub depth: usize,
    /// In hexadecimal. Empty for a field that is known by its place.
    pub tag: String,
    pub name: &'static str,
    pub value: String,
    /// The key under `[e2.table]` that holds the tag or the value.
    pub setting: Option<String>,
}

/// Where the octets stop making sense.
#[derive(Debug, Serialize)]
pub struct Fault {
    pub offset: usize,
    pub reason: String,
}

impl Fault {
    fn at(offset: usize, reason: impl ToString) -> Self {
        Self { offset, reason: reason.to_string() }
    }
}

#[derive(Debug, Serialize)]
pub struct Decoding {
    pub layout: Layout,
    pub fields: Vec<Field>,
    pub fault: Option<Fault>,
}

pub fn decode(octets: &[u8], layout: Layout, table: &Table, variant: Variant) -> Decoding {
    let mut fields = Vec::new();
    let read = match layout {
        Layout::E2 => e2::explain(octets, table, &mut fields),
        Layout::Sio => isup::explain_msu(octets, variant, &mut fields),
        Layout::Cic => isup::explain(octets, 0, variant, &mut fields),
    };
    Decoding { layout, fields, fault: read.err() }
}

/// The layout that the first octet suggests, unless the octets are whole only from a CIC.
pub fn guess(octets: &[u8], table: &Table, variant: Variant) -> Decoding {
    let layout = match octets.first() {
        Some(0xe1..=0xe6 | 0xf6) => Layout::E2,
        Some(sio) if sio & 0x0f == 5 => Layout::Sio,
        _ => Layout::Cic,
    };
    let [suggested, plain] = [layout, Layout::Cic].map(|it| decode(octets, it, table, variant));
    if suggested.fault.is_some() && plain.fault.is_none() { plain } else { suggested }
}
