//! An ISUP message, parameter by parameter.

use super::hex::spaced;
use super::{Fault, Field, UNKNOWN};
use crate::location::geodetic;
use crate::ss7::isup::Message;
use crate::ss7::{Cic, Msu, Service, Variant};

const IAM: u8 = 0x01;
const CALLED_NUMBER: u8 = 0x04;
const CAUSE: u8 = 0x12;
const RANGE: u8 = 0x16;
const USER_SERVICE: u8 = 0x1d;
const CIRCUIT_STATE: u8 = 0x26;

/// The fixed parameters with their lengths, the variable ones, and whether options may follow.
type Format = (&'static [(&'static str, usize)], &'static [u8], bool);

fn format(code: u8, variant: Variant) -> Option<Format> {
    const SETUP: &[(&str, usize)] = &[
        ("Nature of connection", 1),
        ("Forward call indicators", 2),
        ("Calling party's category", 1),
        ("Transmission medium", 1),
    ];
    let is_ansi = variant == Variant::Ansi;
    Some(match code {
        IAM if is_ansi => (&SETUP[..3], &[USER_SERVICE, CALLED_NUMBER], true),
        IAM => (SETUP, &[CALLED_NUMBER], true),
        0x05 => (&[("Continuity indicators", 1)], &[], false),
        0x06 | 0x07 => (&[("Backward call indicators", 2)], &[], true),
        0x09 => (&[], &[], true),
        0x0c | 0x2f => (&[], &[CAUSE], true),
        0x0d | 0x0e => (&[("Suspend or resume indicators", 1)], &[], true),
        0x10 => (&[], &[], !is_ansi),
        0x11..=0x16 | 0x24 | 0x2e => (&[], &[], false),
        0x17 | 0x29 | 0x2a => (&[], &[RANGE], false),
        0x18..=0x1b => (&[("Supervision type", 1)], &[RANGE], false),
        0x2b => (&[], &[RANGE, CIRCUIT_STATE], false),
        0x2c => (&[("Event information", 1)], &[], true),
        0xeb if is_ansi => (&[("Validation response", 1), ("Group characteristics", 1)], &[], true),
        0xec if is_ansi => (&[], &[], false),
        _ => return None,
    })
}

pub fn explain_msu(octets: &[u8], variant: Variant, fields: &mut Vec<Field>) -> Result<(), Fault> {
    let msu = Msu::parse(variant, octets).map_err(|error| Fault::at(0, error))?;
    let Msu { network, priority, service, dpc, opc, sls, data } = msu;
    let sio = format!("{network:?} network, priority {priority}, service {}", service.0);
    fields.push(field(0, "Service information", sio.to_lowercase()));
    if service != Service::ISUP {
        return Err(Fault::at(0, "the service is not ISUP"));
    }
    fields.push(field(1, "Routing label", format!("to {dpc} from {opc}, SLS {sls}")));
    explain(octets, octets.len() - data.len(), variant, fields)
}

/// `start` is where the CIC is.
pub fn explain(
    octets: &[u8],
    start: usize,
    variant: Variant,
    fields: &mut Vec<Field>,
) -> Result<(), Fault> {
    let take = |offset: usize, length: usize, what: &str| {
        let reason = || format!("the message ends before the end of: {what}");
        octets.get(offset..offset + length).ok_or_else(|| Fault::at(offset, reason()))
    };
    let head = take(start, 3, "CIC and message type")?;
    let (cic, code) = (u16::from_le_bytes([head[0], head[1]]) & Cic::highest(variant).0, head[2]);
    fields.push(field(start, "CIC", cic.to_string()));
    let parsed = Message::parse(variant, &octets[start..]);
    let summary = parsed.map_or_else(|_| "unreadable".into(), |(_, message)| message.to_string());
    fields.push(Field { tag: format!("{code:02x}"), ..field(start + 2, "Message", summary) });
    let (fixed, variable, has_options) = format(code, variant)
        .ok_or_else(|| Fault::at(start + 2, format!("message type {code:02x} is {UNKNOWN}")))?;

    let mut cursor = start + 3;
    for &(name, length) in fixed {
        fields.push(field(cursor, name, spaced(take(cursor, length, name)?)));
        cursor += length;
    }
    let pointers = take(cursor, variable.len() + usize::from(has_options), "Pointers")?;
    fields.extend((!pointers.is_empty()).then(|| field(cursor, "Pointers", spaced(pointers))));
    let mut end = cursor + pointers.len();
    // Returns where the parameter ends.
    let mut parameter = |code: u8, offset: usize, is_tagged: bool| {
        let (name, at) = (name(code), offset + usize::from(is_tagged));
        let value = take(at + 1, take(at, 1, name)?[0].into(), name)?;
        let shown = match meaning(code, value) {
            Some(meaning) => format!("{} ({meaning})", spaced(value)),
            None => spaced(value),
        };
        let tag = if is_tagged { format!("{code:02x}") } else { String::new() };
        fields.push(Field { tag, ..field(offset, name, shown) });
        Ok(at + 1 + value.len())
    };
    for (index, &pointer) in pointers.iter().enumerate() {
        let mut target = cursor + index + usize::from(pointer);
        match (variable.get(index), pointer) {
            (Some(_), 0) => return Err(Fault::at(target, "a mandatory pointer is zero")),
            (Some(&code), _) => end = end.max(parameter(code, target, false)?),
            (None, 0) => {}
            (None, _) => {
                while let &[code @ 1..=0xff] = take(target, 1, "optional parameters")? {
                    target = parameter(code, target, true)?;
                }
                end = end.max(target + 1);
            }
        }
    }
    if end < octets.len() {
        return Err(Fault::at(end, format!("{} octets follow the message", octets.len() - end)));
    }
    parsed.map(drop).map_err(|error| Fault::at(start + 3, error))
}

fn field(offset: usize, name: &'static str, value: String) -> Field {
    Field { offset, name, value, ..Field::default() }
}

fn name(parameter: u8) -> &'static str {
    match parameter {
        CALLED_NUMBER => "Called party number",
        0x0a => "Calling party number",
        0x11 => "Backward call indicators",
        CAUSE => "Cause indicators",
        RANGE => "Range and status",
        USER_SERVICE => "User service information",
        CIRCUIT_STATE => "Circuit state",
        0x29 => "Optional backward call indicators",
        0x81 => "Calling geodetic location",
        0xc1 => "Generic digits",
        0xc4 => "Jurisdiction",
        0xea => "Originating line information",
        0xeb => "Charge number",
        _ => UNKNOWN,
    }
}

fn meaning(parameter: u8, value: &[u8]) -> Option<String> {
    Some(match (parameter, value) {
        (CALLED_NUMBER | 0x0a | 0xeb, [nature, _, signals @ ..]) => {
            format!("{}, nature {}", bcd(signals, nature & 0x80 != 0), nature & 0x7f)
        }
        (0xc1, [header, signals @ ..]) => {
            let digits = match header >> 5 {
                scheme @ (0 | 1) => bcd(signals, scheme == 1),
                _ => signals.escape_ascii().to_string(),
            };
            format!("{digits}, type {}", header & 0x1f)
        }
        (0xc4, _) => bcd(value, false),
        (0xea, [line]) => line.to_string(),
        (0x81, _) => geodetic::parse(value)?.to_string(),
        _ => return None,
    })
}

/// Signals that are not digits show as letters.
fn bcd(octets: &[u8], is_odd: bool) -> String {
    let signals = octets.iter().flat_map(|octet| [octet & 0x0f, octet >> 4]);
    let count = (2 * octets.len()).saturating_sub(is_odd.into());
    signals.take(count).filter_map(|signal| char::from_digit(signal.into(), 16)).collect()
}
