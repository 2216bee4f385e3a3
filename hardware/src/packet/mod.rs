//! A span without a card: one dynamic-span message in each UDP datagram or Ethernet frame.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::span::count;
use crate::{Alarm, Block, Counters, Span, dynamic};

mod ethernet;
#[cfg(test)]
mod tests;

pub use ethernet::Mac;

const SAMPLE: Duration = Duration::from_micros(125);
const RED_AFTER: Duration = Duration::from_secs(1);
/// The most that is sent late, in a burst, after a stall.
const MAX_CATCH_UP: Duration = Duration::from_secs(1);
/// A longer pause between two looks at the socket is our own stall. The peer may have shared it, so
/// it is no evidence against the line.
const MAX_PAUSE: Duration = Duration::from_millis(100);
/// Datagrams discarded in one call, so that a flood cannot hold up sending.
const MAX_DISCARDS: usize = 64;
const SOCKET_BUFFER: usize = 4 << 20;

#[derive(Debug)]
enum Wire {
    Udp { socket: UdpSocket, peer: SocketAddr },
    Ethernet(ethernet::Wire),
}

impl Wire {
    /// Samples per channel in each message sent. DAHDI takes only 8.
    fn samples(&self) -> usize {
        match self {
            Self::Udp { .. } => 80,
            Self::Ethernet(_) => 8,
        }
    }

    /// The next message, or `None` if the next packet is not from the peer.
    fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        match self {
            Self::Udp { socket, peer } => {
                let (length, from) = socket.recv_from(buffer)?;
                Ok(((from.ip(), from.port()) == (peer.ip(), peer.port()))
                    .then(|| &buffer[..length]))
            }
            Self::Ethernet(wire) => wire.receive(buffer),
        }
    }

    fn send(&self, message: &[u8]) -> io::Result<usize> {
        match self {
            // The socket is not connected, so a peer that is not listening yet causes no error.
            Self::Udp { socket, peer } => socket.send_to(message, peer),
            Self::Ethernet(wire) => wire.send(message),
        }
    }
}

/// A T1 or E1 over UDP or TDMoE. It is in red alarm until it first hears its peer.
#[derive(Debug)]
pub struct PacketSpan {
    wire: Wire,
    channels: usize,
    /// When the next block is due. The clock starts at the first wait.
    due: Option<Instant>,
    next_sent: u16,
    next_expected: Option<u16>,
    looked: Instant,
    silence: Duration,
    alarm: Option<Alarm>,
    counters: Counters,
}

impl PacketSpan {
    /// Sends from `socket` to `peer`, and accepts only what `peer` sends with as many channels.
    pub fn udp(socket: UdpSocket, peer: SocketAddr, channels: usize) -> io::Result<Self> {
        prepare(&SockRef::from(&socket))?;
        Ok(Self::new(Wire::Udp { socket, peer }, channels))
    }

    /// Exchanges 1 ms frames with the span that has this subaddress at `peer`. It needs `CAP_NET_RAW`.
    pub fn tdmoe(interface: &str, peer: Mac, subaddress: u16, channels: usize) -> io::Result<Self> {
        Ok(Self::new(Wire::Ethernet(ethernet::Wire::open(interface, peer, subaddress)?), channels))
    }

    fn new(wire: Wire, channels: usize) -> Self {
        Self {
            wire,
            channels,
            due: None,
            next_sent: 0,
            next_expected: None,
            looked: Instant::now(),
            silence: Duration::ZERO,
            alarm: Some(Alarm::Red),
            counters: Counters::default(),
        }
    }

    fn accept(&mut self, message: &[u8], block: &mut Block) -> bool {
        let counter = match dynamic::parse(message, block) {
            Ok(counter) if block.channels() == self.channels => counter,
            _ => return false,
        };
        if self.next_expected.replace(counter.wrapping_add(1)).is_some_and(|next| next != counter) {
            count(&mut self.counters.gaps);
        }
        count(&mut self.counters.received);
        self.silence = Duration::ZERO;
        self.alarm = block.yellow().then_some(Alarm::Yellow);
        true
    }

    fn note_silence(&mut self, pause: Duration) {
        self.silence = (self.silence + pause.min(MAX_PAUSE)).min(RED_AFTER);
        if self.silence == RED_AFTER {
            self.alarm = Some(Alarm::Red);
            self.next_expected = None;
        }
    }
}

fn prepare(socket: &socket2::Socket) -> io::Result<()> {
    // The system may grant less, which only shortens the stall that the span rides out.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    socket.set_nonblocking(true)
}

impl Span for PacketSpan {
    fn wait(&mut self, limit: Duration) -> usize {
        let now = Instant::now();
        let due = self.due.get_or_insert(now);
        if now.saturating_duration_since(*due) > MAX_CATCH_UP {
            *due = now;
            count(&mut self.counters.slips);
        }
        let remaining = due.saturating_duration_since(now);
        thread::sleep(remaining.min(limit));
        if remaining > limit {
            return 0;
        }
        *due += SAMPLE * self.wire.samples() as u32;
        self.wire.samples()
    }

    fn receive(&mut self, block: &mut Block) -> bool {
        let now = Instant::now();
        let pause = now - std::mem::replace(&mut self.looked, now);
        // The spare octet shows up a packet that is too long.
        let mut buffer = [0; ethernet::HEADER + dynamic::MAX_LEN + 1];
        for _ in 0..MAX_DISCARDS {
            match self.wire.receive(&mut buffer) {
                Ok(Some(message)) if self.accept(message, block) => return true,
                Ok(_) => count(&mut self.counters.rejected),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(_) => count(&mut self.counters.io_errors),
            }
        }
        self.note_silence(pause);
        false
    }

    fn send(&mut self, block: &Block) {
        let mut buffer = [0; dynamic::MAX_LEN];
        let message = if self.alarm == Some(Alarm::Red) {
            let mut block = block.clone();
            block.set_yellow(true);
            dynamic::emit(&block, self.next_sent, &mut buffer)
        } else {
            dynamic::emit(block, self.next_sent, &mut buffer)
        };
        self.next_sent = self.next_sent.wrapping_add(1);
        match self.wire.send(message) {
            Ok(_) => count(&mut self.counters.sent),
            Err(_) => count(&mut self.counters.io_errors),
        }
    }

    fn alarm(&self) -> Option<Alarm> {
        self.alarm
    }

    fn counters(&self) -> Counters {
        self.counters
    }
}
