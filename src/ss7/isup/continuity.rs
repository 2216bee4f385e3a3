//! Continuity checks (Q.764 2.1.8) and circuit validation, in both roles.

use super::circuit::Machine;
use super::settings::Return;
use super::state::{Record, Timer};
use super::{Alarm, Event, Iam, Message, State};
use crate::base::Cause;
use crate::dsp::continuity::Continuity;
use crate::ss7::Variant;

impl Record {
    pub fn tone(&self) -> Continuity {
        let settings = self.settings.continuity;
        let (go, back) = (settings.check_hz, settings.transponder_hz);
        let checking = matches!(self.state, State::Checking | State::Rechecking);
        let returning =
            self.state == State::Looped || self.held.is_some_and(|iam| iam.checks_this_circuit());
        match settings.mode {
            Return::LoopBack if checking => Continuity::Check { send_hz: go, expect_hz: go },
            Return::Transponder if checking => Continuity::Check { send_hz: go, expect_hz: back },
            Return::LoopBack if returning => Continuity::Loop,
            Return::Transponder if returning => {
                Continuity::Transpond { expect_hz: go, send_hz: back }
            }
            _ => Continuity::Off,
        }
    }
}

impl Machine<'_> {
    pub fn setup(&mut self, iam: Iam) {
        let record = &mut *self.record;
        let every = record.settings.continuity.every;
        record.outgoing = true;
        record.calls_since_check = (record.calls_since_check + 1) % every.max(1);
        let check = every != 0 && record.calls_since_check == 0;
        self.enter(if check { State::Checking } else { State::Outgoing });
        self.send(Message::Iam(if check { iam.with_check() } else { iam }));
    }

    pub fn test(&mut self) {
        let testable = matches!(self.record.state, State::Idle | State::CheckFailed)
            && self.record.reachable
            && !self.record.alarmed;
        match self.out.variant {
            // The test in hand will give the result.
            _ if self.record.testing => {}
            _ if !testable => self.report(Event::Tested { passed: false }),
            Variant::Ansi if self.record.state == State::Idle => {
                self.enter(State::Validating);
                self.send(Message::Cvt);
            }
            _ => self.recheck(),
        }
    }

    /// ANSI waits to hear that the loop is in place. ITU does not.
    pub fn recheck(&mut self) {
        self.enter(match self.out.variant {
            Variant::Ansi => State::AwaitingLoop,
            Variant::Itu => State::Rechecking,
        });
        self.send(Message::Ccr);
    }

    pub fn handle_tone(&mut self) {
        match self.record.state {
            State::Checking => {
                self.enter(State::Outgoing);
                self.send(Message::Cot { passed: true });
            }
            State::Rechecking => {
                self.conclude_test(true);
                self.request(State::Releasing, Message::Rel(Cause::NORMAL_UNSPECIFIED));
            }
            _ => {}
        }
    }

    /// T24 has run out.
    pub fn fail_check(&mut self) {
        let in_call = self.record.state == State::Checking;
        self.send(Message::Cot { passed: false });
        self.lose_call(Cause::TEMPORARY_FAILURE);
        self.report(Event::Alarm(Alarm::ContinuityFailed));
        if self.record.settings.continuity.every == 0 {
            // The far end may be unable to return a tone at all, so no recheck might ever pass.
            return self.reset();
        }
        self.enter(State::CheckFailed);
        if in_call {
            self.start_for(Timer::T26, self.record.settings.timers.t25);
        }
    }

    pub fn conclude_test(&mut self, passed: bool) {
        if std::mem::take(&mut self.record.testing) {
            self.report(Event::Tested { passed });
        }
    }

    pub fn handle_test_message(&mut self, message: Message) {
        use {Message::*, State::*};
        match (self.record.state, message) {
            (AwaitingContinuity, Cot { passed: true }) => {
                if let Some(iam) = self.record.held {
                    self.offer(iam);
                }
            }
            (AwaitingContinuity | Looped, Cot { passed: false }) => self.enter(AwaitingRecheck),
            (AwaitingLoop | Rechecking, Ccr) if self.wins_dual_seizure() => {}
            (state, Ccr) if state.is_vacant() => {
                self.enter(Looped);
                if self.out.variant == Variant::Ansi {
                    self.send(Lpa);
                }
            }
            (AwaitingLoop, Lpa) => self.enter(Rechecking),

            (_, Cvt) => {
                let result = self.record.settings.validation_success;
                self.send(Cvr { result, characteristics: self.characteristics() });
            }
            (Validating, Cvr { result, .. })
                if result != self.record.settings.validation_success =>
            {
                self.report(Event::Alarm(Alarm::ValidationFailed));
                self.enter(Idle);
            }
            // A switch that does not know validation is judged by continuity alone.
            (Validating, Cvr { .. } | Cfn { .. }) => self.recheck(),
            _ => {}
        }
    }

    /// ANSI's circuit group characteristics: the carrier, who wins a dual seizure, and how often calls are checked.
    fn characteristics(&self) -> u8 {
        const DIGITAL: u8 = 2;
        let control = if self.out.own > self.circuit.point_code { 2 } else { 1 };
        let checks = match self.record.settings.continuity.every {
            0 => 1,
            1 => 3,
            _ => 2,
        };
        checks << 6 | control << 2 | DIGITAL
    }
}
