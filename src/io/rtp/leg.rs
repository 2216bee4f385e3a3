//! A `Stream` on its sockets, driven by the audio thread.

use std::hint::black_box;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use esgw_hardware::cpu;

use super::Socket;
use crate::dsp::g711::Law;
use crate::media::{Latch, MAX_PACKET, NtpTime, Params, Party, Setup, Stats, Stream, is_rtcp};

/// The most datagrams read at once, so that a flood cannot hold the audio thread.
const MAX_READS: usize = 64;
const MAX_RTCP_READS: usize = 4;
/// The most stale datagrams thrown away at once: more than a default socket buffer holds.
const MAX_STALE: usize = 1024;
/// Samples to play after a packet before looking for the next, unless one is sent or audio runs short.
const READ_INTERVAL: usize = 240;
/// Samples between looks at the RTCP port, and between reads that go on until the RTP port is empty.
const RTCP_READ_INTERVAL: usize = 1600;
/// Samples between reports: 5 s on average, and half that before the first (RFC 3550 6.2).
const REPORT_INTERVAL: std::ops::Range<usize> = 20_000..60_000;
/// What queued while the leg was off a timeslot for this long is stale.
const STALE_AFTER: Duration = Duration::from_secs(1);
/// Commands that can wait for the audio thread.
const MAX_COMMANDS: usize = 64;

enum Command {
    Update(Box<Setup>),
    Dtmf(char),
}

impl Socket {
    /// `seed` chooses the SSRC and where the numbering starts.
    pub fn into_leg(self, span_law: Law, params: Params, seed: u64) -> (Leg, Control) {
        let (producer, commands) = rtrb::RingBuffer::new(MAX_COMMANDS);
        let (spent, consumer) = rtrb::RingBuffer::new(MAX_COMMANDS);
        let shared = Arc::new(Shared::default());
        let mut rng = fastrand::Rng::with_seed(seed);
        let leg = Leg {
            socket: self,
            stream: Stream::new(span_law, params, rng.u64(..)),
            commands,
            spent,
            shared: Arc::clone(&shared),
            latch: Latch::new(canonical(params.remote)),
            rtcp_source: None,
            last_spoke: None,
            has_sent: false,
            until_read: 0,
            usual_depth: None,
            until_rtcp_read: 0,
            until_report: rng.usize(REPORT_INTERVAL) / 2,
            rng,
        };
        (leg, Control { commands: producer, spent: consumer, latest: params, shared })
    }

    /// Returns whether the packet went.
    fn transmit(&self, udp: &UdpSocket, packet: &[u8], to: SocketAddr) -> bool {
        // The unspecified address means hold in SDP, but this host to the kernel.
        self.allows(to.ip()) && !to.ip().is_unspecified() && udp.send_to(packet, to).is_ok()
    }
}

/// The audio side of a call's RTP. A steady stream costs one read and one write for each packet.
pub struct Leg {
    socket: Socket,
    stream: Stream,
    commands: rtrb::Consumer<Command>,
    /// Carries replaced state away, so that the audio thread does not free it.
    spent: rtrb::Producer<Box<Setup>>,
    shared: Arc<Shared>,
    latch: Latch,
    rtcp_source: Option<SocketAddr>,
    last_spoke: Option<Instant>,
    /// A read just after a write finds the kernel's side of the socket in the cache.
    has_sent: bool,
    until_read: usize,
    /// The jitter buffer's depth when the socket was last emptied of audio.
    usual_depth: Option<u32>,
    until_rtcp_read: usize,
    until_report: usize,
    rng: fastrand::Rng,
}

impl Party for Leg {
    fn hear(&mut self, _now: Instant, octets: &[u8]) {
        self.obey();
        let (to, socket) = (self.destination(), &self.socket);
        self.stream.record(octets, |packet| {
            self.has_sent = true;
            socket.transmit(&socket.udp, packet, to)
        });
        if is_due(&mut self.until_rtcp_read, octets.len()) {
            self.until_rtcp_read = RTCP_READ_INTERVAL;
            self.read_rtcp();
            self.usual_depth = None;
        }
        if is_due(&mut self.until_report, octets.len()) {
            self.until_report = self.rng.usize(REPORT_INTERVAL);
            self.report(false);
        }
        self.shared.publish(self.stream.stats());
    }

    fn speak(&mut self, now: Instant, octets: &mut [u8]) {
        self.obey();
        if self.last_spoke.replace(now).is_none_or(|last| now - last > STALE_AFTER) {
            self.discard_queue();
        }
        if std::mem::take(&mut self.has_sent)
            || self.until_read == 0
            || !self.stream.can_play(octets.len())
        {
            self.read(now);
        }
        self.until_read = self.until_read.saturating_sub(octets.len());
        self.stream.play(octets);
    }

    fn prefetch(&self) {
        // Looking at a ring fetches the one line of it that an idle turn reads.
        black_box(self.commands.is_empty());
        cpu::prefetch(&*self.shared);
        cpu::prefetch(&*self.socket.udp);
        self.stream.prefetch();
    }
}

impl Drop for Leg {
    fn drop(&mut self) {
        if self.stream.stats().sent > 0 {
            self.report(true);
        }
    }
}

impl Leg {
    fn obey(&mut self) {
        while let Ok(command) = self.commands.pop() {
            match command {
                Command::Dtmf(symbol) => self.stream.send_dtmf(symbol),
                Command::Update(mut setup) => {
                    let rtcp = self.stream.params().rtcp;
                    self.stream.update(&mut setup);
                    self.latch.renegotiate(canonical(self.stream.params().remote));
                    self.rtcp_source.take_if(|_| rtcp != self.stream.params().rtcp);
                    self.spent.push(setup).ok();
                }
            }
        }
    }

    fn destination(&self) -> SocketAddr {
        if self.socket.latch { self.latch.peer() } else { canonical(self.stream.params().remote) }
    }

    fn discard_queue(&self) {
        for _ in 0..MAX_STALE {
            if self.socket.udp.recv_from(&mut [0; 1]).is_err() {
                break;
            }
        }
    }

    fn read(&mut self, now: Instant) {
        // One octet over, so that a datagram that was cut short is seen to be too long.
        let mut buffer = [0; MAX_PACKET + 1];
        let (before, mut has_strangers) = (self.stream.depth(), false);
        for _ in 0..MAX_READS {
            let Ok((len, from)) = self.socket.udp.recv_from(&mut buffer) else {
                self.usual_depth =
                    Some(self.stream.depth()).filter(|&depth| depth > before && !has_strangers);
                return;
            };
            let (datagram, from) = (&mut buffer[..len], canonical(from));
            if !self.socket.allows(from.ip()) || !self.latch.admits(now, from) {
                self.stream.refuse();
                (has_strangers, self.usual_depth) = (true, None);
            } else if is_rtcp(datagram) {
                self.stream.handle_rtcp(wall_clock(), datagram);
            } else if self.stream.handle_packet(datagram) {
                self.latch.confirm(now, from);
                self.until_read = READ_INTERVAL;
                // A stream that keeps time has no second packet waiting.
                if self.stream.depth() > before && self.usual_depth == Some(self.stream.depth()) {
                    return;
                }
            }
        }
        self.until_read = 0;
    }

    /// RTCP is taken only from the host that the audio comes from, or the one that SDP names for it.
    fn read_rtcp(&mut self) {
        let mut buffer = [0; MAX_PACKET];
        let hosts = [self.latch.peer().ip(), canonical(self.stream.params().rtcp).ip()];
        for _ in 0..MAX_RTCP_READS {
            let Ok((len, from)) = self.socket.rtcp.recv_from(&mut buffer) else { return };
            let from = canonical(from);
            if self.socket.allows(from.ip())
                && hosts.contains(&from.ip())
                && self.stream.handle_rtcp(wall_clock(), &mut buffer[..len])
                && self.socket.latch
            {
                self.rtcp_source = Some(from);
            }
        }
    }

    fn report(&mut self, bye: bool) {
        let Params { remote, rtcp, .. } = *self.stream.params();
        let (udp, to) = if rtcp == remote {
            (&self.socket.udp, self.destination())
        } else {
            (&self.socket.rtcp, self.rtcp_source.unwrap_or(canonical(rtcp)))
        };
        if let Some(packet) = self.stream.report(wall_clock(), bye, &mut [0; 128]) {
            self.socket.transmit(udp, packet, to);
        }
    }
}

fn is_due(countdown: &mut usize, elapsed: usize) -> bool {
    *countdown = countdown.saturating_sub(elapsed);
    *countdown == 0
}

fn wall_clock() -> NtpTime {
    NtpTime::from_unix(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// The signalling side of a call's RTP.
pub struct Control {
    commands: rtrb::Producer<Command>,
    spent: rtrb::Consumer<Box<Setup>>,
    latest: Params,
    shared: Arc<Shared>,
}

impl Control {
    /// Passes on a new offer and answer. Returns false if too many are waiting, which takes a leg
    /// that no timeslot is driving.
    pub fn update(&mut self, params: Params) -> bool {
        while self.spent.pop().is_ok() {}
        if params != self.latest
            && self.commands.push(Command::Update(Box::new(Setup::new(params)))).is_ok()
        {
            self.latest = params;
        }
        params == self.latest
    }

    /// Sends a digit, or `!` for a flash. Digits never take the room that an update needs.
    pub fn send_dtmf(&mut self, symbol: char) {
        if self.commands.slots() > MAX_COMMANDS / 2 {
            self.commands.push(Command::Dtmf(symbol)).ok();
        }
    }

    /// The totals so far; they outlive the leg.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        for (field, shared) in fields(&mut stats).into_iter().zip(&self.shared.0) {
            *field = shared.load(Relaxed);
        }
        stats
    }
}

#[derive(Default)]
struct Shared([AtomicU64; 12]);

impl Shared {
    fn publish(&self, mut stats: Stats) {
        for (field, shared) in fields(&mut stats).into_iter().zip(&self.0) {
            shared.store(*field, Relaxed);
        }
    }
}

fn fields(stats: &mut Stats) -> [&mut u64; 12] {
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
        jitter_ms,
        refused,
        unsent,
    } = stats;
    [
        sent,
        received,
        lost,
        discarded,
        ignored,
        relocks,
        missing_ms,
        shed_ms,
        buffered_ms,
        jitter_ms,
        refused,
        unsent,
    ]
}
