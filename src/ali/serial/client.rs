//! The controller's end of the serial link.

use super::{CR, ETX, NAK, STX, Settings, digit_sum};
use crate::ali::{Outcome, Refusal, Subject};

/// From position 1 on trunk 1. The query has room for ten digits, so an ESRD is left out.
pub fn request(subject: Subject) -> Option<Vec<u8>> {
    let ani = match subject {
        Subject::Key(key) => key.digits(),
        Subject::Callback { number, .. } => number.nanp()?,
    };
    let mut query = format!("{ani}0101").into_bytes();
    let check = (8 - digit_sum(&query) % 8) % 8;
    query.extend([b'0' + check as u8, CR]);
    Some(query)
}

/// The length of the reply, once all of it has arrived.
pub fn frame(stream: &[u8]) -> Option<usize> {
    stream.iter().position(|octet| [ETX, NAK].contains(octet)).map(|end| end + 1)
}

/// Reads a reply by the columns of the link's screen.
pub fn decode(response: &[u8], settings: &Settings) -> Option<Outcome> {
    let refused = |unknown_key, text: &str| Some(Err(Refusal { unknown_key, text: text.into() }));
    if response.last() == Some(&NAK) {
        return refused(false, "NAK");
    }
    let start = response.iter().position(|&octet| octet == STX)?;
    let [STX, kind, _, _, text @ .., ETX] = &response[start..] else { return None };
    match char::from(*kind) {
        kind if kind == settings.not_found_type => refused(true, "no record found"),
        kind if kind == settings.found_type || matches!(kind, '1' | '2') => {
            Some(Ok(settings.screen.read(text)))
        }
        _ => None,
    }
}

/// Whether the screen shows the number that was asked about. A late reply to an earlier query does not.
pub fn is_about(response: &[u8], settings: &Settings, subject: Subject) -> bool {
    let start = response.iter().position(|&octet| octet == STX);
    let shown = start.and_then(|start| settings.screen.ani(response.get(start + 4..)?));
    shown.zip(request(subject)).is_some_and(|(ani, query)| query.get(..10) == Some(ani.as_bytes()))
}
