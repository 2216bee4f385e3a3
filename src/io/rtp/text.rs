//! Real-time text on its socket, joined to a TTY and driven by the audio thread.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Socket;
use crate::dsp::g711::Law;
use crate::media::Party;
use crate::media::srtp::Context;
use crate::media::text::{MAX_PACKET, Receiver, Sender, Settings, Tty};
use crate::sip::sdp::TextParams;

/// How often the socket is read, and the most datagrams taken each time.
const READ_INTERVAL: Duration = Duration::from_millis(20);
const MAX_READS: usize = 16;
/// How long a sender must be quiet before one that was not negotiated may take its place.
const TAKEOVER_AFTER: Duration = Duration::from_secs(2);

pub struct TextLeg {
    socket: Socket,
    params: TextParams,
    srtp: Option<Context>,
    sender: Sender,
    receiver: Receiver,
    pub tty: Tty,
    /// Who is being listened to, and when they were last heard.
    source: Option<(SocketAddr, Instant)>,
    last_read: Option<Instant>,
}

impl TextLeg {
    pub fn new(socket: Socket, law: Law, params: TextParams, settings: &Settings) -> Self {
        Self {
            socket,
            params,
            srtp: params.srtp.map(Context::new),
            sender: Sender::new(fastrand::u64(..)),
            receiver: Receiver::default(),
            tty: Tty::new(law, settings),
            source: None,
            last_read: None,
        }
    }

    pub fn update(&mut self, params: TextParams) {
        if params.srtp != self.params.srtp {
            self.srtp = params.srtp.map(Context::new);
        }
        self.params = params;
    }

    /// Reads the trunk's tones, and sends the text that is due.
    pub fn hear(&mut self, now: Instant, octets: &[u8]) {
        self.tty.hear(now, octets);
        while let Some(character) = self.tty.read() {
            self.sender.push(character);
        }
        let mut packet = [0; 256];
        let Some(len) = self.sender.poll_transmit(now, &self.params, &mut packet) else { return };
        let len = self.srtp.as_mut().map_or(Some(len), |srtp| srtp.protect_rtp(&mut packet, len));
        let remote = self.params.remote;
        // The unspecified address means hold in SDP, but this host to the kernel.
        if let Some(len) = len
            && self.socket.allows(remote.ip())
            && !canonical(remote).ip().is_unspecified()
        {
            // A packet that the kernel refuses is one more loss for redundancy to repair.
            let _ = self.socket.udp.send_to(&packet[..len], remote);
        }
    }

    /// Queues the text that has arrived. Unlike audio, it is never too old to be worth sending.
    pub fn read(&mut self, now: Instant) {
        if self.last_read.is_some_and(|last| now - last < READ_INTERVAL) {
            return;
        }
        self.last_read = Some(now);
        // One octet over, so that a datagram that was cut short is seen to be too long.
        let mut datagram = [0; MAX_PACKET + 1];
        for _ in 0..MAX_READS {
            let Ok((len, from)) = self.socket.udp.recv_from(&mut datagram) else { break };
            let (from, packet) = (canonical(from), &mut datagram[..len]);
            if self.listens_to(now, from)
                && let Some(len) =
                    self.srtp.as_mut().map_or(Some(len), |srtp| srtp.unprotect_rtp(packet))
                && self
                    .receiver
                    .handle_packet(now, &self.params, &packet[..len], |c| self.tty.write(c))
            {
                self.source = Some((from, now));
            }
        }
        self.receiver.handle_timeout(now, |c| self.tty.write(c));
    }

    /// As for audio: any allowed sender is heard when nobody else is, and the negotiated one always.
    fn listens_to(&self, now: Instant, from: SocketAddr) -> bool {
        let vacant = |(source, heard)| source == from || now - heard > TAKEOVER_AFTER;
        self.socket.allows(from.ip())
            && (from == canonical(self.params.remote) || self.source.is_none_or(vacant))
    }
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}
