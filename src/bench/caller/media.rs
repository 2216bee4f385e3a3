//! A call's audio and text: opening them, and what is said and heard.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;

use super::handset::{Controls, Handset};
use super::offer::Offers;
use super::{Call, Caller};
use crate::bench::audio::{Heard, Probe, Role};
use crate::call::audio::Ports;
use crate::dsp::g711::Law;
use crate::sip::SessionId;
use crate::sip::sdp::{Codec, Negotiated};

impl Caller {
    pub(super) fn open_media(&mut self) -> io::Result<Call> {
        let port = self.ports.open(self.gateway.ip())?;
        let text_socket = Arc::new(UdpSocket::bind((self.local, 0))?);
        text_socket.set_nonblocking(true)?;
        let offers = Offers::new(port.address(), text_socket.local_addr()?.port());
        Ok(Call { port, text_socket, offers, joint: None })
    }

    /// What the caller has heard so far.
    pub fn heard(&self, session: SessionId) -> Heard {
        self.notes.get(&session).map(|notes| notes.meter.read()).unwrap_or_default()
    }

    /// The streams of the latest answer.
    pub fn agreed(&self, session: SessionId) -> Negotiated {
        self.notes.get(&session).map(|notes| notes.agreed).unwrap_or_default()
    }

    /// Sends real-time text, as soon as there is a stream for it.
    pub fn type_text(&mut self, session: SessionId, text: &str) {
        self.with_handset(session, |handset| handset.typed += text);
    }

    /// All the real-time text received so far.
    pub fn text_read(&self, session: SessionId) -> String {
        self.with_handset(session, |handset| handset.read.replace('\u{2028}', "\n"))
    }

    /// Speaks these samples from the answer on, in place of the probe's signal.
    pub fn play(&mut self, session: SessionId, samples: Vec<i16>) {
        self.with_handset(session, |handset| handset.playing = Some(samples.into_iter()));
    }

    pub fn record(&mut self, session: SessionId) {
        self.with_handset(session, |handset| handset.recording = Some(Vec::new()));
    }

    pub fn take_recording(&mut self, session: SessionId) -> Vec<i16> {
        self.with_handset(session, |handset| handset.recording.take().unwrap_or_default())
    }

    pub(super) fn with_handset<T: Default>(
        &self,
        session: SessionId,
        act: impl FnOnce(&mut Controls) -> T,
    ) -> T {
        self.notes.get(&session).map(|notes| act(&mut notes.handset.lock())).unwrap_or_default()
    }

    pub(super) fn connect(&mut self, session: SessionId, role: Role, agreed: Negotiated) {
        let Some((call, notes)) = self.calls.get_mut(&session).zip(self.notes.get_mut(&session))
        else {
            return;
        };
        (notes.agreed, notes.handset.lock().text) = (agreed, agreed.text);
        // The port's own text would pass through Baudot, so the handset carries it.
        let audio = Negotiated { text: None, ..agreed };
        call.port.update(audio);
        call.joint.get_or_insert_with(|| {
            let is_a_law = agreed.audio.is_some_and(|audio| audio.format.codec == Codec::Pcma);
            let law = if is_a_law { Law::A } else { Law::Mu };
            let probe;
            (probe, notes.meter) = Probe::new(role, law, fastrand::u64(..));
            let (shared, socket) = (notes.handset.clone(), call.text_socket.clone());
            let handset = Handset::new(law, probe, shared, socket, self.allow.clone());
            self.bridge.join(call.port.party(law, audio), Box::new(handset))
        });
    }
}
