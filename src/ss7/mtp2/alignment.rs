//! Link state control and initial alignment (Q.703 clauses 7 and 8).

use std::time::Instant;

use super::unit::{Content, Status};
use super::{Event, Failure, Link, State, Timer};

/// The bad units that spoil a normal proving period. One spoils an emergency period.
const PROVING_ERROR_LIMIT: u32 = 4;
const PROVING_ATTEMPTS: u8 = 5;

impl Link {
    pub fn is_aligned(&self) -> bool {
        matches!(self.state, State::InService | State::ProcessorOutage)
    }

    /// A link that both ends have proved is in service unless one of them has an outage.
    pub(super) fn follow_outages(&mut self, now: Instant) {
        let out = self.local_outage || self.session.remote_outage;
        let state = if out { State::ProcessorOutage } else { State::InService };
        if state != self.state {
            self.enter(now, state);
        }
    }

    /// What each state sends, and how long it may last.
    pub(super) fn enter(&mut self, now: Instant, state: State) {
        self.state = state;
        self.session.errors = 0;
        let (durations, alignment) = (self.durations, self.alignment);
        let (status, limit) = match state {
            State::OutOfService => (Some(Status::Sios), durations.realignment),
            State::NotAligned => (Some(Status::Sio), alignment.not_aligned),
            State::Aligned => {
                self.session.short_proving |= self.emergency;
                (Some(if self.emergency { Status::Sie } else { Status::Sin }), alignment.aligned)
            }
            State::Proving if self.session.short_proving => (None, alignment.emergency_proving),
            State::Proving => (None, alignment.normal_proving),
            State::AlignedReady => {
                self.transmit_fill(now);
                (None, alignment.aligned_ready)
            }
            State::ProcessorOutage => {
                self.events.push_back(Event::Outage);
                self.timers = Default::default();
                (None, durations.remote_outage)
            }
            State::InService => {
                self.session.flushed = false;
                self.signal_busy(now);
                self.timers.start(Timer::Pace, now);
                self.events.push_back(Event::InService);
                return self.timers.stop(Timer::State);
            }
        };
        if let Some(status) = status {
            self.transmit(now, Content::Status(status));
        }
        self.timers.start(Timer::State, now + limit);
    }

    pub(super) fn handle_status(&mut self, now: Instant, status: Status) {
        use {State::*, Status::*};
        match (self.state, status) {
            (NotAligned | Proving, Sio) => self.enter(now, Aligned),
            (NotAligned, Sin | Sie) => {
                self.enter(now, Aligned);
                self.handle_status(now, status);
            }
            (Aligned, Sin) => self.enter(now, Proving),
            (Proving, Sie) if self.session.short_proving => {}
            (Aligned | Proving, Sie) => {
                self.session.short_proving = true;
                self.enter(now, Proving);
            }
            (Aligned | Proving, Sios)
            | (AlignedReady, Sio | Sios)
            | (InService | ProcessorOutage, Sio | Sin | Sie | Sios) => {
                self.fail(now, Failure::FarEnd)
            }
            (InService, Sib) if self.session.sender.awaits_acknowledgement() => {
                self.timers.start(Timer::T7, now + self.durations.acknowledgement);
                if !self.timers.is_running(Timer::T6) {
                    self.timers.start(Timer::T6, now + self.durations.remote_congestion);
                }
            }
            _ => {}
        }
    }

    pub(super) fn finish_proving(&mut self, now: Instant) {
        let limit = if self.session.short_proving { 1 } else { PROVING_ERROR_LIMIT };
        if self.session.errors < limit {
            return self.enter(now, State::AlignedReady);
        }
        self.session.spoilt_provings += 1;
        if self.session.spoilt_provings < PROVING_ATTEMPTS {
            self.enter(now, State::Proving);
        } else {
            self.fail(now, Failure::ErrorRate);
        }
    }
}
