//! The fixed-column text that a call taker sees.

use jiff::Timestamp;
use serde::Deserialize;
use serde::de::value::{Error, StrDeserializer};

use crate::ali::{Found, to_ascii, within_site};
use crate::base::{Key, Number};
use crate::location::{Civic, Details, Field, Location, Position, Shape};

const MAX_TEXT: usize = 511;
const DEFAULT: &str = "
{ani:14} {class:4} {time:11}
{name:32}
{house:10} ESRD {esrd:10}
{street:48}
{detail:60}
CALLBACK {callback:16} ESN {esn:5}
{state:2} {community:28} {zip:10}
CO {company:15}
LAT {latitude:11} LON {longitude:11}
UNC {uncertainty:7} CF {confidence:3} ALT {altitude:6}
";

/// A template: printable ASCII, line ends, and fields written `{name:width}`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Screen(Vec<Part>);

#[derive(Clone, Debug)]
enum Part {
    Text(String),
    Field(Item, usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Item {
    Ani,
    Callback,
    Class,
    Time,
    Name,
    House,
    Street,
    Detail,
    Community,
    State,
    Zip,
    Esn,
    Esrd,
    Company,
    Latitude,
    Longitude,
    Uncertainty,
    Confidence,
    Altitude,
}

impl Part {
    fn width(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Field(_, width) => *width,
        }
    }
}

impl Default for Screen {
    fn default() -> Self {
        Self::try_from(DEFAULT.to_owned()).unwrap_or(Self(Vec::new()))
    }
}

impl TryFrom<String> for Screen {
    type Error = String;

    fn try_from(template: String) -> Result<Self, String> {
        const SYNTAX: &str = "write each field of the screen like {street:32}";
        let template = template.replace("\r\n", "\r").replace('\n', "\r");
        if !template.chars().all(|c| matches!(c, '\r' | ' '..='~')) {
            return Err("write the screen in printable ASCII".into());
        }
        let (mut parts, mut rest) = (Vec::new(), template.as_str());
        while let Some((text, after)) = rest.split_once('{') {
            let (field, after) = after.split_once('}').ok_or(SYNTAX)?;
            let (name, width) = field.split_once(':').ok_or(SYNTAX)?;
            let item = Item::deserialize(StrDeserializer::<Error>::new(name));
            let width: u16 = width.parse().map_err(|_| SYNTAX)?;
            let field = Part::Field(item.map_err(|error| error.to_string())?, width.into());
            parts.extend([Part::Text(text.into()), field]);
            rest = after;
        }
        parts.push(Part::Text(rest.into()));
        if parts.iter().map(Part::width).sum::<usize>() > MAX_TEXT {
            return Err(format!("shorten the screen to {MAX_TEXT} characters"));
        }
        Ok(Self(parts))
    }
}

impl Screen {
    pub(super) fn fill(&self, ani: Key, found: &Found, now: Timestamp) -> String {
        let mut screen = String::with_capacity(MAX_TEXT);
        for part in &self.0 {
            match *part {
                Part::Text(ref text) => screen += text,
                Part::Field(item, width) => {
                    let value = item.value(ani, found, now).unwrap_or_default();
                    // A number cut short would read as another number.
                    let value = if item.is_number() && value.len() > width { "*" } else { &value };
                    let padded = value.chars().map(to_ascii).chain(std::iter::repeat(' '));
                    screen.extend(padded.take(width));
                }
            }
        }
        screen
    }

    pub fn shows_ani(&self) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Field(Item::Ani, 10..)))
    }

    pub(super) fn ani(&self, text: &[u8]) -> Option<String> {
        Some(self.column(text, Item::Ani)?.chars().filter(char::is_ascii_digit).collect())
    }

    fn column(&self, text: &[u8], wanted: Item) -> Option<String> {
        let is_wanted = |part: &Part| matches!(part, Part::Field(item, _) if *item == wanted);
        let index = self.0.iter().position(is_wanted)?;
        let start: usize = self.0[..index].iter().map(Part::width).sum();
        let column = text.iter().skip(start).take(self.0[index].width());
        let value: String = column.map(|&octet| to_ascii(octet.into())).collect();
        Some(value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    pub(super) fn read(&self, text: &[u8]) -> Found {
        let get = |wanted| self.column(text, wanted);
        let number = |item| get(item)?.parse::<f64>().ok();
        let fields = [
            (Field::HouseNumber, Item::House),
            (Field::Road, Item::Street),
            (Field::Detail, Item::Detail),
            (Field::City, Item::Community),
            (Field::State, Item::State),
            (Field::PostalCode, Item::Zip),
        ];
        let civic =
            Civic::new(fields.iter().filter_map(|&(field, item)| Some((field, get(item)?))));
        let centre = number(Item::Latitude).zip(number(Item::Longitude));
        let centre = centre.and_then(|(latitude, longitude)| Position::new(latitude, longitude));
        let radius = number(Item::Uncertainty).filter(|metres| (0.0..2e7).contains(metres));
        let shape =
            centre.map(|at| Shape::around(at.with_altitude(number(Item::Altitude)), radius));
        let confidence = get(Item::Confidence).and_then(|text| text.parse().ok());
        let confidence = confidence.filter(|percent| (1..=100).contains(percent));
        let location = Location { shape, civic, confidence, ..Location::default() };
        let (name, company_id) = (get(Item::Name), get(Item::Company));
        Found {
            callback: get(Item::Callback).and_then(|text| text.parse().ok()),
            location: Some(location).filter(|it| it.shape.is_some() || it.civic.is_some()),
            esrd: get(Item::Esrd).and_then(|text| text.parse().ok()),
            esn: get(Item::Esn).and_then(|text| text.parse().ok()),
            class_of_service: get(Item::Class),
            details: Details { name, company_id, ..Details::default() },
        }
    }
}

impl Item {
    fn is_number(self) -> bool {
        use Item::*;
        matches!(self, Ani | Callback | House | Esn | Esrd | Uncertainty | Confidence | Altitude)
    }

    fn value(self, ani: Key, found: &Found, now: Timestamp) -> Option<String> {
        let location = found.location.as_ref();
        let civic = || location?.civic.as_ref();
        let get = |field| civic()?.get(field);
        let words =
            |words: &[Option<&str>]| words.iter().flatten().copied().collect::<Vec<_>>().join(" ");
        let shape = || location?.shape.as_ref();
        Some(match self {
            Self::Ani => dialled(Number::National(ani.digits())),
            Self::Callback => dialled(found.callback?),
            Self::Class => found.class_of_service.clone()?,
            Self::Time => now.strftime("%m/%d %H:%M").to_string(),
            Self::Name => found.details.name.clone()?,
            Self::House => words(&[get(Field::HouseNumber), get(Field::HouseNumberSuffix)]),
            Self::Street => words(&[
                get(Field::RoadPreModifier),
                get(Field::LeadingDirection),
                civic()?.street(),
                get(Field::StreetSuffix),
                get(Field::TrailingDirection),
                get(Field::RoadPostModifier),
            ]),
            Self::Detail => within_site(civic()?, |_| true),
            Self::Community => get(Field::City).or(get(Field::PostalCommunity))?.into(),
            Self::State => get(Field::State)?.into(),
            Self::Zip => get(Field::PostalCode)?.into(),
            Self::Esn => found.esn?.to_string(),
            Self::Esrd => found.esrd?.to_string(),
            Self::Company => found.details.company_id.clone()?,
            Self::Latitude => format!("{:+011.6}", shape()?.centre().latitude()),
            Self::Longitude => format!("{:+011.6}", shape()?.centre().longitude()),
            Self::Uncertainty => shape()?.radius()?.ceil().to_string(),
            Self::Confidence => location?.confidence?.to_string(),
            Self::Altitude => format!("{:+.0}", shape()?.centre().altitude()?),
        })
    }
}

pub fn no_record(ani: Key) -> String {
    format!("\r{} NO RECORD FOUND\r", dialled(Number::National(ani.digits())))
}

/// `(NPA) NXX-XXXX`, where the number is North American.
fn dialled(number: Number) -> String {
    let Some(digits) = number.nanp() else { return number.to_string() };
    let digits = digits.as_str();
    format!("({}) {}-{}", &digits[..3], &digits[3..6], &digits[6..])
}
