//! A span without a card: one dynamic-span message in each datagram.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::span::count;
use crate::{Alarm, Block, Counters, Span, dynamic};

#[cfg(test)]
mod tests;

const SAMPLES: usize = 80;
const PERIOD: Duration = Duration::from_millis(10);
const RED_AFTER: Duration = Duration::from_secs(1);
/// The most that is sent late, in a burst, after a stall.
const MAX_CATCH_UP: Duration = Duration::from_secs(1);
/// A longer pause between two looks at the socket is our own stall. The peer may have shared it, so
/// it is no evidence against the line.
const MAX_PAUSE: Duration = Duration::from_millis(100);
/// Datagrams discarded in one call, so that a flood cannot hold up sending.
const MAX_DISCARDS: usize = 64;
const SOCKET_BUFFER: usize = 4 << 20;

/// A T1 or E1 over UDP. It is in red alarm until it first hears its peer.
#[derive(Debug)]
pub struct UdpSpan {
    socket: UdpSocket,
    peer: SocketAddr,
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

impl UdpSpan {
    /// Sends from `socket` to `peer`, and accepts only what `peer` sends with as many channels.
    pub fn new(socket: UdpSocket, peer: SocketAddr, channels: usize) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // The system may grant less, which only shortens the stall that the span rides out.
        let _ = SockRef::from(&socket).set_recv_buffer_size(SOCKET_BUFFER);
        let _ = SockRef::from(&socket).set_send_buffer_size(SOCKET_BUFFER);
        Ok(Self {
            socket,
            peer,
            channels,
            due: None,
            next_sent: 0,
            next_expected: None,
            looked: Instant::now(),
            silence: Duration::ZERO,
            alarm: Some(Alarm::Red),
            counters: Counters::default(),
        })
    }

    fn accept(&mut self, from: SocketAddr, message: &[u8], block: &mut Block) -> bool {
        if (from.ip(), from.port()) != (self.peer.ip(), self.peer.port()) {
            return false;
        }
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

impl Span for UdpSpan {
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
        *due += PERIOD;
        SAMPLES
    }

    fn receive(&mut self, block: &mut Block) -> bool {
        let now = Instant::now();
        let pause = now - std::mem::replace(&mut self.looked, now);
        // The spare octet shows up a datagram that is too long.
        let mut buffer = [0; dynamic::MAX_LEN + 1];
        for _ in 0..MAX_DISCARDS {
            match self.socket.recv_from(&mut buffer) {
                Ok((length, from)) if self.accept(from, &buffer[..length], block) => return true,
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
        // The socket is not connected, so a peer that is not listening yet causes no error.
        match self.socket.send_to(message, self.peer) {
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
