//! What a caller says, types, hears and reads.

use std::net::UdpSocket;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use esgw_hardware::cpu;

use crate::base::{Networks, lock};
use crate::bench::audio::Probe;
use crate::dsp::g711::Law;
use crate::media::Party;
use crate::media::text::{MAX_PACKET, Receiver, Sender};
use crate::sip::sdp::TextParams;

/// An hour of samples.
const MAX_RECORDING: usize = 3600 * 8000;
const MAX_TEXT: usize = 64 * 1024;
/// The most datagrams of text taken for each block of audio.
const MAX_READS: usize = 16;

/// What the signalling side shares with the audio thread.
#[derive(Default)]
pub struct Controls {
    pub is_answered: bool,
    /// Spoken once from the answer, in place of the probe's signal.
    pub playing: Option<std::vec::IntoIter<i16>>,
    pub recording: Option<Vec<i16>>,
    pub text: Option<TextParams>,
    pub typed: String,
    pub read: String,
}

#[derive(Clone, Default)]
pub struct Shared(Arc<Mutex<Controls>>);

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, Controls> {
        lock(&self.0)
    }
}

pub struct Handset {
    law: Law,
    probe: Probe,
    shared: Shared,
    socket: Arc<UdpSocket>,
    allow: Networks,
    sender: Box<Sender>,
    receiver: Box<Receiver>,
}

impl Handset {
    /// `socket` carries the text, and must not block.
    pub fn new(
        law: Law,
        probe: Probe,
        shared: Shared,
        socket: Arc<UdpSocket>,
        allow: Networks,
    ) -> Self {
        let (sender, receiver) = (Box::new(Sender::new(fastrand::u64(..))), Box::default());
        Self { law, probe, shared, socket, allow, sender, receiver }
    }

    fn exchange_text(&mut self, now: Instant) {
        let Controls { text: Some(params), typed, read, .. } = &mut *self.shared.lock() else {
            return;
        };
        let mut packet = [0; 256];
        typed.drain(..).for_each(|character| self.sender.push(character));
        if let Some(length) = self.sender.poll_transmit(now, params, &mut packet)
            && self.allow.contains(params.remote.ip())
            && !params.remote.ip().is_unspecified()
        {
            // Redundancy repairs a packet that the kernel refuses.
            _ = self.socket.send_to(&packet[..length], params.remote);
        }
        let mut show = |character| read.extend((read.len() < MAX_TEXT).then_some(character));
        let mut packet = [0; MAX_PACKET + 1];
        for _ in 0..MAX_READS {
            let Ok((length, from)) = self.socket.recv_from(&mut packet) else { break };
            if self.allow.contains(from.ip()) {
                self.receiver.handle_packet(now, params, &packet[..length], &mut show);
            }
        }
        self.receiver.handle_timeout(now, show);
    }
}

impl Party for Handset {
    fn hear(&mut self, now: Instant, octets: &[u8]) {
        self.probe.hear(now, octets);
        self.exchange_text(now);
        if let Some(recording) = &mut self.shared.lock().recording
            && recording.len() < MAX_RECORDING
        {
            recording.extend(octets.iter().map(|&octet| self.law.decode(octet)));
        }
    }

    fn speak(&mut self, now: Instant, octets: &mut [u8]) {
        match &mut *self.shared.lock() {
            Controls { playing: None, .. } => self.probe.speak(now, octets),
            Controls { is_answered: false, .. } => octets.fill(self.law.silence()),
            Controls { playing: Some(samples), .. } => {
                octets.fill_with(|| self.law.encode(samples.next().unwrap_or(0)));
            }
        }
    }

    fn prefetch(&self) {
        cpu::prefetch(&*self.shared.0);
        self.probe.prefetch();
    }
}
