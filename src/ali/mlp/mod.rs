//! Answers MLP emergency location requests, and puts them.

pub mod client;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use serde::Deserialize;

use super::{Credentials, Now, Reader, Subject};
use crate::base::{Networks, TlsFiles};
use crate::location::mlp::{Answer, EmePos, LocType, Msid, Request, ResultCode, Target};
use crate::vpc::{Lease, Record};

/// `[mlp]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Where to accept HTTP connections.
    pub listen: SocketAddr,
    /// Who may ask. Nobody, unless listed.
    pub peers: Networks,
    /// If any are listed, a request must bear the credentials of one.
    pub clients: Vec<Credentials>,
    /// If set, the listener speaks only TLS.
    pub tls: Option<TlsFiles>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9210).into(),
            peers: Networks::default(),
            clients: Vec::new(),
            tls: None,
        }
    }
}

impl Settings {
    fn admits(&self, request: &Request) -> bool {
        let password = request.password.as_deref().unwrap_or_default();
        let admits = |any, client: &Credentials| any | client.admit(&request.client, password);
        self.clients.iter().fold(self.clients.is_empty(), admits)
    }
}

/// A request whose callers have been looked up, and which may wait for re-bids before its answer.
pub struct Lookup {
    loc_type: LocType,
    callers: Vec<(Target, Option<Arc<Record>>)>,
}

impl Lookup {
    pub fn new(
        reader: Reader,
        settings: &Settings,
        now: Now,
        request: Request,
    ) -> Result<Self, ResultCode> {
        if !settings.admits(&request) {
            request.targets.iter().filter_map(subject).for_each(|each| reader.note(each, None));
            return Err(ResultCode::UNAUTHORIZED_APPLICATION);
        }
        let find = |target: &Target| match subject(target)? {
            Subject::Callback { number, esrd: None } if number.nanp().is_some() => {
                reader.find_ani(now.instant, number.digits().as_str().parse().ok()?)
            }
            subject => reader.find(now.instant, subject),
        };
        let callers = request.targets.into_iter().map(|target| {
            let record = find(&target);
            (target, record)
        });
        Ok(Self { loc_type: request.loc_type, callers: callers.collect() })
    }

    /// The calls for which a fresh position is wanted.
    pub fn rebids(&self) -> impl Iterator<Item = Lease> {
        let records = self.callers.iter().filter_map(|(_, record)| record.as_deref());
        records.filter(|record| self.wants_rebid(record)).map(|record| record.lease)
    }

    fn wants_rebid(&self, record: &Record) -> bool {
        record.caller.mobile.is_some()
            && match self.loc_type {
                LocType::Initial | LocType::Last => false,
                LocType::LastOrCurrent => record.caller.location.is_none(),
                LocType::Current | LocType::CurrentOrLast => true,
            }
    }

    pub fn answer(mut self, reader: Reader, now: Now) -> Answer {
        let positions = std::mem::take(&mut self.callers).into_iter().map(|(target, record)| {
            let Some(mut record) = record else {
                let location = Err(ResultCode::UNKNOWN_SUBSCRIBER);
                return EmePos {
                    msids: target.msids,
                    location,
                    esrd: None,
                    esrk: None,
                    node: None,
                };
            };
            if self.wants_rebid(&record) {
                record = reader.again(now.instant, record);
            }
            self.position(now, &record)
        });
        Answer::Positions(positions.collect())
    }

    fn position(&self, now: Now, record: &Record) -> EmePos {
        let wants_first = self.loc_type == LocType::Initial && record.is_updated;
        let initial = record.initial.as_ref().filter(|_| wants_first).cloned();
        let location = initial.or_else(|| now.dated(record));
        let (caller, key) = (&record.caller, record.lease.key);
        // The callback number leads, because older versions have room for only one identity.
        EmePos {
            msids: caller
                .callback
                .map(Msid::callback)
                .into_iter()
                .chain([Msid::key(key)])
                .collect(),
            location: location.ok_or(ResultCode::POSITION_METHOD_FAILURE),
            esrd: caller.esrd,
            esrk: record.kind.map(|_| key),
            node: None,
        }
    }
}

fn subject(target: &Target) -> Option<Subject> {
    let key = target.esrk.or_else(|| target.msids.iter().find_map(Msid::as_key));
    key.map(Subject::Key).or_else(|| {
        let number = target.msids.iter().find_map(Msid::as_number)?;
        Some(Subject::Callback { number, esrd: target.esrd })
    })
}
