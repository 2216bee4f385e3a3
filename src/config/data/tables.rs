//! The MSAG, subscriber and cell tables.

use std::collections::BTreeMap;

use super::sheet::{self, Row};
use super::value::{self, Column, Parsed, Record};
use super::{Source, area};
use crate::base::{Digits, Key, Number};
use crate::location::{Civic, Details, Field, Location, Shape};
use crate::vpc::atlas::{AddressRange, Cell, CellId, Msag, MsagBuilder, Side, Subscriber};

const PRE_DIRECTIONAL: Column = Column("pre_directional prefix_directional pre_dir prefix dir prd");
const STREET: Column = Column("street street_name road rd");
const SUFFIX: Column = Column("suffix street_suffix street_type sts");
const POST_DIRECTIONAL: Column = Column("post_directional post_dir pod");
const COMMUNITY: Column = Column("community community_name msag_community city town a3");
const COUNTY: Column = Column("county county_id a2");
const STATE: Column = Column("state province a1");
const LOW: Column = Column("low low_range low_number from");
const HIGH: Column = Column("high high_range high_number to");
const SIDE: Column = Column("side odd_even odd_even_both oeb oe parity");

const LATITUDE: Column = Column("latitude lat y");
const LONGITUDE: Column = Column("longitude lon long lng x");
const RADIUS: Column = Column("radius radius_m uncertainty");
const CIVIC: [(Column, Field); 16] = [
    (Column("house_number house_no house hno"), Field::HouseNumber),
    (Column("house_number_suffix hns"), Field::HouseNumberSuffix),
    (PRE_DIRECTIONAL, Field::LeadingDirection),
    (STREET, Field::Road),
    (SUFFIX, Field::StreetSuffix),
    (POST_DIRECTIONAL, Field::TrailingDirection),
    (COMMUNITY, Field::City),
    (COUNTY, Field::County),
    (STATE, Field::State),
    (Column("postal_code zip zip_code pc"), Field::PostalCode),
    (Column("country"), Field::Country),
    (Column("building bld"), Field::Building),
    (Column("floor flr"), Field::Floor),
    (Column("unit apartment apt suite"), Field::Unit),
    (Column("room"), Field::Room),
    (Column("location loc"), Field::Detail),
];

const NUMBER: Column = Column("number telephone_number phone_number telephone phone tn");
const NAME: Column = Column("name customer_name subscriber_name customer subscriber");
const CLASS: Column = Column("class_of_service class cos");
const COMPANY: Column = Column("company_id company");
const CELL: Column = Column("cell_id cell cgi ecgi ncgi");
const ESRD: Column = Column("esrd");

pub fn msag(source: &mut Source) -> Msag {
    let (config, mut builder) = (source.config, MsagBuilder::default());
    let required = [STREET, LOW, HIGH, COMMUNITY, STATE, area::ROUTE];
    let optional = [PRE_DIRECTIONAL, SUFFIX, POST_DIRECTIONAL, SIDE, COUNTY];
    sheet::read(source, &required, &[&optional[..], &area::COLUMNS].concat(), |row| {
        let (low, high) = (row.required(LOW, value::integer)?, row.required(HIGH, value::integer)?);
        if low > high {
            return Err(format!(
                "the range {low} to {high} runs backwards; put the lower number in low"
            ));
        }
        let name = row.required(STREET, Ok)?;
        let street =
            [row.text(PRE_DIRECTIONAL), name, row.text(SUFFIX), row.text(POST_DIRECTIONAL)];
        builder.add(AddressRange {
            street: &street.join(" "),
            community: row.required(COMMUNITY, Ok)?,
            county: row.text(COUNTY),
            state: row.required(STATE, Ok)?,
            low,
            high,
            side: row.optional(SIDE, side)?.unwrap_or(Side::Both),
            area: area::read(row, config)?,
            line: row.line,
        });
        Ok(())
    });
    let (msag, overlaps) = builder.finish();
    for [first, second] in overlaps {
        source.fault(
            second,
            format!("overlaps the range of line {first}, which is routed differently; narrow one"),
        );
    }
    msag
}

fn side(text: &str) -> Parsed<Side> {
    match text.to_ascii_lowercase().as_str() {
        "o" | "odd" => Ok(Side::Odd),
        "e" | "even" => Ok(Side::Even),
        "b" | "both" => Ok(Side::Both),
        _ => Err("is not a side of a street; write odd, even or both"),
    }
}

pub fn subscribers(source: &mut Source) -> BTreeMap<Number, Subscriber> {
    located(source, NUMBER, value::number, &[NAME, CLASS, COMPANY], |row, location| {
        let (service, environment) = row.optional(CLASS, class_of_service)?.unwrap_or_default();
        let token = |token: &str| (!token.is_empty()).then(|| token.to_owned());
        let details = Details {
            name: row.string(NAME),
            company_id: row.string(COMPANY),
            service_type: token(service),
            environment: token(environment),
            ..Details::default()
        };
        Ok(Subscriber { location: Location { method: Some("Manual".into()), ..location }, details })
    })
}

/// RFC 7852's service type and environment, from a word or NENA's code.
fn class_of_service(text: &str) -> Parsed<(&'static str, &'static str)> {
    Ok(match value::whole(text)?.to_ascii_uppercase().as_str() {
        "1" | "RESD" | "RESIDENCE" | "RESIDENTIAL" => ("POTS", "Residence"),
        "2" | "BUSN" | "BUSINESS" => ("POTS", "Business"),
        "3" | "PBXR" => ("MLTS-local", "Residence"),
        "4" | "PBXB" | "PBX" => ("MLTS-local", "Business"),
        "5" | "CNTX" | "CENTREX" => ("MLTS-hosted", "Business"),
        "6" | "PAY$" => ("one-way", ""),
        "7" | "COIN" => ("coin", ""),
        "8" | "MOBL" | "WRLS" | "MOBILE" | "WIRELESS" => ("wireless", ""),
        "9" | "RESX" => ("OPX", "Residence"),
        "0" | "BSNX" => ("OPX", "Business"),
        "V" | "VOIP" => ("digital", ""),
        "C" | "VRES" => ("digital", "Residence"),
        "D" | "VBUS" => ("digital", "Business"),
        _ => {
            return Err(
                "is not known; write residence, business, pbx, centrex, coin, wireless or voip",
            );
        }
    })
}

pub fn cells(source: &mut Source) -> BTreeMap<CellId, Cell> {
    let id = |text: &str| {
        CellId::new(value::whole(text)?)
            .ok_or("is not a cell's identity; write its hexadecimal digits")
    };
    located(source, CELL, id, &[ESRD], |row, location| {
        let location = Location { method: Some("Cell".into()), ..location };
        Ok(Cell { location, esrd: row.optional(ESRD, esrd)? })
    })
}

fn esrd(text: &str) -> Parsed<Digits> {
    value::whole(text)?.parse().map(Key::digits).or(Err("is not an ESRD; write ten digits"))
}

/// A table that gives a location to each value of its `key` column.
fn located<K: Ord, V: PartialEq>(
    source: &mut Source,
    key: Column,
    parse_key: fn(&str) -> Parsed<K>,
    others: &[Column],
    entry: fn(&Row, Location) -> Result<V, String>,
) -> BTreeMap<K, V> {
    let optional =
        [others, &[LATITUDE, LONGITUDE, RADIUS], &CIVIC.map(|(column, _)| column)].concat();
    let mut table = BTreeMap::new();
    sheet::read(source, &[key], &optional, |row| {
        let (id, entry) = (row.required(key, parse_key)?, entry(row, location(row)?)?);
        match table.get(&id) {
            Some((line, earlier)) if *earlier != entry => {
                Err(format!("{} {:?} is also on line {line}; keep one", key.name(), row.text(key)))
            }
            _ => {
                table.insert(id, (row.line, entry));
                Ok(())
            }
        }
    });
    table.into_iter().map(|(id, (_, entry))| (id, entry)).collect()
}

fn location(row: &Row) -> Result<Location, String> {
    let degrees = |column| row.optional(column, value::decimal);
    let shape = match (degrees(LATITUDE)?, degrees(LONGITUDE)?) {
        // Exports write zeros for a place that was never geocoded.
        (None, None) | (Some(0.0), Some(0.0)) => None,
        (Some(latitude), Some(longitude)) => {
            let radius = row.optional(RADIUS, value::metres)?;
            Some(Shape::around(value::position(latitude, longitude)?, radius))
        }
        _ => return Err("has half a position; give both latitude and longitude".into()),
    };
    let mut fields = Vec::new();
    for (column, field) in CIVIC {
        fields.extend(row.optional(column, value::whole)?.map(|text| (field, text)));
    }
    let civic = Civic::new(fields);
    if shape.is_none() && civic.as_ref().and_then(Civic::street).is_none() {
        return Err("has no location; give a street, or latitude and longitude".into());
    }
    Ok(Location { shape, civic, ..Location::default() })
}
