//! Answers MLP emergency location requests.

#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, SocketAddr};

use serde::Deserialize;

use super::Now;
use crate::base::Networks;
use crate::location::Location;
use crate::location::mlp::{Answer, EmePos, Msid, Request, ResultCode, Target, general_error};
use crate::vpc::Vpc;

/// `[mlp]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Where to accept HTTP connections.
    pub listen: SocketAddr,
    /// Who may ask. Nobody, unless listed.
    pub peers: Networks,
}

impl Default for Settings {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 9210).into(), peers: Networks::default() }
    }
}

/// A document, and how HTTP is to carry it.
#[derive(Debug, PartialEq)]
pub enum Reply {
    /// With status 200, even if it reports an error.
    Answer(String),
    /// With status 404.
    UnknownService(String),
}

pub fn respond(vpc: &Vpc, now: Now, request: &[u8]) -> Reply {
    let (version, answer) = match Request::parse(request) {
        Ok(Request { version, targets }) => {
            let positions = targets.into_iter().map(|target| locate(vpc, now, target));
            (version, Answer::Positions(positions.collect()))
        }
        Err((version, code @ ResultCode::SERVICE_NOT_SUPPORTED)) => {
            return Reply::UnknownService(general_error(version, code));
        }
        Err((version, code)) => {
            tracing::debug!(%code, "refused an MLP request");
            (version, Answer::Refused(code))
        }
    };
    Reply::Answer(answer.emit(version, now.utc))
}

fn locate(vpc: &Vpc, now: Now, Target { msid, key }: Target) -> EmePos {
    let found = key.and_then(|key| Some((key, vpc.find(now.instant, key)?)));
    tracing::debug!(key = key.map(tracing::field::display), found = found.is_some(), "MLP query");
    let Some((key, record)) = found else {
        let location = Err(ResultCode::UNKNOWN_SUBSCRIBER);
        return EmePos { msids: vec![msid], location, esrk: None };
    };
    let dated = |location| Location { timestamp: Some(now.time_of_fix(&record)), ..location };
    let location = record.caller.location.clone().map(dated);
    // The callback number leads, because older versions have room for only one identity.
    let callback = record.caller.callback.map(Msid::callback);
    EmePos {
        msids: callback.into_iter().chain([Msid::key(key)]).collect(),
        location: location.ok_or(ResultCode::POSITION_METHOD_FAILURE),
        esrk: Some(key),
    }
}
