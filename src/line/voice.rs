//! The audio of one timeslot: its party, or tones in the party's place.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use esgw_hardware::Block;

use super::Event;
use super::continuity::{Continuity, Tester};
use crate::base::Timeslot;
use crate::cas::Input;
use crate::dsp::g711::Law;
use crate::dsp::mf::{Receiver, Sender, Signals, Timing};
use crate::dsp::{self, dtmf};
use crate::media::Party;

pub struct Voice {
    timeslot: Timeslot,
    law: Law,
    party: Option<Box<dyn Party>>,
    sender: Option<Sender>,
    /// Samples of silence still due before a sender starts.
    lead: usize,
    receiver: Option<Receiver>,
    dtmf_sender: dtmf::Sender,
    dtmf_receiver: Option<dtmf::Receiver>,
    tester: Tester,
}

impl Voice {
    pub fn new(timeslot: Timeslot, law: Law) -> Self {
        Self {
            timeslot,
            law,
            party: None,
            sender: None,
            lead: 0,
            receiver: None,
            dtmf_sender: dtmf::Sender::default(),
            dtmf_receiver: None,
            tester: Tester::new(),
        }
    }

    pub fn timeslot(&self) -> Timeslot {
        self.timeslot
    }

    pub fn set_party(&mut self, party: Option<Box<dyn Party>>, emit: &mut impl FnMut(Event)) {
        if let Some(old) = std::mem::replace(&mut self.party, party) {
            emit(Event::Detached(old));
        }
    }

    pub fn send_mf(&mut self, lead: Duration, signals: Signals, timing: Timing) {
        self.lead = dsp::samples(lead);
        self.sender = Some(Sender::new(signals, timing));
    }

    pub fn listen_for_mf(&mut self) {
        self.receiver = Some(Receiver::default());
    }

    pub fn send_dtmf(&mut self, lead: Duration, key: dtmf::Key) {
        if !self.dtmf_sender.is_sending() {
            self.lead = dsp::samples(lead);
        }
        self.dtmf_sender.push(key);
    }

    pub fn listen_for_dtmf(&mut self) {
        self.dtmf_receiver.get_or_insert_default();
    }

    pub fn stop_tones(&mut self) {
        (self.sender, self.receiver, self.dtmf_receiver) = (None, None, None);
        self.dtmf_sender.clear();
    }

    pub fn set_continuity(&mut self, mode: Continuity) {
        self.tester.set(mode);
    }

    pub fn receive(&mut self, now: Instant, octets: &[u8], emit: &mut impl FnMut(Event)) {
        if self.receiver.is_some() || self.dtmf_receiver.is_some() {
            let linear = &mut [0; Block::MAX_SAMPLES][..octets.len()];
            self.law.decode_block(octets, linear);
            let mut report = |input| emit(Event::Cas(self.timeslot, input));
            if let Some(receiver) = &mut self.receiver {
                receiver.process(linear, |signal| report(Input::MfHeard(signal)));
            }
            if let Some(receiver) = &mut self.dtmf_receiver {
                receiver.process(linear, |key| report(Input::DtmfHeard(key)));
            }
        }
        if self.tester.receive(self.law, octets) {
            emit(Event::ToneHeard(self.timeslot));
        }
        if self.is_muted() {
            self.hear_silence(now, octets.len(), emit);
        } else {
            self.with_party(emit, |party| party.hear(now, octets));
        }
    }

    pub fn hear_silence(&mut self, now: Instant, samples: usize, emit: &mut impl FnMut(Event)) {
        let silence = [self.law.silence(); Block::MAX_SAMPLES];
        self.with_party(emit, |party| party.hear(now, &silence[..samples]));
    }

    pub fn transmit(&mut self, now: Instant, octets: &mut [u8], emit: &mut impl FnMut(Event)) {
        // A muted party speaks all the same, so that no stale audio piles up behind the digits.
        self.with_party(emit, |party| party.speak(now, octets));
        if self.is_signalling_only() {
            octets.fill(self.law.silence());
        }
        self.tester.transmit(self.law, octets);

        if self.sender.is_none() && !self.dtmf_sender.is_sending() {
            return;
        }
        let lead = self.lead.min(octets.len());
        self.lead -= lead;
        let octets = &mut octets[lead..];
        if octets.is_empty() {
            return;
        }
        let linear = &mut [0; Block::MAX_SAMPLES][..octets.len()];
        let finished = match &mut self.sender {
            Some(sender) => !sender.fill(linear),
            None => {
                self.dtmf_sender.fill(linear);
                false
            }
        };
        self.law.encode_block(linear, octets);
        if finished {
            self.sender = None;
            emit(Event::Cas(self.timeslot, Input::MfSent));
        }
    }

    /// Only speech may pass through an echo canceller.
    pub fn carries_speech(&mut self, emit: &mut impl FnMut(Event)) -> bool {
        let mut speech = false;
        self.with_party(emit, |party| speech = !party.needs_clear_path());
        speech && !self.is_muted()
    }

    pub fn is_signalling_only(&self) -> bool {
        self.party.is_none() || self.is_muted()
    }

    /// The caller must not hear the digits, and the caller's voice must not corrupt them.
    fn is_muted(&self) -> bool {
        self.sender.is_some() || self.receiver.is_some() || self.tester.is_on()
    }

    fn with_party(&mut self, emit: &mut impl FnMut(Event), work: impl FnOnce(&mut dyn Party)) {
        // A party that has panicked is never called again, so nobody sees its broken state.
        if let Some(party) = &mut self.party
            && catch_unwind(AssertUnwindSafe(|| work(party.as_mut()))).is_err()
        {
            emit(Event::PartyPanicked(self.timeslot));
            self.set_party(None, emit);
        }
    }
}
