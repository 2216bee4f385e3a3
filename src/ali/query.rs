//! What a query asks and what it learns, whichever protocol carries it.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::base::{Digits, Key, Number};
use crate::location::{Details, Field, Location};
use crate::vpc::{Access, Caller, Record, Vpc};

/// Whom a query is about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Key(Key),
    Callback { number: Number, esrd: Option<Digits> },
}

/// The client's side of a query.
#[derive(Clone, Debug)]
pub struct Question {
    pub subject: Subject,
    /// Whether to wait for a fresh position.
    pub wants_update: bool,
    pub credentials: Credentials,
}

/// An MLP client, or the ESME identification of E2, which has no password.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Credentials {
    pub id: String,
    pub password: Option<Password>,
}

/// Never printed, and compared in constant time.
#[derive(Clone, Deserialize)]
pub struct Password(pub String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

impl Credentials {
    pub fn password(&self) -> Option<&str> {
        self.password.as_ref().map(|password| password.0.as_str())
    }

    pub(super) fn admit(&self, id: &str, password: &str) -> bool {
        let same = |own: &str, given: &str| own.as_bytes().ct_eq(given.as_bytes());
        (same(&self.id, id) & same(self.password().unwrap_or(password), password)).into()
    }
}

/// What an answer says of a caller.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    pub callback: Option<Number>,
    pub location: Option<Location>,
    pub esrd: Option<Digits>,
    pub esn: Option<Digits>,
    pub class_of_service: Option<String>,
    pub details: Details,
}

impl Found {
    pub(super) fn of(caller: &Caller, location: Option<Location>) -> Self {
        let class = match (caller.mobile, &location) {
            (None, _) if caller.details == Details::default() => None,
            (None, _) => Some(caller.details.class_of_service()),
            (Some(_), Some(location)) if !is_cell(location) => Some("WPH2"),
            (Some(_), _) => Some("WPH1"),
        };
        let mut details = caller.details.clone();
        let occupant = || location.as_ref()?.civic.as_ref()?.get(Field::Name).map(String::from);
        details.name = details.name.or_else(occupant);
        let Caller { callback, esrd, esn, .. } = *caller;
        Self { callback, location, esrd, esn, class_of_service: class.map(String::from), details }
    }
}

fn is_cell(location: &Location) -> bool {
    location.method.as_ref().is_some_and(|method| method.eq_ignore_ascii_case("cell"))
}

/// The protocol's own error.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Refusal {
    /// Whether it says that the key belongs to no caller.
    pub unknown_key: bool,
    pub text: String,
}

pub type Outcome = Result<Found, Refusal>;

/// One peer's view of the VPC. Every look through it is audited.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub vpc: &'a Vpc,
    pub peer: &'a str,
    pub protocol: &'static str,
    pub meter: &'a super::Meter,
}

impl Reader<'_> {
    pub(super) fn find(self, now: Instant, subject: Subject) -> Option<Arc<Record>> {
        let record = match subject {
            Subject::Key(key) => self.vpc.find(now, key),
            Subject::Callback { number, esrd } => self.vpc.find_by_callback(now, number, esrd),
        };
        self.meter.count(record.is_some());
        self.note(subject, record.as_deref());
        record
    }

    /// For ten digits that may be a key or a callback number.
    pub(super) fn find_ani(self, now: Instant, ani: Key) -> Option<Arc<Record>> {
        let by_callback = || self.vpc.find_by_callback(now, Number::National(ani.digits()), None);
        let record = self.vpc.find(now, ani).or_else(by_callback);
        self.meter.count(record.is_some());
        self.note(Subject::Key(ani), record.as_deref());
        record
    }

    /// The same call's record as it stands after a wait, and never that of the key's next holder.
    pub(super) fn again(self, now: Instant, record: Arc<Record>) -> Arc<Record> {
        self.vpc.record_of(now, record.lease).unwrap_or(record)
    }

    /// Notes the key of the record that was read, or else the digits that were asked about.
    pub(super) fn note(self, subject: Subject, read: Option<&Record>) {
        let key = match (read, subject) {
            (Some(record), _) => Some(record.lease.key),
            (None, Subject::Key(key)) => Some(key),
            (None, Subject::Callback { number, .. }) => {
                number.digits().last(10).as_str().parse().ok().and_then(Key::new)
            }
        };
        let Self { vpc, peer, protocol, .. } = self;
        if let Some(key) = key {
            vpc.note_read(Access { key, peer: peer.into(), protocol, found: read.is_some() });
        }
    }
}
