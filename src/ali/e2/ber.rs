//! As much of BER as TCAP needs.

/// The identifier octets as they appear on the wire: `0x80`, or `0x9f824b` for a long tag.
pub type Tag = u32;

const CONSTRUCTED: u8 = 0x20;
/// How deeply indefinite lengths may nest.
const MAX_DEPTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Error {
    Incomplete,
    Malformed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tlv<'a> {
    pub tag: Tag,
    pub is_constructed: bool,
    pub value: &'a [u8],
}

/// Reads one element with at most `limit` octets of stated length, and returns what follows it.
pub fn split(input: &[u8], limit: usize) -> Result<(Tlv<'_>, &[u8]), Error> {
    split_nested(input, limit, 0)
}

fn split_nested(mut input: &[u8], limit: usize, depth: usize) -> Result<(Tlv<'_>, &[u8]), Error> {
    let mut octet = || input.split_off_first().copied().ok_or(Error::Incomplete);
    let first = octet()?;
    let mut tag = Tag::from(first);
    let mut continues = first & 0x1f == 0x1f;
    while continues {
        let next = octet()?;
        tag = tag.checked_mul(256).ok_or(Error::Malformed)? | Tag::from(next);
        continues = next & 0x80 != 0;
    }
    let is_constructed = first & CONSTRUCTED != 0;
    let length = match octet()? {
        short @ ..0x80 => usize::from(short),
        long @ 0x81..=0x84 => {
            (0x80..long).try_fold(0, |length, _| Ok(length << 8 | usize::from(octet()?)))?
        }
        0x80 if is_constructed && depth < MAX_DEPTH => {
            let mut rest = input;
            loop {
                let value = &input[..input.len() - rest.len()];
                if value.len() > limit {
                    return Err(Error::Malformed);
                }
                if let Some(rest) = rest.strip_prefix(&[0, 0]) {
                    return Ok((Tlv { tag, is_constructed, value }, rest));
                }
                rest = split_nested(rest, limit - value.len(), depth + 1)?.1;
            }
        }
        _ => return Err(Error::Malformed),
    };
    if length > limit {
        return Err(Error::Malformed);
    }
    let (value, rest) = input.split_at_checked(length).ok_or(Error::Incomplete)?;
    Ok((Tlv { tag, is_constructed, value }, rest))
}

/// The elements that exactly fill `input`.
pub fn elements(mut input: &[u8]) -> Option<Vec<Tlv<'_>>> {
    let mut elements = Vec::new();
    while !input.is_empty() {
        let (element, rest) = split(input, input.len()).ok()?;
        elements.push(element);
        input = rest;
    }
    Some(elements)
}

pub fn find<'a>(elements: &[Tlv<'a>], tag: Tag) -> Option<&'a [u8]> {
    elements.iter().find(|element| element.tag == tag).map(|element| element.value)
}

pub fn emit(tag: Tag, value: &[u8]) -> Vec<u8> {
    let significant =
        |number: u32| number.to_be_bytes().into_iter().skip_while(|&octet| octet == 0);
    let mut octets: Vec<u8> = significant(tag).collect();
    match value.len() as u32 {
        short @ ..0x80 => octets.push(short as u8),
        long => {
            octets.push(0x80 | significant(long).count() as u8);
            octets.extend(significant(long));
        }
    }
    octets.extend(value);
    octets
}
