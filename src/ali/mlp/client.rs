//! The asking side of MLP 3.4.

use crate::ali::{Found, Outcome, Question, Refusal, Subject};
use crate::location::mlp::{Answer, LocType, Msid, Request, ResultCode, Target, Version};

pub fn request(question: &Question) -> Vec<u8> {
    let (msid, esrd) = match question.subject {
        Subject::Key(key) => (Msid::key(key), None),
        Subject::Callback { number, esrd } => (Msid::callback(number), esrd),
    };
    let request = Request {
        version: Version::V3_4,
        client: question.credentials.id.clone(),
        password: question.credentials.password().map(String::from),
        loc_type: if question.wants_update { LocType::CurrentOrLast } else { LocType::Last },
        targets: vec![Target { msids: vec![msid], esrd, ..Target::default() }],
    };
    request.emit().into_bytes()
}

/// `None` unless the document answers a request.
pub fn decode(response: &[u8]) -> Option<Outcome> {
    let refusal = |code: ResultCode| Refusal {
        unknown_key: code == ResultCode::UNKNOWN_SUBSCRIBER,
        text: code.to_string(),
    };
    let position = match Answer::parse(response)? {
        Answer::Positions(positions) => positions.into_iter().next()?,
        Answer::Refused(code) => return Some(Err(refusal(code))),
    };
    let (callback, esrd) = (position.callback(), position.esrd);
    let location = match position.location {
        Ok(location) => Some(location),
        // The caller is known, and the callback number is worth having.
        Err(ResultCode::POSITION_METHOD_FAILURE) => None,
        Err(code) => return Some(Err(refusal(code))),
    };
    Some(Ok(Found { callback, location, esrd, ..Found::default() }))
}

/// Whether the position that `decode` reads names the key or number that was asked about.
pub fn is_about(response: &[u8], subject: Subject) -> bool {
    let Some(Answer::Positions(positions)) = Answer::parse(response) else { return false };
    let asked = match subject {
        Subject::Key(key) => key.digits(),
        Subject::Callback { number, .. } => number.digits(),
    };
    positions.first().is_some_and(|position| {
        let keys = position.msids.iter().filter_map(Msid::as_key).chain(position.esrk);
        let numbers = position.msids.iter().filter_map(Msid::as_number);
        keys.map(|key| key.digits())
            .chain(numbers.map(|number| number.digits()))
            .any(|digits| digits == asked)
    })
}
