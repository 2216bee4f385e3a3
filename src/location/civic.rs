//! Civic addresses (RFC 5139).

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::serde_as_text;

macro_rules! fields {
    ($($field:ident = $label:literal,)*) => {
        /// The parts of an address, in the order of the schema.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Field {
            $($field,)*
        }

        impl Field {
            const ALL: &[Self] = &[$(Self::$field,)*];

            /// The element's name in PIDF-LO.
            pub fn label(self) -> &'static str {
                match self {
                    $(Self::$field => $label,)*
                }
            }
        }
    };
}

fields! {
    Country = "country",
    State = "A1",
    County = "A2",
    City = "A3",
    Borough = "A4",
    Neighbourhood = "A5",
    StreetGroup = "A6",
    RoadPreModifier = "PRM",
    LeadingDirection = "PRD",
    Road = "RD",
    StreetSuffix = "STS",
    TrailingDirection = "POD",
    RoadPostModifier = "POM",
    RoadSection = "RDSEC",
    RoadBranch = "RDBR",
    RoadSubBranch = "RDSUBBR",
    HouseNumber = "HNO",
    HouseNumberSuffix = "HNS",
    Landmark = "LMK",
    Detail = "LOC",
    Floor = "FLR",
    Name = "NAM",
    PostalCode = "PC",
    Building = "BLD",
    Unit = "UNIT",
    Room = "ROOM",
    Seat = "SEAT",
    PlaceType = "PLC",
    PostalCommunity = "PCN",
    PostOfficeBox = "POBOX",
    AdditionalCode = "ADDCODE",
}

impl FromStr for Field {
    type Err = String;

    fn from_str(label: &str) -> Result<Self, String> {
        let field = Self::ALL.iter().find(|field| field.label().eq_ignore_ascii_case(label));
        field.copied().ok_or_else(|| format!("\"{label}\" is not a civic field such as \"HNO\""))
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.label())
    }
}

serde_as_text!(Field);

/// An address with at least one field. Each value is one line of bounded length.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<Field, String>")]
pub struct Civic(BTreeMap<Field, String>);

impl TryFrom<BTreeMap<Field, String>> for Civic {
    type Error = &'static str;

    fn try_from(fields: BTreeMap<Field, String>) -> Result<Self, Self::Error> {
        Self::new(fields).ok_or("the address is empty")
    }
}

impl Civic {
    /// Empty values are left out; of a repeated field the first counts.
    pub fn new(fields: impl IntoIterator<Item = (Field, impl AsRef<str>)>) -> Option<Self> {
        let mut map = BTreeMap::new();
        for (field, value) in fields {
            let value = one_line(value.as_ref());
            if !value.is_empty() {
                map.entry(field).or_insert(value);
            }
        }
        (!map.is_empty()).then_some(Self(map))
    }

    pub fn get(&self, field: Field) -> Option<&str> {
        self.0.get(&field).map(String::as_str)
    }

    pub fn fields(&self) -> impl Iterator<Item = (Field, &str)> {
        self.0.iter().map(|(&field, value)| (field, value.as_str()))
    }

    /// The street's name, which senders that follow RFC 4119 put in A6.
    pub fn street(&self) -> Option<&str> {
        self.get(Field::Road).or(self.get(Field::StreetGroup))
    }
}

/// A peer's text with single spaces, no control characters and a bounded length.
pub(super) fn one_line(text: &str) -> String {
    const MAX_CHARS: usize = 200;
    let words = text.split(|c: char| c.is_whitespace() || c.is_control());
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    line.chars().take(MAX_CHARS).collect()
}

impl fmt::Display for Civic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Field::*;
        let words =
            |parts: &[Option<&str>]| parts.iter().flatten().copied().collect::<Vec<_>>().join(" ");
        let get = |field| self.get(field);
        let named = |name, field| get(field).map(|value| format!("{name} {value}"));
        let lines = [
            words(&[get(Landmark)]),
            words(&[
                get(HouseNumber),
                get(HouseNumberSuffix),
                get(RoadPreModifier),
                get(LeadingDirection),
                self.street(),
                get(StreetSuffix),
                get(TrailingDirection),
                get(RoadPostModifier),
            ]),
            named("building", Building).unwrap_or_default(),
            named("floor", Floor).unwrap_or_default(),
            named("unit", Unit).unwrap_or_default(),
            named("room", Room).unwrap_or_default(),
            words(&[get(Detail)]),
            words(&[get(City).or(get(PostalCommunity)).or(get(County))]),
            words(&[get(State), get(PostalCode)]),
            words(&[get(Country)]),
        ];
        let lines: Vec<_> = lines.into_iter().filter(|line| !line.is_empty()).collect();
        f.write_str(&lines.join(", "))
    }
}
