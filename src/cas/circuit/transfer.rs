//! What a call taker sends on an answered call: a hook flash and DTMF, which ask for a transfer.

use std::time::{Duration, Instant};

use super::{Circuit, Event, State};
use crate::cas::{Action, Dtmf, Step, Trace};
use crate::dsp::dtmf::Key;

/// How long after a flash the far end is given to attach its DTMF receiver.
const RECEIVER_DELAY: Duration = Duration::from_millis(500);

impl Circuit {
    /// Flashes the hook on an incoming call that is answered.
    pub fn flash(&mut self, now: Instant) {
        if self.state == State::Answered && !self.originating {
            let length = self.settings.flash_length;
            self.dtmf_from = Some(now + self.settings.wink_delay + length + RECEIVER_DELAY);
            self.actions.push_back(Action::Pulse(length));
            self.trace(Trace::Sent(Step::Flash(length)));
        }
    }

    /// Keys a digit on an answered call, after any flash and any digits before it.
    pub fn send_dtmf(&mut self, now: Instant, key: Key) {
        if self.state == State::Answered {
            let lead =
                self.dtmf_from.map_or(Duration::ZERO, |from| from.saturating_duration_since(now));
            self.actions.push_back(Action::SendDtmf { lead, key });
            self.trace(Trace::Sent(Step::Dtmf(key)));
        }
    }

    pub(super) fn handle_flash(&mut self) {
        if self.state == State::Answered && self.originating && self.settings.expects_flashes() {
            self.listen_for_dtmf(Dtmf::AfterFlash);
            self.events.push_back(Event::Flash);
        }
    }

    pub(super) fn handle_dtmf(&mut self, key: Key) {
        if self.state == State::Answered {
            self.trace(Trace::Received(Step::Dtmf(key)));
            self.events.push_back(Event::Dtmf(key));
        }
    }

    pub(super) fn listen_for_dtmf(&mut self, occasion: Dtmf) {
        if self.settings.dtmf == occasion {
            self.actions.push_back(Action::ListenForDtmf);
        }
    }
}
