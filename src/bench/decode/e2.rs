//! An E2 package, named by the site's table.

use super::hex::spaced;
use super::{Fault, Field, UNKNOWN};
use crate::ali::e2::ber::{self, Tag};
use crate::ali::e2::{Table, parse_digits};
use crate::location::geodetic;

const MAX_DEPTH: usize = 12;

/// What encloses an element, and so gives its tag a meaning.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Stream,
    Package,
    Components,
    Invoke,
    Result,
    Refusal,
    RequestParameters,
    ResultParameters,
    Position,
    Unknown,
}

#[derive(Clone, Copy)]
enum Content {
    Elements(Scope),
    Octets,
    Text,
    Digits,
    Operation,
    RequestType,
    PositionResult,
    Error,
    Time,
    Position,
    Source,
}

pub fn explain(octets: &[u8], table: &Table, fields: &mut Vec<Field>) -> Result<(), Fault> {
    Walk { table, fields }.elements(octets, 0, 0, Scope::Stream)
}

struct Walk<'a> {
    table: &'a Table,
    fields: &'a mut Vec<Field>,
}

impl Walk<'_> {
    fn elements(
        &mut self,
        mut input: &[u8],
        mut offset: usize,
        depth: usize,
        scope: Scope,
    ) -> Result<(), Fault> {
        if depth > MAX_DEPTH {
            return Err(Fault::at(offset, "the elements nest too deeply"));
        }
        while let Some(first) = input.first() {
            let (tag, start) =
                header(input).ok_or_else(|| Fault::at(offset, "no whole tag and length"))?;
            let whole = ber::split(input, input.len()).ok();
            // An element that is cut short is read as far as it goes.
            let value = whole.map_or(&input[start..], |(element, _)| element.value);
            let (name, content, setting) = self.meaning(scope, tag, first & 0x20 != 0);
            if scope == Scope::Stream && name == UNKNOWN {
                return Err(Fault::at(offset, format!("{tag:02x} is not a TCAP package type")));
            }
            self.fields.push(Field {
                offset,
                depth,
                tag: format!("{tag:02x}"),
                name,
                value: self
                    .value(content, value)
                    .unwrap_or_else(|| format!("{} (not what our table expects)", spaced(value))),
                setting: Some(setting.to_owned()).filter(|key| !key.is_empty()),
            });
            if let Content::Elements(inner) = content {
                self.elements(value, offset + start, depth + 1, inner)?;
            }
            let Some((_, rest)) = whole else {
                let reason =
                    format!("the length of {tag:02x} does not fit the {} octets left", value.len());
                return Err(Fault::at(offset, reason));
            };
            (offset, input) = (offset + input.len() - rest.len(), rest);
        }
        Ok(())
    }

    /// An element's name, its content and the setting that governs it.
    fn meaning(
        &self,
        scope: Scope,
        tag: Tag,
        is_constructed: bool,
    ) -> (&'static str, Content, &'static str) {
        use Content::{Digits, Elements, Octets, Text};
        let (request, result) = (&self.table.request_tags, &self.table.result_tags);
        let known: &[_] = match scope {
            Scope::Stream => &[
                (0xe1, "Unidirectional", Elements(Scope::Package), ""),
                (0xe2, "QueryWithPermission", Elements(Scope::Package), ""),
                (0xe3, "QueryWithoutPermission", Elements(Scope::Package), ""),
                (0xe4, "Response", Elements(Scope::Package), ""),
                (0xe5, "ConversationWithPermission", Elements(Scope::Package), ""),
                (0xe6, "ConversationWithoutPermission", Elements(Scope::Package), ""),
                (0xf6, "Abort", Elements(Scope::Package), ""),
            ],
            Scope::Package => &[
                (0xc7, "TransactionID", Octets, ""),
                (0xd7, "AbortCause", Octets, ""),
                (0xe8, "Components", Elements(Scope::Components), ""),
            ],
            Scope::Components => &[
                (0xe9, "InvokeLast", Elements(Scope::Invoke), ""),
                (0xea, "ReturnResultLast", Elements(Scope::Result), ""),
                (0xeb, "ReturnError", Elements(Scope::Refusal), ""),
                (0xec, "Reject", Elements(Scope::Refusal), ""),
                (0xed, "InvokeNotLast", Elements(Scope::Invoke), ""),
                (0xee, "ReturnResultNotLast", Elements(Scope::Result), ""),
            ],
            // Peers differ on the tag, but the parameters are a component's only constructed part.
            Scope::Invoke if is_constructed => {
                &[(tag, "Parameters", Elements(Scope::RequestParameters), "parameters_tag")]
            }
            Scope::Result if is_constructed => {
                &[(tag, "Parameters", Elements(Scope::ResultParameters), "parameters_tag")]
            }
            Scope::Invoke | Scope::Result | Scope::Refusal => &[
                (0xcf, "ComponentID", Octets, ""),
                (0xd0, "NationalOperation", Content::Operation, "operation_*"),
                (0xd1, "PrivateOperation", Content::Operation, "operation_*"),
                (0xd3, "NationalError", Octets, ""),
                (0xd4, "PrivateError", Content::Error, "errors"),
                (0xd5, "Problem", Octets, ""),
                (0xf2, "Parameters", Elements(Scope::Unknown), ""),
            ],
            Scope::RequestParameters => &[
                (request.esme_id, "ESMEIdentification", Text, "request_tags.esme_id"),
                (
                    request.request_type,
                    "PositionRequestType",
                    Content::RequestType,
                    "request_tags.request_type",
                ),
                (request.key, "EmergencyServicesRoutingKey", Digits, "request_tags.key"),
                (request.callback, "CallbackNumber", Digits, "request_tags.callback"),
                (request.esrd, "EmergencyServicesRoutingDigits", Digits, "request_tags.esrd"),
            ],
            Scope::ResultParameters => &[
                (
                    result.position_result,
                    "PositionResult",
                    Content::PositionResult,
                    "result_tags.position_result",
                ),
                (
                    result.position_information,
                    "PositionInformation",
                    Elements(Scope::Position),
                    "result_tags.position_information",
                ),
                (result.callback, "CallbackNumber", Digits, "result_tags.callback"),
                (result.esrd, "EmergencyServicesRoutingDigits", Digits, "result_tags.esrd"),
                (result.company_id, "CompanyID", Text, "result_tags.company_id"),
                (
                    result.location_description,
                    "LocationDescription",
                    Text,
                    "result_tags.location_description",
                ),
            ],
            Scope::Position => &[
                (
                    result.position_time,
                    "GeneralizedTime",
                    Content::Time,
                    "result_tags.position_time",
                ),
                (
                    result.geographic_position,
                    "GeographicPosition",
                    Content::Position,
                    "result_tags.geographic_position",
                ),
                (
                    result.position_source,
                    "PositionSource",
                    Content::Source,
                    "result_tags.position_source",
                ),
            ],
            Scope::Unknown => &[],
        };
        if let Some(&(_, name, content, setting)) = known.iter().find(|entry| entry.0 == tag) {
            return (name, content, setting);
        }
        let (inner, section) = match scope {
            // The choice between key and callback number may come wrapped.
            Scope::RequestParameters => (scope, "request_tags"),
            Scope::ResultParameters | Scope::Position => (Scope::Unknown, "result_tags"),
            _ => (Scope::Unknown, ""),
        };
        (UNKNOWN, if is_constructed { Elements(inner) } else { Octets }, section)
    }

    /// `None` if the value is not of that kind.
    fn value(&self, content: Content, value: &[u8]) -> Option<String> {
        let table = self.table;
        let (types, results) = (&table.request_types, &table.position_results);
        let named = |code: u8, section: &str, names: &[(u8, &str)]| {
            let name = names.iter().find(|entry| entry.0 == code);
            name.map_or(format!("{code} ({UNKNOWN}: see {section})"), |(_, name)| {
                format!("{code} ({name})")
            })
        };
        Some(match (content, value) {
            (Content::Elements(_), _) => format!("{} octets", value.len()),
            // A hint of what an unknown parameter is helps to find its key.
            (Content::Octets, _) => match parse_digits(value).map(|number| number.digits()) {
                Some(number) if value.len() > 4 => format!("{} (digits {number}?)", spaced(value)),
                _ if value.len() > 2 && value.iter().all(|octet| matches!(octet, b' '..=b'~')) => {
                    format!("{} (\"{}\"?)", spaced(value), value.escape_ascii())
                }
                _ => spaced(value),
            },
            (Content::Text, _) => format!("\"{}\"", value.escape_ascii()),
            (Content::Digits, [kind, ..]) => {
                format!("{} (type of digits {kind})", parse_digits(value)?.digits())
            }
            (Content::Operation, &[family, specifier]) => {
                let name = if value == table.operation().code { "ESPOSREQ" } else { UNKNOWN };
                format!("family {family}, specifier {specifier} ({name})")
            }
            (Content::RequestType, &[code]) => named(
                code,
                "request_types",
                &[
                    (types.initial, "initial"),
                    (types.updated, "updated"),
                    (types.updated_or_last_known, "updated_or_last_known"),
                    (types.test, "test"),
                ],
            ),
            (Content::PositionResult, &[code]) => named(
                code,
                "position_results",
                &[
                    (results.initial, "initial"),
                    (results.updated, "updated"),
                    (results.last_known, "last_known"),
                    (results.not_available, "not_available"),
                    (results.test, "test"),
                ],
            ),
            (Content::Error, &[code]) => format!("{code} ({})", table.errors.name(code)),
            (Content::Source, &[code]) => {
                let sources =
                    table.position_sources.iter().map(|(name, &code)| (code, name.as_str()));
                named(code, "position_sources", &sources.collect::<Vec<_>>())
            }
            (Content::Time, &[year, month, day, high, middle, low]) => {
                let year = i32::from(table.epoch_year) + i32::from(year);
                let seconds = u32::from_be_bytes([0, high, middle, low]) / 10;
                let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02} UTC")
            }
            (Content::Position, _) => geodetic::parse(value)?.to_string(),
            _ => return None,
        })
    }
}

/// An element's tag and where its value starts, whether or not the value is all there.
fn header(input: &[u8]) -> Option<(Tag, usize)> {
    let (first, rest) = input.split_first()?;
    let more = if first & 0x1f == 0x1f {
        1 + rest.iter().take(3).position(|octet| octet & 0x80 == 0)?
    } else {
        0
    };
    let tag = input[..=more].iter().fold(0, |tag, &octet| tag << 8 | Tag::from(octet));
    let start = more + 2 + usize::from(rest.get(more)?.saturating_sub(0x80));
    (start <= input.len()).then_some((tag, start))
}
