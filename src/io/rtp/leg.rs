//! A `Stream` on its socket, driven by the audio thread.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::Socket;
use crate::dsp::g711::Law;
use crate::media::{MAX_PACKET, Params, Party, Stats, Stream};

/// The most datagrams read for one block, so that a flood cannot hold the audio thread.
const MAX_READS: usize = 64;
/// The most stale datagrams thrown away at once: more than a default socket buffer holds.
const MAX_STALE: usize = 1024;
/// Samples to play after a packet before looking for the next, unless audio runs short.
const READ_INTERVAL: usize = 160;
/// What queued while the leg was off a timeslot for this long is stale.
const STALE_AFTER: Duration = Duration::from_secs(1);
/// How long a sender must be quiet before one that was not negotiated may take its place.
const TAKEOVER_AFTER: Duration = Duration::from_secs(2);
/// Updates that can wait for the audio thread.
const MAX_UPDATES: usize = 32;

impl Socket {
    /// `seed` chooses the SSRC and where the numbering starts.
    pub fn into_leg(self, span_law: Law, params: Params, seed: u64) -> (Leg, Control) {
        let (producer, updates) = rtrb::RingBuffer::new(MAX_UPDATES);
        let shared = Arc::new(Shared::default());
        let leg = Leg {
            socket: self,
            stream: Stream::new(span_law, params, seed),
            updates,
            shared: Arc::clone(&shared),
            source: None,
            last_spoke: None,
            until_read: 0,
        };
        (leg, Control { updates: producer, latest: params, shared })
    }
}

/// The audio side of a call's RTP. A steady stream costs two reads and one write for each packet.
pub struct Leg {
    socket: Socket,
    stream: Stream,
    updates: rtrb::Consumer<Params>,
    shared: Arc<Shared>,
    /// Who is being listened to, and when they were last heard.
    source: Option<(SocketAddr, Instant)>,
    last_spoke: Option<Instant>,
    until_read: usize,
}

impl Party for Leg {
    fn hear(&mut self, _now: Instant, octets: &[u8]) {
        self.apply_updates();
        let Socket { udp, allow, .. } = &self.socket;
        let remote = self.stream.params().remote;
        self.stream.record(octets, |packet| {
            // The unspecified address means hold in SDP, but this host to the kernel.
            let allowed = allow.contains(remote.ip()) && !canonical(remote).ip().is_unspecified();
            if !allowed || udp.send_to(packet, remote).is_err() {
                self.shared.unsent.fetch_add(1, Relaxed);
            }
        });
        self.shared.publish(self.stream.stats());
    }

    fn speak(&mut self, now: Instant, octets: &mut [u8]) {
        self.apply_updates();
        if self.last_spoke.replace(now).is_none_or(|last| now - last > STALE_AFTER) {
            self.discard_queue();
        }
        if self.until_read == 0 || !self.stream.can_play(octets.len()) {
            self.read(now);
        }
        self.until_read = self.until_read.saturating_sub(octets.len());
        self.stream.play(octets);
        self.shared.publish(self.stream.stats());
    }
}

impl Leg {
    fn apply_updates(&mut self) {
        while let Ok(params) = self.updates.pop() {
            self.stream.update(params);
        }
    }

    fn discard_queue(&self) {
        let mut datagram = [0; MAX_PACKET];
        for _ in 0..MAX_STALE {
            if self.socket.udp.recv_from(&mut datagram).is_err() {
                break;
            }
        }
    }

    fn read(&mut self, now: Instant) {
        // One octet over, so that a datagram that was cut short is seen to be too long.
        let mut datagram = [0; MAX_PACKET + 1];
        for _ in 0..MAX_READS {
            let Ok((len, from)) = self.socket.udp.recv_from(&mut datagram) else { return };
            let from = canonical(from);
            if !self.listens_to(now, from) {
                self.shared.refused.fetch_add(1, Relaxed);
            } else if self.stream.handle_packet(&datagram[..len]) {
                self.source = Some((from, now));
                self.until_read = READ_INTERVAL;
            }
        }
        self.until_read = 0;
    }

    /// Some equipment sends from another port or interface than it names, so any allowed sender
    /// is heard when nobody else is. The negotiated one displaces it at once.
    fn listens_to(&self, now: Instant, from: SocketAddr) -> bool {
        let vacant = |(source, heard)| source == from || now - heard > TAKEOVER_AFTER;
        self.socket.allow.contains(from.ip())
            && (from == canonical(self.stream.params().remote) || self.source.is_none_or(vacant))
    }
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// The signalling side of a call's RTP.
#[derive(Debug)]
pub struct Control {
    updates: rtrb::Producer<Params>,
    latest: Params,
    shared: Arc<Shared>,
}

impl Control {
    /// Passes on a new offer and answer. Returns false if too many are waiting, which takes a leg
    /// that no timeslot is driving.
    pub fn update(&mut self, params: Params) -> bool {
        if params != self.latest && self.updates.push(params).is_ok() {
            self.latest = params;
        }
        params == self.latest
    }

    /// The totals so far; they outlive the leg.
    pub fn stats(&self) -> LegStats {
        let Shared { stream, refused, unsent } = &*self.shared;
        let mut stats = Stats::default();
        for (field, shared) in fields(&mut stats).into_iter().zip(stream) {
            *field = shared.load(Relaxed);
        }
        LegStats { stream: stats, refused: refused.load(Relaxed), unsent: unsent.load(Relaxed) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct LegStats {
    #[serde(flatten)]
    pub stream: Stats,
    /// Datagrams from outside the allowed networks, or from a second sender.
    pub refused: u64,
    /// Packets among `sent` whose address was not allowed, or that the kernel did not take.
    pub unsent: u64,
}

#[derive(Debug, Default)]
struct Shared {
    stream: [AtomicU64; 9],
    refused: AtomicU64,
    unsent: AtomicU64,
}

impl Shared {
    fn publish(&self, mut stats: Stats) {
        for (field, shared) in fields(&mut stats).into_iter().zip(&self.stream) {
            shared.store(*field, Relaxed);
        }
    }
}

fn fields(stats: &mut Stats) -> [&mut u64; 9] {
    let Stats {
        sent,
        received,
        lost,
        discarded,
        ignored,
        relocks,
        missing_ms,
        shed_ms,
        buffered_ms,
    } = stats;
    [sent, received, lost, discarded, ignored, relocks, missing_ms, shed_ms, buffered_ms]
}
