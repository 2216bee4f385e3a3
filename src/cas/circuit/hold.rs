//! Called-party hold: only the answering end can release, and it can ring a caller who has left.

use std::time::{Duration, Instant};

use super::{Circuit, Event, State, Timer};
use crate::base::Cause;
use crate::cas::{Action, Dtmf, Hook, Ringback, Step, Trace};
use crate::dsp::mf::{Signal, Timing};

/// A wink and the tone that follows it are one request.
const RINGBACK_SPAN: Duration = Duration::from_secs(3);

impl Circuit {
    /// Whether the caller's hang-up calls for `hold` in place of `release`. An answer that was only
    /// assumed does not count, since the far end would have no way to signal its release.
    pub fn is_held_on_release(&self) -> bool {
        self.settings.called_party_hold
            && self.originating
            && self.state == State::Answered
            && self.far == Hook::Off
    }

    /// The caller has hung up. `Released` follows when the far end releases or the hold runs out,
    /// and at once if the call cannot be held.
    pub fn hold(&mut self, now: Instant) {
        if self.is_held_on_release() {
            self.set_hook(Hook::On, Step::OnHook);
            self.actions.push_back(Action::ListenForMf);
            self.wait(State::Held, now, self.settings.hold_timeout);
        } else if self.has_call() && self.state != State::Held {
            self.abandon(now, Cause::NORMAL_CLEARING);
        }
    }

    /// The caller is back.
    pub fn resume(&mut self, _now: Instant) {
        if self.state == State::Held && self.originating {
            self.timers.stop(Timer::Ringback);
            self.actions.push_back(Action::StopTones);
            self.set_hook(Hook::Off, Step::OffHook);
            self.listen_for_dtmf(Dtmf::Always);
            self.settle(State::Answered);
        }
    }

    /// Rings the caller of an incoming call that is held.
    pub fn ring_back(&mut self, now: Instant) {
        if self.state != State::Held || self.originating {
            return;
        }
        let mut lead = Duration::ZERO;
        if self.settings.ringback != Ringback::Tone {
            self.wink();
            lead = self.settings.wink_delay + self.settings.wink_length + self.settings.kp_delay;
        }
        if self.settings.ringback != Ringback::Wink {
            let timing = Timing { digit: self.settings.ringback_length, ..self.settings.timing() };
            let signals = [Signal::St3p].into_iter().collect();
            self.actions.push_back(Action::SendMf { lead, signals, timing });
            self.trace(Trace::Sent(Step::RingbackTone));
        }
        self.wait(State::Held, now, self.settings.hold_timeout);
    }

    pub(super) fn handle_ringback(&mut self, now: Instant, signal: Ringback) {
        let expected = [signal, Ringback::Both].contains(&self.settings.ringback);
        if expected && self.originating && !self.timers.is_running(Timer::Ringback) {
            self.timers.start(Timer::Ringback, now + RINGBACK_SPAN);
            self.wait(State::Held, now, self.settings.hold_timeout);
            self.events.push_back(Event::Ringback);
        }
    }
}
