//! The end that winks and receives the address.

use std::time::{Duration, Instant};

use super::{Circuit, Event, State};
use crate::base::Digits;
use crate::cas::address::Collector;
use crate::cas::{Action, Address, AniRequest, Format, Hook, Step, Trace};
use crate::dsp::mf::Signal;

/// A backstop for an offered call that the layer above neither answers nor releases.
const OFFER_LIMIT: Duration = Duration::from_secs(600);

impl Circuit {
    /// Answers an incoming call. A CAMA trunk that is already off-hook has nothing to send.
    pub fn answer(&mut self, _now: Instant) {
        if self.state == State::Offered {
            self.set_hook(Hook::Off, Step::OffHook);
            self.settle(State::Answered);
        }
    }

    pub(super) fn handle_seizure(&mut self, now: Instant) {
        self.originating = false;
        self.trace(Trace::Received(Step::Seizure));
        self.actions.push_back(Action::ListenForMf);
        self.wink();
        self.collect(State::ReceivingFirst, now);
    }

    pub(super) fn handle_mf_heard(&mut self, now: Instant, signal: Signal) {
        if !matches!(self.state, State::ReceivingFirst | State::ReceivingSecond) {
            return;
        }
        let Some((digits, string)) = self.collector.push(signal) else {
            if !self.collector.is_exhausted() {
                self.wait(self.state, now, self.settings.digit_timeout);
            }
            return;
        };
        self.trace(Trace::Received(Step::Mf(string)));
        if self.state == State::ReceivingSecond {
            if self.settings.format == Format::FeatureGroupD {
                self.wink();
            }
            return self.offer(now, digits);
        }
        self.first_received = digits;
        match (self.settings.format, self.settings.ani_request) {
            (Format::Cama, AniRequest::OffHook) => self.set_hook(Hook::Off, Step::OffHook),
            (Format::Cama, AniRequest::Wink) => self.wink(),
            (Format::FeatureGroupD, _) => {}
            (Format::Enhanced20, _) if signal != Signal::Stp => {}
            (Format::Enhanced10 | Format::Enhanced20 | Format::Npd, _) => {
                return self.offer(now, Digits::default());
            }
        }
        self.collect(State::ReceivingSecond, now);
    }

    pub(super) fn digits_overdue(&mut self, now: Instant) {
        match (self.state, self.settings.format) {
            // A call without its ANI or its key still goes through.
            (State::ReceivingSecond, Format::Cama | Format::Enhanced20) => {
                self.offer(now, Digits::default())
            }
            _ => self.clear(now),
        }
    }

    fn collect(&mut self, state: State, now: Instant) {
        self.collector = Collector::default();
        self.wait(state, now, self.settings.digit_timeout);
    }

    pub(super) fn wink(&mut self) {
        self.actions.push_back(Action::Pulse(self.settings.wink_length));
        self.trace(Trace::Sent(Step::Wink(self.settings.wink_length)));
    }

    fn offer(&mut self, now: Instant, second: Digits) {
        self.actions.push_back(Action::StopTones);
        let address = Address::parse(&self.settings, self.first_received, second);
        self.events.push_back(Event::Incoming(address));
        self.wait(State::Offered, now, OFFER_LIMIT);
    }
}
