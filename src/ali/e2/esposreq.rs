//! The parameters of EmergencyServicesPositionRequest and of its result.

use super::Table;
use super::ber::{self, Tag};
use super::parameters::{
    emit_description, emit_digits, emit_time, parse_description, parse_digits,
};
use crate::ali::{Found, Subject, to_ascii};
use crate::base::{Digits, Number};
use crate::location::{Location, Shape, geodetic};

const MAX_COMPANY_ID: usize = 15;

#[derive(Debug, PartialEq)]
pub struct Request {
    /// The name of the asking ALI database.
    pub esme_id: String,
    /// One of the table's `request_types`.
    pub request_type: u8,
    /// A heartbeat has none, nor has a request whose key is not ten digits.
    pub subject: Option<Subject>,
}

#[derive(Debug, PartialEq)]
pub enum Fault {
    /// A mandatory parameter is missing, or the encoding is broken.
    Structure,
    /// A parameter holds something that it cannot.
    Value,
}

impl Request {
    /// Unknown parameters are skipped.
    pub fn parse(octets: &[u8], table: &Table) -> Result<Self, Fault> {
        let mut parameters = ber::elements(octets).ok_or(Fault::Structure)?;
        // The choice between key and callback number may come wrapped.
        let wrappers = parameters.iter().filter(|parameter| parameter.is_constructed);
        let nested: Vec<_> = wrappers.filter_map(|each| ber::elements(each.value)).collect();
        parameters.extend(nested.into_iter().flatten());

        let tags = &table.request_tags;
        let find = |tag| ber::find(&parameters, tag);
        let esme_id = find(tags.esme_id).ok_or(Fault::Structure)?.escape_ascii().to_string();
        let &[request_type] = find(tags.request_type).ok_or(Fault::Structure)? else {
            return Err(Fault::Value);
        };
        // A heartbeat's key is a dummy.
        if request_type == table.request_types.test {
            return Ok(Self { esme_id, request_type, subject: None });
        }
        let number =
            |tag| find(tag).map(|digits| parse_digits(digits).ok_or(Fault::Value)).transpose();
        let subject = match number(tags.key)? {
            Some(key) => key.digits().as_str().parse().ok().map(Subject::Key),
            None => Some(Subject::Callback {
                number: number(tags.callback)?.ok_or(Fault::Structure)?,
                esrd: number(tags.esrd)?.map(|esrd| esrd.digits()),
            }),
        };
        Ok(Self { esme_id, request_type, subject })
    }

    pub fn emit(&self, table: &Table) -> Vec<u8> {
        let tags = &table.request_tags;
        let (key, callback, esrd) = match self.subject {
            Some(Subject::Key(key)) => (Some(key.digits()), None, None),
            Some(Subject::Callback { number, esrd }) => (None, Some(number), esrd),
            None => (None, None, None),
        };
        emit_present([
            (tags.esme_id, Some(self.esme_id.clone().into())),
            (tags.request_type, Some(vec![self.request_type])),
            (tags.key, key.map(|key| emit_routing(key, table))),
            (tags.callback, callback.map(|number| emit_digits(table.callback_digits_type, number))),
            (tags.esrd, esrd.map(|esrd| emit_routing(esrd, table))),
        ])
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Response {
    /// One of the table's `position_results`.
    pub position_result: u8,
    pub found: Found,
}

impl Response {
    /// The position's time is not read.
    pub fn parse(octets: &[u8], table: &Table) -> Option<Self> {
        let tags = &table.result_tags;
        let parameters = ber::elements(octets)?;
        let find = |tag| ber::find(&parameters, tag);
        let mut found = Found {
            callback: find(tags.callback).and_then(parse_digits),
            location: find(tags.position_information).and_then(|it| parse_information(it, table)),
            esrd: find(tags.esrd).and_then(parse_digits).map(|esrd| esrd.digits()),
            ..Found::default()
        };
        found.details.company_id = find(tags.company_id).map(|id| id.escape_ascii().to_string());
        if let Some(description) = find(tags.location_description) {
            parse_description(description, table, &mut found);
        }
        Some(Self { position_result: *find(tags.position_result)?.first()?, found })
    }

    pub fn emit(&self, table: &Table) -> Vec<u8> {
        let (tags, found) = (&table.result_tags, &self.found);
        let information = (found.location.as_ref())
            .and_then(|location| Some(emit_information(location, location.shape.as_ref()?, table)));
        let callback = found.callback.map(|number| emit_digits(table.callback_digits_type, number));
        let company_id = (found.details.company_id.as_ref())
            .map(|id| id.chars().take(MAX_COMPANY_ID).map(|c| to_ascii(c) as u8).collect());
        let description = emit_description(found, table).into_bytes();
        emit_present([
            (tags.position_result, Some(vec![self.position_result])),
            (tags.position_information, information),
            (tags.callback, callback),
            (tags.esrd, found.esrd.map(|esrd| emit_routing(esrd, table))),
            (tags.company_id, company_id),
            (tags.location_description, Some(description).filter(|text| !text.is_empty())),
        ])
    }
}

fn emit_routing(digits: Digits, table: &Table) -> Vec<u8> {
    emit_digits(table.key_digits_type, Number::National(digits))
}

fn parse_information(octets: &[u8], table: &Table) -> Option<Location> {
    let (tags, parameters) = (&table.result_tags, ber::elements(octets)?);
    let location = geodetic::parse(ber::find(&parameters, tags.geographic_position)?)?;
    let source = ber::find(&parameters, tags.position_source).and_then(<[u8]>::first);
    let method = table.position_sources.iter().find(|(_, each)| Some(*each) == source);
    Some(Location { method: method.map(|(method, _)| method.clone()), ..location })
}

fn emit_information(location: &Location, shape: &Shape, table: &Table) -> Vec<u8> {
    let tags = &table.result_tags;
    let source = location.method.as_ref().and_then(|method| {
        table.position_sources.iter().find(|(name, _)| name.eq_ignore_ascii_case(method))
    });
    emit_present([
        (tags.position_time, location.timestamp.map(|time| emit_time(time, table).into())),
        (tags.geographic_position, Some(geodetic::emit_with_altitude(shape, location.confidence))),
        (tags.position_source, source.map(|(_, &source)| vec![source])),
    ])
}

fn emit_present(parameters: impl IntoIterator<Item = (Tag, Option<Vec<u8>>)>) -> Vec<u8> {
    parameters
        .into_iter()
        .filter_map(|(tag, value)| Some(ber::emit(tag, &value?)))
        .flatten()
        .collect()
}
