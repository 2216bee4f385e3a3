//! The contents of ESPOSREQ's parameters: digits, time and the location description.

use jiff::Timestamp;
use jiff::tz::Offset;
use quick_xml::escape::partial_escape;

use super::Table;
use crate::ali::{Found, to_ascii, within_site};
use crate::base::{Digits, Number};
use crate::location::xml::{self, Element};
use crate::location::{Civic, Field};

const INTERNATIONAL: u8 = 0x01;
const TELEPHONY_PLAN: u8 = 0x20;
const BCD: u8 = 0x01;

/// The Digits type of ANSI-41.
pub fn emit_digits(kind: u8, number: Number) -> Vec<u8> {
    let nature = if matches!(number, Number::International(_)) { INTERNATIONAL } else { 0 };
    let values: Vec<u8> = number.digits().values().collect();
    let pairs = values.chunks(2).map(|pair| pair[0] | pair.get(1).map_or(0, |high| high << 4));
    [kind, nature, TELEPHONY_PLAN | BCD, values.len() as u8].into_iter().chain(pairs).collect()
}

pub fn parse_digits(octets: &[u8]) -> Option<Number> {
    let (&[_, nature, plan, count], pairs) = octets.split_first_chunk()?;
    if plan & 0x0f != BCD || pairs.len() * 2 < count.into() {
        return None;
    }
    let values = pairs.iter().flat_map(|pair| [pair & 0x0f, pair >> 4]).take(count.into());
    let plus = if nature & INTERNATIONAL == 0 { "" } else { "+" };
    format!("{plus}{}", Digits::from_values(values)?).parse().ok()
}

/// Year, month, day, and tenths of a second since midnight, in UTC.
pub fn emit_time(time: Timestamp, table: &Table) -> [u8; 6] {
    let time = Offset::UTC.to_datetime(time);
    let year = time.year().saturating_sub(table.epoch_year).clamp(0, 255);
    let since_midnight = time.time().duration_since(jiff::civil::Time::midnight());
    let [.., high, middle, low] = (since_midnight.as_millis() / 100).to_be_bytes();
    [year as u8, time.month() as u8, time.day() as u8, high, middle, low]
}

/// A run of `<LABEL>text</LABEL>` in ASCII. The address leads, so that the limit cuts it last.
pub fn emit_description(found: &Found, table: &Table) -> String {
    let mut description = String::new();
    let mut add = |label: &str, value: Option<&str>| {
        let Some(value) = value.filter(|value| !value.is_empty() && !label.is_empty()) else {
            return;
        };
        let value: String = value.chars().map(to_ascii).collect();
        let item = format!("<{label}>{}</{label}>", partial_escape(value));
        if description.len() + item.len() <= table.description_limit {
            description += &item;
        }
    };
    if let Some(civic) = found.location.as_ref().and_then(|location| location.civic.as_ref()) {
        let labels = &table.description_labels;
        let is_free_text = |field| field == Field::Detail || !labels.contains_key(&field);
        for (&field, label) in labels {
            match field {
                Field::Road => add(label, civic.street()),
                Field::Detail => add(label, Some(&within_site(civic, is_free_text))),
                _ => add(label, civic.get(field)),
            }
        }
    }
    let labels = &table.caller_labels;
    add(&labels.esn, found.esn.as_ref().map(Digits::as_str));
    add(&labels.class_of_service, found.class_of_service.as_deref());
    add(&labels.name, found.details.name.as_deref());
    add(&labels.company, found.details.provider.as_deref());
    description
}

/// Adds what the description says to `found`. One that is not well-formed says nothing.
pub fn parse_description(octets: &[u8], table: &Table, found: &mut Found) {
    _ = xml::read(&[b"<run>", octets, b"</run>"].concat(), |run| {
        let text =
            |label: &str| Some(run.value_of(label)?.chars().map(to_ascii).collect::<String>());
        let labels = table.description_labels.iter();
        if let Some(civic) =
            Civic::new(labels.filter_map(|(&field, label)| Some((field, text(label)?))))
        {
            found.location.get_or_insert_default().civic = Some(civic);
        }
        let labels = &table.caller_labels;
        found.esn = text(&labels.esn).and_then(|esn| esn.parse().ok());
        found.class_of_service = text(&labels.class_of_service);
        found.details.name = text(&labels.name);
        found.details.provider = text(&labels.company);
        Ok::<_, xml::Error>(())
    });
}
