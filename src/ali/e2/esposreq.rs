//! The parameters of EmergencyServicesPositionRequest and of its result.

use super::Table;
use super::ber::{self, Tag};
use super::parameters::{
    emit_description, emit_digits, emit_time, parse_description, parse_digits,
};
use crate::base::{Key, Number};
use crate::location::{Location, Shape, geodetic};

#[derive(Debug, PartialEq)]
pub struct Request {
    /// The name of the asking ALI database.
    pub esme_id: String,
    /// One of the table's `request_types`.
    pub request_type: u8,
    pub key: Option<Key>,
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
        let key = match find(tags.key) {
            // A heartbeat's key is a dummy.
            _ if request_type == table.request_types.test => None,
            Some(digits) => {
                parse_digits(digits).ok_or(Fault::Value)?.digits().as_str().parse().ok()
            }
            None if find(tags.callback).is_some() => None,
            None => return Err(Fault::Structure),
        };
        Ok(Self { esme_id, request_type, key })
    }

    pub fn emit(&self, table: &Table) -> Vec<u8> {
        let tags = &table.request_tags;
        let key = self.key.map(|key| Number::National(key.digits()));
        emit_present([
            (tags.esme_id, Some(self.esme_id.clone().into())),
            (tags.request_type, Some(vec![self.request_type])),
            (tags.key, key.map(|key| emit_digits(table.key_digits_type, key))),
        ])
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Response {
    /// One of the table's `position_results`.
    pub position_result: u8,
    pub callback: Option<Number>,
    pub location: Option<Location>,
    pub company_id: Option<String>,
}

impl Response {
    /// The position's time and source are not read.
    pub fn parse(octets: &[u8], table: &Table) -> Option<Self> {
        let tags = &table.result_tags;
        let parameters = ber::elements(octets)?;
        let find = |tag| ber::find(&parameters, tag);
        let mut location = find(tags.position_information).and_then(|information| {
            geodetic::parse(ber::find(&ber::elements(information)?, tags.geographic_position)?)
        });
        let description = find(tags.location_description);
        if let Some(civic) = description.and_then(|text| parse_description(text, table)) {
            location.get_or_insert_default().civic = Some(civic);
        }
        Some(Self {
            position_result: *find(tags.position_result)?.first()?,
            callback: find(tags.callback).and_then(parse_digits),
            location,
            company_id: find(tags.company_id).map(|id| id.escape_ascii().to_string()),
        })
    }

    pub fn emit(&self, table: &Table) -> Vec<u8> {
        let tags = &table.result_tags;
        let location = self.location.as_ref();
        let information = location
            .and_then(|location| Some(emit_information(location, location.shape.as_ref()?, table)));
        let callback = self.callback.map(|number| emit_digits(table.callback_digits_type, number));
        let civic = location.and_then(|location| location.civic.as_ref());
        let description = civic.map(|civic| emit_description(civic, table).into_bytes());
        emit_present([
            (tags.position_result, Some(vec![self.position_result])),
            (tags.position_information, information),
            (tags.callback, callback),
            (tags.company_id, self.company_id.clone().map(String::into_bytes)),
            (tags.location_description, description.filter(|text| !text.is_empty())),
        ])
    }
}

fn emit_information(location: &Location, shape: &Shape, table: &Table) -> Vec<u8> {
    let tags = &table.result_tags;
    let source = location.method.as_ref().and_then(|method| {
        table.position_sources.iter().find(|(name, _)| name.eq_ignore_ascii_case(method))
    });
    emit_present([
        (tags.position_time, location.timestamp.map(|time| emit_time(time, table).into())),
        (tags.geographic_position, Some(geodetic::emit(shape, location.confidence))),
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
