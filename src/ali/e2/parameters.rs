//! The contents of ESPOSREQ's parameters: digits, time and the location description.

use jiff::Timestamp;
use jiff::tz::Offset;
use quick_xml::escape::partial_escape;

use super::Table;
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

/// A run of `<LABEL>text</LABEL>` in ASCII.
pub fn emit_description(civic: &Civic, table: &Table) -> String {
    // The description has one free-text item for everything that places a caller within a site.
    let within_site = [
        ("BLDG ", Field::Building),
        ("FLR ", Field::Floor),
        ("UNIT ", Field::Unit),
        ("RM ", Field::Room),
        ("SEAT ", Field::Seat),
        ("", Field::Landmark),
    ];
    let unlabelled =
        within_site.into_iter().filter(|(_, field)| !table.description_labels.contains_key(field));
    let detail = unlabelled.chain([("", Field::Detail)]);
    let detail: Vec<_> =
        detail.filter_map(|(name, field)| Some(format!("{name}{}", civic.get(field)?))).collect();
    let detail = detail.join(", ");

    let mut description = String::new();
    for (&field, label) in &table.description_labels {
        let value = match field {
            Field::Road => civic.street(),
            Field::Detail => Some(detail.as_str()).filter(|detail| !detail.is_empty()),
            _ => civic.get(field),
        };
        let Some(value) = value else { continue };
        let value: String = value.chars().map(to_ascii).collect();
        let item = format!("<{label}>{}</{label}>", partial_escape(value));
        if description.len() + item.len() <= table.description_limit {
            description += &item;
        }
    }
    description
}

pub fn parse_description(octets: &[u8], table: &Table) -> Option<Civic> {
    let civic = xml::read(&[b"<run>", octets, b"</run>"].concat(), |run| {
        let labels = table.description_labels.iter();
        let fields = labels.filter_map(|(&field, label)| Some((field, run.value_of(label)?)));
        Ok::<_, xml::Error>(Civic::new(fields))
    });
    civic.ok()?
}

/// Drops accents, so that a call taker can still read the name.
fn to_ascii(c: char) -> char {
    const FROM_C0_TO_FF: &[u8; 64] =
        b"AAAAAAACEEEEIIIIDNOOOOOxOUUUUY?saaaaaaaceeeeiiiidnooooo/ouuuuy?y";
    match c {
        ' '..='~' => c,
        '\u{c0}'..='\u{ff}' => FROM_C0_TO_FF[c as usize - 0xc0].into(),
        '\u{2bb}' | '\u{2018}' | '\u{2019}' => '\'',
        _ => '?',
    }
}
