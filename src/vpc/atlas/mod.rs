//! What the operator knows of the territory: who serves each place, and where fixed lines and cells are.

mod msag;
mod spelling;
#[cfg(test)]
mod tests;
mod zones;

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use geo::MultiPolygon;

pub use self::msag::{AddressRange, Msag, MsagBuilder, Side, Validation};
pub use self::zones::{Zone, Zones};
use crate::base::{Digits, Number};
use crate::location::{Civic, Details, Location, Position};

/// What a zone or an MSAG row says of its callers. Each optional value overrides the route's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, serde::Serialize)]
pub struct Area {
    pub name: String,
    pub route: String,
    pub esn: Option<Digits>,
    pub pool: Option<String>,
    /// The Selective Router's CLLI code.
    pub router: Option<String>,
    pub last_routing_option: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Subscriber {
    pub location: Location,
    pub details: Details,
}

/// A cell sector.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    pub location: Location,
    pub esrd: Option<Digits>,
}

/// A cell's identity as P-Access-Network-Info gives it, in upper case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CellId(String);

impl CellId {
    /// From the value alone or the whole parameter, such as `utran-cell-id-3gpp=0010100010019B01`.
    pub fn new(text: &str) -> Option<Self> {
        let id = text.rsplit('=').next()?.trim().trim_matches('"');
        let id = id.replace(['-', ':'], "").to_ascii_uppercase();
        let is_valid =
            (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_valid.then_some(Self(id))
    }
}

#[derive(Default)]
pub struct Atlas {
    pub zones: Zones,
    pub msag: Msag,
    pub subscribers: BTreeMap<Number, Subscriber>,
    pub cells: BTreeMap<CellId, Cell>,
}

impl Atlas {
    pub fn zone_at(&self, position: Position) -> Option<&Area> {
        self.zones.at(position)
    }

    /// `None` unless the MSAG places the address in exactly one area.
    pub fn area_of(&self, civic: &Civic) -> Option<&Area> {
        self.msag.area_of(civic)
    }

    pub fn validate(&self, civic: &Civic) -> Validation {
        self.msag.validate(civic)
    }

    pub fn subscriber(&self, number: Number) -> Option<&Subscriber> {
        self.subscribers.get(&number)
    }

    pub fn cell(&self, id: &str) -> Option<&Cell> {
        self.cells.get(&CellId::new(id)?)
    }

    /// In order of precedence.
    pub fn zones(&self) -> impl Iterator<Item = (&Area, &MultiPolygon)> {
        self.zones.iter().map(|zone| (&zone.area, &zone.boundary))
    }

    /// Of every zone and address range.
    pub fn areas(&self) -> impl Iterator<Item = &Area> {
        self.zones().map(|(area, _)| area).chain(self.msag.areas())
    }

    /// Changes with what the files mean, and not with how they were saved.
    pub fn digest(&self) -> u32 {
        let mut hasher = DefaultHasher::new();
        self.zones.hash(&mut hasher);
        self.msag.hash(&mut hasher);
        let subscribers = self.subscribers.iter().map(|entry| format!("{entry:?}"));
        let cells = self.cells.iter().map(|entry| format!("{entry:?}"));
        subscribers.chain(cells).for_each(|entry| entry.hash(&mut hasher));
        hasher.finish() as u32
    }
}

/// Counts only: the contents are large, and say where people live.
impl fmt::Display for Atlas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} zones, {} address ranges, {} subscribers, {} cells",
            self.zones.iter().len(),
            self.msag.len(),
            self.subscribers.len(),
            self.cells.len()
        )
    }
}

impl fmt::Debug for Atlas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
