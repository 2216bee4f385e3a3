//! The tones that one timeslot sends and listens for.

use std::time::Duration;

use esgw_hardware::Block;

use super::Event;
use crate::base::Timeslot;
use crate::cas::Input;
use crate::dsp::continuity::{Continuity, Tester};
use crate::dsp::g711::Law;
use crate::dsp::mf::{Receiver, Sender, Signals, Timing};
use crate::dsp::{self, dtmf};

pub struct Tones {
    timeslot: Timeslot,
    law: Law,
    sender: Option<Sender>,
    /// Samples of silence still due before a sender starts.
    lead: usize,
    receiver: Option<Receiver>,
    dtmf_sender: dtmf::Sender,
    dtmf_receiver: Option<dtmf::Receiver>,
    tester: Tester,
}

impl Tones {
    pub fn new(timeslot: Timeslot, law: Law) -> Self {
        Self {
            timeslot,
            law,
            sender: None,
            lead: 0,
            receiver: None,
            dtmf_sender: dtmf::Sender::default(),
            dtmf_receiver: None,
            tester: Tester::new(),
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

    /// Ends all but a continuity check.
    pub fn stop(&mut self) {
        (self.sender, self.receiver, self.dtmf_receiver) = (None, None, None);
        self.dtmf_sender.clear();
    }

    pub fn set_continuity(&mut self, mode: Continuity) {
        self.tester.set(mode);
    }

    pub fn is_busy(&self) -> bool {
        self.mutes() || self.dtmf_sender.is_sending() || self.dtmf_receiver.is_some()
    }

    /// The caller must not hear the digits, and the caller's voice must not corrupt them.
    pub fn mutes(&self) -> bool {
        self.sender.is_some() || self.receiver.is_some() || self.tester.is_on()
    }

    pub fn receive(&mut self, octets: &[u8], emit: &mut impl FnMut(Event)) {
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
    }

    /// Writes over as much of `octets` as there are tones for.
    pub fn transmit(&mut self, octets: &mut [u8], emit: &mut impl FnMut(Event)) {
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
}
