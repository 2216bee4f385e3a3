//! Testing a trunk, taking it out of service and resetting it.

use std::time::Instant;

use super::{Circuit, Event, State};
use crate::base::Cause;
use crate::cas::{Hook, Step};

impl Circuit {
    /// Seizes, awaits a wink and releases without digits. One `Tested` follows; a trunk that is in
    /// use or in alarm fails at once.
    pub fn test(&mut self, now: Instant) {
        if self.state != State::Idle || self.alarm {
            return self.events.push_back(Event::Tested { passed: false });
        }
        self.set_hook(Hook::Off, Step::Seizure);
        self.wait(State::Testing, now, self.settings.wink_timeout);
    }

    /// By either end.
    pub fn is_blocked(&self) -> bool {
        self.made_busy || self.state == State::Blocked
    }

    /// Keeps new calls off the trunk. A call in progress goes on.
    pub fn block(&mut self, _now: Instant) {
        self.made_busy = true;
        if self.state == State::Idle {
            self.rest();
        }
    }

    pub fn unblock(&mut self, now: Instant) {
        let was_busy = std::mem::take(&mut self.made_busy);
        match self.state {
            State::MadeBusy => self.clear(now),
            State::Idle if was_busy => self.rest(),
            _ => {}
        }
    }

    /// Goes on-hook whatever the state. A call is reported as `Released`; a block stays.
    pub fn reset(&mut self, now: Instant) {
        self.abandon(now, Cause::TEMPORARY_FAILURE);
    }

    pub(super) fn pass_test(&mut self, now: Instant) {
        self.events.push_back(Event::Tested { passed: true });
        self.clear(now);
    }

    /// Both ends have been on-hook for long enough.
    pub(super) fn rest(&mut self) {
        self.settle(State::Idle);
        if !self.made_busy {
            self.events.push_back(Event::Idle);
        } else if self.settings.off_hook_when_blocked {
            self.set_hook(Hook::Off, Step::OffHook);
            self.settle(State::MadeBusy);
        }
    }
}
