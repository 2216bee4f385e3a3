//! Whom to listen to and where to send, when SDP cannot be taken at its word (RFC 7362).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// How long a sender must be quiet before one that was not negotiated may take its place.
const TAKEOVER_AFTER: Duration = Duration::from_secs(2);

pub struct Latch {
    negotiated: SocketAddr,
    /// Who is being listened to, and when they were last heard.
    source: Option<(SocketAddr, Instant)>,
    /// The same from before the last offer. Its stragglers are heard, but do not win the latch back.
    former: Option<(SocketAddr, Instant)>,
}

impl Latch {
    pub fn new(negotiated: SocketAddr) -> Self {
        Self { negotiated, source: None, former: None }
    }

    /// An offer that names a new address opens the latch.
    pub fn renegotiate(&mut self, negotiated: SocketAddr) {
        if negotiated != self.negotiated {
            *self = Self { former: self.source, ..Self::new(negotiated) };
        }
    }

    /// Anyone is heard while nobody else is. The negotiated sender always is, so that a stranger
    /// who speaks first cannot keep the call.
    pub fn admits(&self, now: Instant, from: SocketAddr) -> bool {
        let vacant = |(source, heard)| source == from || now - heard > TAKEOVER_AFTER;
        from == self.negotiated || self.source.is_none_or(vacant)
    }

    /// Notes a valid packet from a sender that was admitted.
    pub fn confirm(&mut self, now: Instant, from: SocketAddr) {
        let straggles = |(former, heard)| former == from && now - heard <= TAKEOVER_AFTER;
        if from == self.negotiated || !self.former.is_some_and(straggles) {
            self.source = Some((from, now));
        }
    }

    pub fn peer(&self) -> SocketAddr {
        self.source.map_or(self.negotiated, |(source, _)| source)
    }
}
