//! What is kept about a call.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::KeyKind;
use crate::base::{Digits, Key, Number};
use crate::location::{Details, Location};

/// What ALI may learn about a caller.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Caller {
    pub callback: Option<Number>,
    pub location: Option<Location>,
    /// Names the cell sector of a mobile call.
    pub esrd: Option<Digits>,
    /// The emergency service number of the caller's zone.
    pub esn: Option<Digits>,
    pub details: Details,
    pub mobile: Option<Mobile>,
    /// The SIP Call-ID.
    pub call_id: Option<String>,
    /// For a call from a trunk: how to ask ALI about it again.
    pub signalled: Option<Signalled>,
}

/// What a trunk said of its caller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Signalled {
    pub calling: Option<Number>,
    /// An ESRD or a key beside the calling number.
    pub reference: Option<Digits>,
}

/// How a location server knows a handset, beside its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mobile {
    pub imei: Option<Digits>,
    pub imsi: Option<Digits>,
}

/// What waits under a key. An update replaces the record, so a reader never sees half of one.
#[derive(Clone, Debug)]
pub struct Record {
    pub lease: Lease,
    /// `None` if the call has no key of its own and is filed under its ESRD and callback number.
    pub kind: Option<KeyKind>,
    pub caller: Caller,
    /// The first location known for the call.
    pub initial: Option<Location>,
    /// When the location reached the VPC.
    pub located_at: Instant,
    /// Whether the location has been replaced since the call began.
    pub is_updated: bool,
    /// The secret in the call's location URI.
    pub(super) reference: Option<String>,
}

impl Record {
    pub(super) fn new(now: Instant, lease: Lease, kind: Option<KeyKind>, caller: Caller) -> Self {
        let initial = caller.location.clone();
        Self { lease, kind, caller, initial, located_at: now, is_updated: false, reference: None }
    }
}

/// One call's claim on a key. Once the key is free again, the lease has no effect on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Lease {
    pub key: Key,
    pub(super) generation: u64,
}

/// Somebody asked for a caller's data.
#[derive(Clone, Debug)]
pub struct Access {
    pub key: Key,
    pub peer: String,
    pub protocol: &'static str,
    pub found: bool,
}
