//! The end that seizes the trunk and sends the address.

use std::time::{Duration, Instant};

use super::{Circuit, Event, State};
use crate::cas::{Action, Address, AniRequest, Dtmf, Format, Hook, Step, Trace};
use crate::dsp::mf::Signals;

/// How long past its expected end the line may take to report a string sent.
const SENDING_MARGIN: Duration = Duration::from_secs(3);

impl Circuit {
    /// Starts a call. Returns `false`, and does nothing, unless the circuit is available.
    pub fn seize(&mut self, now: Instant, address: Address) -> bool {
        if !self.is_available() {
            return false;
        }
        self.outgoing = address;
        self.originating = true;
        self.early_wink = false;
        self.set_hook(Hook::Off, Step::Seizure);
        self.wait(State::AwaitingWink, now, self.settings.wink_timeout);
        true
    }

    pub(super) fn handle_wink(&mut self, now: Instant) {
        let asks_for_ani = self.settings.ani_request == AniRequest::Wink;
        match self.state {
            State::AwaitingWink => {
                let (first, _) = self.outgoing.emit(&self.settings);
                self.send(State::SendingFirst, now, self.settings.kp_delay, first);
            }
            State::Testing => self.pass_test(now),
            State::SendingFirst => self.early_wink = asks_for_ani,
            State::AwaitingAniRequest if asks_for_ani => self.send_ani(now),
            // Nothing depends on Feature Group D's acknowledgement, so it may come at any time.
            _ => {}
        }
    }

    pub(super) fn handle_mf_sent(&mut self, now: Instant) {
        match (self.state, self.settings.format) {
            (State::SendingFirst, Format::Cama) if self.far == Hook::Off || self.early_wink => {
                self.send_ani(now);
            }
            (State::SendingFirst, Format::Cama) => {
                self.wait(State::AwaitingAniRequest, now, self.settings.ani_request_timeout);
            }
            (State::SendingFirst, _) => self.send_second(now, Duration::ZERO),
            (State::SendingSecond, _) => self.addressed(now),
            _ => {}
        }
    }

    pub(super) fn send_ani(&mut self, now: Instant) {
        self.send_second(now, self.settings.kp_delay);
    }

    pub(super) fn answered(&mut self) {
        self.listen_for_dtmf(Dtmf::Always);
        self.settle(State::Answered);
        self.events.push_back(Event::Answered);
    }

    fn addressed(&mut self, now: Instant) {
        self.events.push_back(Event::Addressed);
        match self.far {
            Hook::Off => self.answered(),
            Hook::On => self.wait(State::AwaitingAnswer, now, self.settings.assume_answer_after),
        }
    }

    fn send_second(&mut self, now: Instant, lead: Duration) {
        match self.outgoing.emit(&self.settings) {
            (_, Some(second)) => self.send(State::SendingSecond, now, lead, second),
            (_, None) => self.addressed(now),
        }
    }

    fn send(&mut self, state: State, now: Instant, lead: Duration, signals: Signals) {
        let timing = self.settings.timing();
        let length = timing.kp + (timing.digit + timing.gap) * signals.as_slice().len() as u32;
        self.actions.push_back(Action::SendMf { lead, signals, timing });
        self.trace(Trace::Sent(Step::Mf(signals)));
        self.wait(state, now, lead + length + SENDING_MARGIN);
    }
}
