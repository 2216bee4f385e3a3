//! What went over the wire lately, kept in memory until somebody asks for it.

mod call;
mod pcapng;
pub mod recording;
mod stream;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;
use jiff::Timestamp;
use serde::Deserialize;

pub use self::call::{Call, Circuit, Loan};
pub use self::pcapng::pcapng;
pub use self::stream::StreamTap;
use crate::base::{Slot, lock};
use crate::sip::{Flow, Transport};

/// The BSN, FSN and length indicator of a signal unit, which are all that a FISU has.
const MTP2_HEADER: usize = 3;

/// `[trace]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Megabytes of recent signalling to keep in memory. 0 keeps none.
    pub buffer: u8,
}

impl Default for Settings {
    fn default() -> Self {
        Self { buffer: 8 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    Received,
    Sent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ends {
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

/// A protocol, and where it was spoken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Path {
    Sip(Transport, Ends),
    Mtp2(Slot),
    M3ua { ends: Ends, is_sctp: bool },
    E2(Ends),
}

/// One whole message.
#[derive(Clone, Debug)]
pub struct Packet {
    pub time: Timestamp,
    pub path: Path,
    pub direction: Direction,
    pub octets: Bytes,
}

impl Packet {
    fn cost(&self) -> usize {
        size_of::<Self>() + self.octets.len()
    }
}

/// A handle on a ring of recent messages. The default keeps nothing.
#[derive(Clone, Debug, Default)]
pub struct Tap(Option<Arc<Mutex<Ring>>>);

#[derive(Debug)]
struct Ring {
    packets: VecDeque<Packet>,
    used: usize,
    limit: usize,
}

impl Tap {
    pub fn new(settings: &Settings) -> Self {
        let limit = usize::from(settings.buffer) << 20;
        let ring = Ring { packets: VecDeque::new(), used: 0, limit };
        Self((limit > 0).then(|| Arc::new(Mutex::new(ring))))
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    pub fn sip(&self, direction: Direction, flow: Flow, message: &[u8]) {
        if self.is_on() {
            let ends = Ends { local: flow.local, remote: flow.remote };
            self.keep(Path::Sip(flow.transport, ends), direction, mask_keys(message).into());
        }
    }

    /// Passes over FISUs.
    pub fn mtp2(&self, direction: Direction, link: Slot, unit: &[u8]) {
        if self.is_on() && unit.len() > MTP2_HEADER {
            self.keep(Path::Mtp2(link), direction, Bytes::copy_from_slice(unit));
        }
    }

    /// Everything kept from `start` on, oldest first.
    pub fn since(&self, start: Timestamp) -> Vec<Packet> {
        let Some(ring) = self.ring() else { return Vec::new() };
        ring.packets.iter().filter(|packet| packet.time >= start).cloned().collect()
    }

    fn keep(&self, path: Path, direction: Direction, octets: Bytes) {
        let Some(mut ring) = self.ring() else { return };
        let packet = Packet { time: Timestamp::now(), path, direction, octets };
        ring.used += packet.cost();
        ring.packets.push_back(packet);
        while ring.used > ring.limit
            && let Some(oldest) = ring.packets.pop_front()
        {
            ring.used -= oldest.cost();
        }
    }

    fn ring(&self) -> Option<MutexGuard<'_, Ring>> {
        self.0.as_deref().map(lock)
    }
}

/// Overwrites SDES keys in place, so that Content-Length stays true.
fn mask_keys(message: &[u8]) -> Vec<u8> {
    const METHOD: &[u8] = b"inline:";
    let (mut masked, mut is_key) = (message.to_vec(), false);
    for (index, octet) in masked.iter_mut().enumerate() {
        is_key &= !b"|;\r\n".contains(octet);
        if is_key && (octet.is_ascii_alphanumeric() || b"+/".contains(octet)) {
            *octet = b'X';
        } else if *octet == b':' {
            let start = (index + 1).saturating_sub(METHOD.len());
            is_key |= message[start..=index].eq_ignore_ascii_case(METHOD);
        }
    }
    masked
}
