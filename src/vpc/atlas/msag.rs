//! The Master Street Address Guide: which area serves each range of house numbers.

use std::collections::{BTreeSet, HashMap};
use std::hash::{Hash, Hasher};

use super::{Area, spelling};
use crate::location::{Civic, Field};

const STREET: [Field; 7] = [
    Field::RoadPreModifier,
    Field::LeadingDirection,
    Field::Road,
    Field::StreetGroup,
    Field::StreetSuffix,
    Field::TrailingDirection,
    Field::RoadPostModifier,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    Odd,
    Even,
    Both,
}

/// One row, spelt as its source spells it.
pub struct AddressRange<'a> {
    /// With directionals and suffix.
    pub street: &'a str,
    pub community: &'a str,
    pub county: &'a str,
    pub state: &'a str,
    pub low: u32,
    pub high: u32,
    pub side: Side,
    pub area: Area,
    pub line: usize,
}

/// How an address's fields compare with the MSAG, as LoST reports it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Validation {
    pub valid: Vec<Field>,
    pub invalid: Vec<Field>,
    pub unchecked: Vec<Field>,
}

/// The number of a name in its one spelling.
type Name = u32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Range {
    community: Name,
    street: Name,
    state: Name,
    county: Name,
    low: u32,
    high: u32,
    side: Side,
    area: u32,
}

impl Range {
    fn holds(&self, number: u32) -> bool {
        let side = if number.is_multiple_of(2) { Side::Even } else { Side::Odd };
        (self.low..=self.high).contains(&number) && [side, Side::Both].contains(&self.side)
    }

    fn road(&self) -> [Name; 4] {
        [self.community, self.street, self.state, self.county]
    }
}

/// Numbers names in the order they first appear.
#[derive(Default)]
struct Names(HashMap<Box<str>, Name>);

impl Names {
    fn get(&self, name: &str) -> Option<Name> {
        self.0.get(name).copied()
    }

    fn add(&mut self, name: String) -> Name {
        let next = self.0.len() as Name;
        *self.0.entry(name.into()).or_insert(next)
    }

    /// `seen` saves spelling the same text again for each of its many rows.
    fn spell(&mut self, seen: &mut Self, text: &str, spell: fn(&str) -> String) -> Name {
        seen.get(text).unwrap_or_else(|| {
            let name = self.add(spell(text));
            seen.0.insert(text.into(), name);
            name
        })
    }
}

#[derive(Default)]
pub struct MsagBuilder {
    names: Names,
    streets: Names,
    places: Names,
    states: Names,
    areas: HashMap<Area, u32>,
    ranges: Vec<(Range, usize)>,
}

impl MsagBuilder {
    pub fn add(&mut self, row: AddressRange) {
        let next = self.areas.len() as u32;
        let range = Range {
            community: self.names.spell(&mut self.places, row.community, spelling::place),
            street: self.names.spell(&mut self.streets, row.street, spelling::street),
            state: self.names.spell(&mut self.states, row.state, spelling::state),
            county: self.names.spell(&mut self.places, row.county, spelling::place),
            low: row.low,
            high: row.high,
            side: row.side,
            area: *self.areas.entry(row.area).or_insert(next),
        };
        self.ranges.push((range, row.line));
    }

    /// Also gives the lines of rows that put one address in two areas.
    pub fn finish(mut self) -> (Msag, Vec<[usize; 2]>) {
        self.ranges.sort_unstable();
        let mut overlaps = BTreeSet::new();
        for road in self.ranges.chunk_by(|(a, _), (b, _)| a.road() == b.road()) {
            for parity in [0, 1] {
                let mut furthest: Option<&(Range, usize)> = None;
                for row @ (range, line) in road {
                    let first = range.low.saturating_add((range.low ^ parity) & 1);
                    if !range.holds(first) {
                        continue;
                    }
                    if let Some((other, other_line)) = furthest
                        && other.holds(first)
                        && other.area != range.area
                    {
                        overlaps.insert([*line.min(other_line), *line.max(other_line)]);
                    }
                    if furthest.is_none_or(|(other, _)| other.high < range.high) {
                        furthest = Some(row);
                    }
                }
            }
        }
        let mut areas: Vec<_> = self.areas.into_iter().collect();
        areas.sort_unstable_by_key(|&(_, index)| index);
        let ranges: Vec<_> = self.ranges.iter().map(|&(range, _)| range).collect();
        let msag = Msag {
            names: self.names,
            places: ranges.iter().map(|range| (range.state, range.community)).collect(),
            areas: areas.into_iter().map(|(area, _)| area).collect(),
            ranges,
        };
        (msag, overlaps.into_iter().collect())
    }
}

#[derive(Default)]
pub struct Msag {
    names: Names,
    /// Each state with each of its communities.
    places: BTreeSet<(Name, Name)>,
    areas: Vec<Area>,
    /// Sorted.
    ranges: Vec<Range>,
}

/// The first part of an address that the MSAG does not know, widest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Miss {
    State,
    Community,
    Street,
    Number,
}

impl Msag {
    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    pub fn areas(&self) -> impl Iterator<Item = &Area> {
        self.areas.iter()
    }

    /// The first address of each of `count` ranges, from all over the guide.
    pub fn samples(&self, count: usize) -> Vec<Civic> {
        let names: HashMap<Name, &str> =
            self.names.0.iter().map(|(text, &name)| (name, &**text)).collect();
        let sample = |range: &Range| {
            let number = (range.low..=range.high).find(|&number| range.holds(number))?.to_string();
            let named = [
                (Field::State, range.state),
                (Field::City, range.community),
                (Field::Road, range.street),
            ];
            let named =
                named.into_iter().filter_map(|(field, name)| Some((field, *names.get(&name)?)));
            Civic::new(named.chain([(Field::HouseNumber, number.as_str())]))
        };
        self.ranges.iter().step_by(self.len().div_ceil(count).max(1)).filter_map(sample).collect()
    }

    pub fn area_of(&self, civic: &Civic) -> Option<&Area> {
        let mut ranges = self.find(civic).ok()?;
        // MSAGs often hold a code for the county, so it only tells namesakes apart.
        let county = civic.get(Field::County).map(spelling::place);
        let county = county.and_then(|name| self.names.get(name.trim_end_matches(" CO")));
        if ranges.iter().any(|range| Some(range.county) == county) {
            ranges.retain(|range| Some(range.county) == county);
        }
        let area = ranges.first()?.area;
        self.areas.get(area as usize).filter(|_| ranges.iter().all(|range| range.area == area))
    }

    pub fn validate(&self, civic: &Civic) -> Validation {
        let miss = self.find(civic).err();
        let mut validation = Validation::default();
        for (field, _) in civic.fields() {
            let part = match field {
                _ if self.ranges.is_empty() => None,
                Field::State => Some(Miss::State),
                Field::HouseNumber => Some(Miss::Number),
                _ if field == community_field(civic) => Some(Miss::Community),
                _ => street_fields(civic).any(|part| part == field).then_some(Miss::Street),
            };
            match (part, miss) {
                (None, _) => &mut validation.unchecked,
                (Some(part), Some(miss)) if part > miss => &mut validation.unchecked,
                (Some(part), Some(miss)) if part == miss => &mut validation.invalid,
                _ => &mut validation.valid,
            }
            .push(field);
        }
        validation
    }

    /// The ranges that hold the address: without a house number, all of its street.
    fn find(&self, civic: &Civic) -> Result<Vec<&Range>, Miss> {
        let is_state =
            |&state: &Name| self.places.range((state, 0)..=(state, Name::MAX)).next().is_some();
        let state = civic.get(Field::State).map(|text| self.names.get(&spelling::state(text)));
        let state = state.map(|state| state.filter(is_state).ok_or(Miss::State)).transpose()?;

        let community = civic.get(community_field(civic)).map(spelling::place);
        let community = community.and_then(|name| self.names.get(&name)).ok_or(Miss::Community)?;
        let town = run(&self.ranges, community, |range| range.community);
        if town.is_empty() || state.is_some_and(|state| !self.places.contains(&(state, community)))
        {
            return Err(Miss::Community);
        }

        let street: Vec<_> = street_fields(civic).filter_map(|field| civic.get(field)).collect();
        let street = self.names.get(&spelling::street(&street.join(" "))).ok_or(Miss::Street)?;
        let mut ranges: Vec<_> = run(town, street, |range| range.street).iter().collect();
        ranges.retain(|range| state.is_none_or(|state| range.state == state));
        if ranges.is_empty() {
            return Err(Miss::Street);
        }

        if let Some(text) = civic.get(Field::HouseNumber) {
            let number = house_number(text).ok_or(Miss::Number)?;
            ranges.retain(|range| range.holds(number));
        }
        if ranges.is_empty() { Err(Miss::Number) } else { Ok(ranges) }
    }
}

impl Hash for Msag {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let names: BTreeSet<_> = self.names.0.iter().collect();
        (names, &self.areas, &self.ranges).hash(hasher);
    }
}

/// The part of sorted `ranges` whose `key` is `name`.
fn run(ranges: &[Range], name: Name, key: fn(&Range) -> Name) -> &[Range] {
    let rest = &ranges[ranges.partition_point(|range| key(range) < name)..];
    &rest[..rest.partition_point(|range| key(range) == name)]
}

fn community_field(civic: &Civic) -> Field {
    if civic.get(Field::City).is_some() { Field::City } else { Field::PostalCommunity }
}

/// A6 is the street only for senders that give no RD.
fn street_fields(civic: &Civic) -> impl Iterator<Item = Field> {
    let has_road = civic.get(Field::Road).is_some();
    STREET.into_iter().filter(move |&field| field != Field::StreetGroup || !has_road)
}

/// "12B" and "12 1/2" are at 12. "12-34" and "12W345" are not, and match nothing.
fn house_number(text: &str) -> Option<u32> {
    let text = text.trim_end_matches(" 1/2");
    text.trim_end_matches(|letter: char| !letter.is_ascii_digit()).parse().ok()
}
