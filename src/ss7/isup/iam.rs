//! The initial address message and its parameters.

use std::fmt;

use serde::Deserialize;

use super::format::{Reader, layout};
use crate::base::{Digits, Number};
use crate::ss7::{Malformed, Variant};

const CALLING_NUMBER: u8 = 0x0a;
const USER_SERVICE: u8 = 0x1d;
const GEODETIC_LOCATION: u8 = 0x81;
const GENERIC_DIGITS: u8 = 0xc1;
const JURISDICTION: u8 = 0xc4;
const LINE_INFORMATION: u8 = 0xea;
const CHARGE_NUMBER: u8 = 0xeb;

/// In the nature of connection indicators: where a continuity check is being made.
const CHECK: u8 = 0x0c;
const CHECK_HERE: u8 = 0x04;
const CHECK_EARLIER: u8 = 0x08;
/// In the first octet of a number: the count of digits is odd.
const ODD: u8 = 0x80;
/// In the second octet: the E.164 numbering plan, with presentation allowed.
const E164: u8 = 0x10;
const NETWORK_PROVIDED: u8 = 0x03;
/// The address signal that ends an ITU called number.
const END_OF_PULSING: u8 = 0x0f;
/// The type of generic digits that holds an ESRD or a key.
pub(super) const LOCATION_IDENTIFICATION: u8 = 13;

/// The calling party's category.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Category(pub u8);

impl Category {
    pub const ORDINARY: Self = Self(0x0a);
    pub const TEST: Self = Self(0x0d);
    pub const PAYPHONE: Self = Self(0x0f);
    pub const EMERGENCY: Self = Self(0xe0);

    /// The category that a SIP `cpc` parameter names.
    pub fn from_cpc(cpc: &str) -> Option<Self> {
        let names = [
            ("ordinary", Self::ORDINARY),
            ("test", Self::TEST),
            ("payphone", Self::PAYPHONE),
            ("emergency", Self::EMERGENCY),
        ];
        names.iter().find(|(name, _)| name.eq_ignore_ascii_case(cpc)).map(|&(_, category)| category)
    }
}

/// The nature of address indicator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Nature {
    Subscriber = 1,
    Unknown = 2,
    National = 3,
    International = 4,
}

/// ANSI's user service information, or ITU's transmission medium requirement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bearer {
    Speech,
    /// 3.1 kHz audio.
    Audio,
}

/// How generic digits are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Encoding {
    Bcd,
    Ia5,
}

/// The value of a calling geodetic location parameter, which ISUP carries without reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Geodetic {
    length: u8,
    octets: [u8; 16],
}

impl Geodetic {
    /// `None` unless there are 8 to 16 octets, which is room for every shape but a polygon.
    pub fn new(value: &[u8]) -> Option<Self> {
        let mut octets = [0; 16];
        octets.get_mut(..value.len())?.copy_from_slice(value);
        (value.len() >= 8).then_some(Self { length: value.len() as u8, octets })
    }

    pub fn octets(&self) -> &[u8] {
        &self.octets[..self.length.into()]
    }
}

/// Logs hold no locations.
impl fmt::Debug for Geodetic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Geodetic").finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Iam {
    pub called: Digits,
    pub called_nature: Nature,
    pub calling: Option<Number>,
    pub category: Category,
    /// Originating line information. ANSI only, as are `charge` and `jip`.
    pub oli: Option<u8>,
    pub charge: Option<Number>,
    pub generic_digits: Option<Digits>,
    pub generic_digits_type: u8,
    pub generic_digits_encoding: Encoding,
    pub position: Option<Geodetic>,
    /// Jurisdiction information: the area and office code of the originating switch.
    pub jip: Option<Digits>,
    pub bearer: Bearer,
    /// The nature of connection indicators.
    pub connection: u8,
    /// The forward call indicators.
    pub forward: [u8; 2],
}

impl Iam {
    pub(super) fn with_check(self) -> Self {
        Self { connection: self.connection & !CHECK | CHECK_HERE, ..self }
    }

    pub(super) fn checks_this_circuit(&self) -> bool {
        self.connection & CHECK == CHECK_HERE
    }

    pub(super) fn awaits_continuity(&self) -> bool {
        matches!(self.connection & CHECK, CHECK_HERE | CHECK_EARLIER)
    }

    pub(super) fn parse(variant: Variant, mut reader: Reader<'_>) -> Result<Self, Malformed> {
        let [connection, forward @ .., category] = reader.fixed::<4>()?;
        let speech = match variant {
            Variant::Ansi => reader.variable()?.first().is_some_and(|octet| octet & 0x1f == 0),
            Variant::Itu => reader.fixed()? == [0],
        };
        let (called_nature, called) =
            parse_address(reader.variable()?).ok_or(Malformed::Invalid("called number"))?;
        let mut iam = Self {
            called,
            called_nature,
            calling: None,
            category: Category(category),
            oli: None,
            charge: None,
            generic_digits: None,
            generic_digits_type: LOCATION_IDENTIFICATION,
            generic_digits_encoding: Encoding::Bcd,
            position: None,
            jip: None,
            bearer: if speech { Bearer::Speech } else { Bearer::Audio },
            connection,
            forward,
        };
        for (name, value) in reader.optional()? {
            match (name, variant) {
                (CALLING_NUMBER, _) => iam.calling = parse_number(value),
                (CHARGE_NUMBER, Variant::Ansi) => iam.charge = parse_number(value),
                (LINE_INFORMATION, Variant::Ansi) => iam.oli = value.first().copied(),
                (JURISDICTION, Variant::Ansi) => {
                    iam.jip = parse_bcd(value, false).filter(|jip| jip.len() == 6)
                }
                (GEODETIC_LOCATION, _) => iam.position = Geodetic::new(value),
                (GENERIC_DIGITS, _) => {
                    // Of several, the one that locates the caller matters.
                    if let Some((kind, digits)) = parse_generic_digits(value)
                        && (iam.generic_digits.is_none() || kind == LOCATION_IDENTIFICATION)
                    {
                        (iam.generic_digits_type, iam.generic_digits) = (kind, Some(digits));
                    }
                }
                _ => {}
            }
        }
        Ok(iam)
    }

    pub(super) fn emit(&self, variant: Variant) -> Vec<u8> {
        let ansi = |value: Option<Vec<u8>>| value.filter(|_| variant == Variant::Ansi);
        let generic_digits = self.generic_digits.map(|digits| {
            let (scheme, octets) = match self.generic_digits_encoding {
                Encoding::Bcd => ((digits.len() % 2) as u8, bcd(digits.values())),
                Encoding::Ia5 => (2, digits.as_str().into()),
            };
            [vec![scheme << 5 | self.generic_digits_type], octets].concat()
        });
        let speech = self.bearer == Bearer::Speech;
        // A 64 kb/s circuit, with mu-law coding under ANSI and A-law under ITU.
        let law = if variant == Variant::Ansi { 0xa2 } else { 0xa3 };
        let service = [if speech { 0x80 } else { 0x90 }, 0x90, law];
        // A charge number has no way to say that it is international.
        let charge = self.charge.filter(|charge| matches!(charge, Number::National(_)));
        let optional: Vec<_> = [
            (CALLING_NUMBER, self.calling.map(|calling| number(calling, E164 | NETWORK_PROVIDED))),
            (CHARGE_NUMBER, ansi(charge.map(|charge| number(charge, E164)))),
            (LINE_INFORMATION, ansi(self.oli.map(|oli| vec![oli]))),
            (GENERIC_DIGITS, generic_digits),
            (JURISDICTION, ansi(self.jip.map(|jip| bcd(jip.values())))),
            (USER_SERVICE, (variant == Variant::Itu).then(|| service.to_vec())),
            (GEODETIC_LOCATION, self.position.map(|position| position.octets().to_vec())),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect();

        let mut fixed = vec![self.connection, self.forward[0], self.forward[1], self.category.0];
        let mut signals: Vec<u8> = self.called.values().collect();
        match variant {
            Variant::Ansi => layout(
                &fixed,
                &[&service, &address(self.called_nature, E164, &signals)],
                Some(&optional),
            ),
            Variant::Itu => {
                fixed.push(if speech { 0 } else { 3 });
                signals.push(END_OF_PULSING);
                layout(&fixed, &[&address(self.called_nature, E164, &signals)], Some(&optional))
            }
        }
    }
}

impl fmt::Display for Iam {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "called={}", self.called)?;
        let numbers = [
            ("calling", self.calling.map(|number| number.digits())),
            ("gd", self.generic_digits),
            ("charge", self.charge.map(|number| number.digits())),
            ("jip", self.jip),
        ];
        for (name, digits) in numbers {
            digits.map_or(Ok(()), |digits| write!(f, " {name}={digits}"))?;
        }
        write!(f, " cpc={:#04x}", self.category.0)?;
        self.oli.map_or(Ok(()), |oli| write!(f, " oli={oli}"))
    }
}

/// Two signals to an octet, the first in the low half.
fn bcd(signals: impl Iterator<Item = u8>) -> Vec<u8> {
    let signals: Vec<u8> = signals.collect();
    signals
        .chunks(2)
        .map(|pair| pair.iter().rev().fold(0, |octet, signal| octet << 4 | signal))
        .collect()
}

fn parse_bcd(octets: &[u8], odd: bool) -> Option<Digits> {
    let count = (octets.len() * 2).saturating_sub(odd.into());
    let signals = octets.iter().flat_map(|octet| [octet & 0x0f, octet >> 4]).take(count);
    Digits::from_values(signals.take_while(|&signal| signal != END_OF_PULSING))
}

fn address(nature: Nature, plan: u8, signals: &[u8]) -> Vec<u8> {
    let odd = if signals.len() % 2 == 1 { ODD } else { 0 };
    [vec![odd | nature as u8, plan], bcd(signals.iter().copied())].concat()
}

fn parse_address(value: &[u8]) -> Option<(Nature, Digits)> {
    let [first, _plan, signals @ ..] = value else { return None };
    let nature = match first & !ODD {
        1 => Nature::Subscriber,
        3 => Nature::National,
        4 => Nature::International,
        _ => Nature::Unknown,
    };
    Some((nature, parse_bcd(signals, first & ODD != 0)?))
}

fn number(number: Number, plan: u8) -> Vec<u8> {
    let nature = match number {
        Number::National(_) => Nature::National,
        Number::International(_) => Nature::International,
    };
    address(nature, plan, &number.digits().values().collect::<Vec<_>>())
}

/// Presentation is not read, since privacy does not hide an emergency caller.
fn parse_number(value: &[u8]) -> Option<Number> {
    let (nature, digits) = parse_address(value)?;
    let prefix = if nature == Nature::International { "+" } else { "" };
    format!("{prefix}{digits}").parse().ok()
}

fn parse_generic_digits(value: &[u8]) -> Option<(u8, Digits)> {
    let (header, octets) = value.split_first()?;
    let digits = match header >> 5 {
        scheme @ (0 | 1) => parse_bcd(octets, scheme == 1)?,
        2 => str::from_utf8(octets).ok()?.parse().ok()?,
        _ => return None,
    };
    Some((header & 0x1f, digits)).filter(|_| !digits.is_empty())
}
