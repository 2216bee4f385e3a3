//! Named values, as people and spreadsheets write them.

use std::str::FromStr;

use crate::base::{Digits, Number};
use crate::location::Position;

/// The names of one column or property, separated by spaces, the usual one first.
#[derive(Clone, Copy, PartialEq)]
pub struct Column(pub &'static str);

impl Column {
    pub fn name(self) -> &'static str {
        self.0.split(' ').next().unwrap_or_default()
    }

    /// Letter case, spaces and punctuation do not count.
    pub fn is_called(self, heading: &str) -> bool {
        fn letters(text: &str) -> impl Iterator<Item = char> {
            text.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
        }
        self.0.split(' ').any(|name| letters(name).eq(letters(heading)))
    }
}

/// On failure, what is wrong with the value and the remedy.
pub type Parsed<T> = Result<T, &'static str>;

/// A row, or a feature's properties. Errors name the column, the value and the remedy.
pub trait Record {
    /// Trimmed; empty if there is no value.
    fn text(&self, column: Column) -> &str;

    /// One line with single spaces, fit for a log or a call taker's screen.
    fn string(&self, column: Column) -> Option<String> {
        let words = self.text(column).split(is_padding).filter(|word| !word.is_empty());
        Some(words.collect::<Vec<_>>().join(" ")).filter(|line| !line.is_empty())
    }

    fn optional<'a, T>(
        &'a self,
        column: Column,
        parse: impl Fn(&'a str) -> Parsed<T>,
    ) -> Result<Option<T>, String> {
        let text = self.text(column);
        let value = (!text.is_empty()).then(|| parse(text)).transpose();
        value.map_err(|fault| format!("{} {text:?} {fault}", column.name()))
    }

    fn required<'a, T>(
        &'a self,
        column: Column,
        parse: impl Fn(&'a str) -> Parsed<T>,
    ) -> Result<T, String> {
        self.optional(column, parse)?
            .ok_or_else(|| format!("has no {}; give it one", column.name()))
    }
}

fn is_padding(c: char) -> bool {
    c.is_whitespace() || c.is_control() || matches!(c, '\u{200b}' | '\u{feff}')
}

/// Without padding, and without the marks by which spreadsheets keep digits as text.
pub fn trim(text: &str) -> &str {
    let text = text.trim_matches(is_padding);
    let quoted = text.strip_prefix('=').unwrap_or(text).strip_prefix('"');
    let marked = text.strip_prefix('\'').filter(|rest| !rest.starts_with(char::is_alphabetic));
    match quoted.and_then(|rest| rest.strip_suffix('"')).or(marked).unwrap_or(text) {
        "NULL" | "null" | "<Null>" | "\\N" | "N/A" | "n/a" | "-" => "",
        text => text,
    }
}

/// An identifier that a spreadsheet may have taken for a quantity.
pub fn whole(text: &str) -> Parsed<&str> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if let Some((mantissa, exponent)) = text.split_once(['E', 'e'])
        && mantissa.split(['.', ',']).all(is_digits)
        && (exponent.starts_with('+') || mantissa.contains(['.', ',']))
    {
        return Err(
            "is in scientific notation, which loses digits; format the column as text and enter it again",
        );
    }
    Ok(match text.split_once(['.', ',']) {
        Some((units, "0" | "00")) => units,
        _ => text,
    })
}

pub fn integer<T: FromStr>(text: &str) -> Parsed<T> {
    let text = whole(text)?;
    // "1,198" can only be a thousand and more, but "1.000" may be one.
    let ungrouped = || {
        let (thousands, units) = text.split_once([',', '.', ' ', '\u{a0}', '\u{202f}'])?;
        (units.len() == 3 && units != "000").then(|| [thousands, units].concat().parse().ok())?
    };
    text.parse().ok().or_else(ungrouped).ok_or("is not a whole number; write plain digits")
}

pub fn digits(text: &str) -> Parsed<Digits> {
    integer(text)
}

pub fn number(text: &str) -> Parsed<Number> {
    let is_whole = |number: &Number| number.nanp().is_some() || text.starts_with('+');
    let number = whole(text)?.parse().ok().filter(is_whole);
    number.ok_or("is not a telephone number; write ten digits, or + and the country code")
}

/// With a decimal point or comma.
pub fn decimal(text: &str) -> Parsed<f64> {
    let value = text.trim_end_matches('°').replace(',', ".").replace('−', "-").parse().ok();
    value.filter(|value: &f64| value.is_finite()).ok_or("is not a number; write it like -87.65")
}

pub fn metres(text: &str) -> Parsed<f64> {
    if text.split_once(['.', ',']).is_some_and(|(units, rest)| units.len() <= 3 && rest.len() == 3)
    {
        return Err("may or may not have a thousands separator; write whole metres, like 1500");
    }
    let metres = decimal(text).ok().filter(|metres| (0.0..=1e6).contains(metres));
    metres.ok_or("is not a distance; write metres up to 1000000, like 1500")
}

/// Refuses positions that betray projected or swapped coordinates.
pub fn position(latitude: f64, longitude: f64) -> Result<Position, String> {
    let fault = match Position::new(latitude, longitude) {
        None if Position::new(longitude, latitude).is_none() => {
            "is not in degrees; export the file as WGS 84 (EPSG:4326)"
        }
        None => "is beyond the pole; latitude and longitude are swapped, so exchange them",
        // Where North America and Europe land when they are swapped.
        Some(_) if latitude < -52.0 && (7.0..=84.0).contains(&longitude) => {
            "is in the Antarctic; latitude and longitude are swapped, so exchange them"
        }
        Some(_) if (-3.0..=11.0).contains(&latitude) && (52.0..=71.0).contains(&longitude) => {
            "is in the Indian Ocean; latitude and longitude are swapped, so exchange them"
        }
        Some(position) => return Ok(position),
    };
    Err(format!("latitude {latitude}, longitude {longitude} {fault}"))
}
