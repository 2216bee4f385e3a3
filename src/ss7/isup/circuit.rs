//! The procedures of one circuit (Q.764, T1.113.4), as tables of state against input.

use std::time::{Duration, Instant};

use super::state::{Due, Record, Timer};
use super::{Alarm, Blocking, Category, Circuit, Event, Iam, Message, Outputs, Range, State};
use crate::base::Cause;
use crate::ss7::Variant;

/// ANSI's exit message, which says only that the call has left a network.
const EXIT: u8 = 0xed;

/// A circuit while it handles one input.
pub(super) struct Machine<'a> {
    pub now: Instant,
    pub circuit: Circuit,
    pub record: &'a mut Record,
    pub out: &'a mut Outputs,
}

impl Machine<'_> {
    pub fn progress(&mut self, alerting: bool) {
        match self.record.state {
            State::Incoming => {
                self.enter(State::IncomingComplete);
                self.send(Message::Acm { alerting });
            }
            State::IncomingComplete => self.send(Message::Cpg { alerting }),
            _ => {}
        }
    }

    pub fn answer(&mut self) {
        // ANSI allows ANM without ACM, but not every switch does.
        if self.record.state == State::Incoming {
            self.progress(true);
        }
        if self.record.state == State::IncomingComplete {
            self.enter(State::Answered);
            self.send(Message::Anm);
        }
    }

    pub fn release(&mut self, cause: Cause) {
        if self.record.state.has_call() {
            self.request(State::Releasing, Message::Rel(cause));
        }
    }

    pub fn reset(&mut self) {
        // A group reset, running or yet to come, covers the circuit already.
        if !self.record.state.is_starting() {
            self.lose_call(Cause::TEMPORARY_FAILURE);
            self.record.remote = [false; 2];
            self.request(State::Resetting, Message::Rsc);
        }
    }

    /// Leads the first reset of a range, from this circuit.
    pub fn lead_reset(&mut self, range: Range) {
        self.record.starting_alone = range.count == 1;
        match range.count {
            1 => self.request(State::Resetting, Message::Rsc),
            _ => self.request(State::GroupResetting, Message::Grs(range)),
        }
    }

    /// Waits for the reset that another circuit leads, on that circuit's timers.
    pub fn follow_reset(&mut self) {
        self.record.state = State::GroupResetting;
    }

    pub fn handle_group_reset_acknowledged(&mut self, blocked: bool) {
        self.record.remote[Blocking::Maintenance as usize] = blocked;
        self.enter(State::Idle);
    }

    pub fn handle_pause(&mut self) {
        self.record.reachable = false;
        if self.record.state.is_unanswered() {
            self.abandon(Cause::NETWORK_OUT_OF_ORDER);
        }
    }

    pub fn handle_resume(&mut self) {
        if !std::mem::replace(&mut self.record.reachable, true) {
            self.repeat_request();
            self.announce_again();
            // Anything may have happened meanwhile, unless a first reset is about to settle it.
            let starting = self.record.state.is_starting();
            let interval = self.record.settings.audit_interval;
            self.schedule_audit(if starting { interval } else { Duration::ZERO });
        }
    }

    /// A message that concerns this circuit alone.
    pub fn handle_message(&mut self, message: Message) {
        use {Message::*, State::*};
        match (self.record.state, message) {
            (state, Iam(iam)) if state.is_vacant() && self.record.reachable => {
                if self.record.alarmed
                    || self.record.blocked_by_operator && iam.category != Category::TEST
                {
                    // On hearing of the blocking, the far end tries another circuit.
                    self.announce_again();
                } else {
                    self.accept(iam);
                }
            }
            (Checking | Outgoing, Iam(_)) if self.wins_dual_seizure() => {}
            (Checking | Outgoing, Iam(iam)) => {
                self.lose_call(Cause::CIRCUIT_UNAVAILABLE);
                self.accept(iam);
            }
            // A switch that does not wait for COT still gets the call.
            (Checking | Outgoing, Acm { alerting }) => {
                self.enter(OutgoingComplete);
                self.report_progress(alerting);
            }
            (Outgoing | OutgoingComplete, Cpg { alerting }) => self.report_progress(alerting),
            (Checking | Outgoing | OutgoingComplete, Anm | Con) => {
                self.enter(Answered);
                self.report(Event::Answered);
            }
            (Answered, Sus { by_network }) => {
                self.enter(Suspended);
                if !by_network {
                    self.start_for(Timer::T6, self.record.settings.timers.t2);
                }
            }
            (Suspended, Res { .. }) => self.enter(Answered),

            (state, Rel(cause)) => {
                if state.has_call() {
                    let retry = state.is_seizing() && concerns_the_circuit(cause);
                    self.report(Event::Released { cause, retry });
                }
                if !state.is_starting() && !matches!(state, Releasing | Resetting) {
                    self.enter(Idle);
                }
                self.send(Rlc);
            }
            (Releasing, Rlc) => self.enter(Idle),
            (Resetting, Rlc) => {
                if std::mem::take(&mut self.record.starting_alone) {
                    self.report(Event::Started);
                }
                self.enter(Idle);
                self.announce_again();
            }
            // The far end holds the circuit idle. Earlier in a call, the RLC may be a late one for the call before.
            (OutgoingComplete | Answered | Suspended, Rlc) => self.abandon(Cause::PROTOCOL_ERROR),

            (_, Rsc) => self.handle_circuit_reset(),
            (_, Blo) => {
                self.send(Bla);
                self.handle_blocking(Blocking::Maintenance, true);
            }
            (_, Ubl) => {
                self.send(Uba);
                self.handle_blocking(Blocking::Maintenance, false);
            }
            (_, Bla) => self.handle_acknowledgement(Blocking::Maintenance, true),
            (_, Uba) => self.handle_acknowledgement(Blocking::Maintenance, false),
            // Resets go on, slowly, until somebody equips the far end.
            (Checking | Outgoing | Releasing | Validating | AwaitingLoop | Rechecking, Ucic) => {
                self.report(Event::Alarm(Alarm::Unequipped));
                self.reset();
            }
            (Resetting | GroupResetting, Ucic) => self.report(Event::Alarm(Alarm::Unequipped)),

            // The far end believes in a call that this end does not have.
            (Idle, Acm { .. } | Cpg { .. } | Anm | Con | Sus { .. } | Res { .. }) => self.reset(),
            (_, Message::Unknown(code)) if code != EXIT => {
                self.send(Cfn { cause: Cause::UNKNOWN_MESSAGE, diagnostic: Some(code) })
            }
            _ => self.handle_test_message(message),
        }
    }

    pub fn handle_timeout(&mut self, timer: Timer) {
        match timer {
            Timer::T6 | Timer::T7 => self.abandon(Cause::TIMER_EXPIRED),
            Timer::T8 => self.request(State::Releasing, Message::Rel(Cause::TEMPORARY_FAILURE)),
            Timer::T9 => {
                self.report(Event::Released { cause: Cause::NO_ANSWER, retry: false });
                self.release(Cause::NO_ANSWER);
            }
            Timer::T5 => {
                self.report(Event::Alarm(Alarm::ReleaseUnanswered));
                self.reset();
            }
            Timer::T1 | Timer::T16 | Timer::T22 => {
                self.start(timer);
                self.repeat_request();
            }
            Timer::T17 | Timer::T23 => {
                self.report(Event::Alarm(Alarm::ResetUnanswered));
                self.stop_timers();
                self.start(timer);
                self.repeat_request();
            }
            Timer::T24 => self.fail_check(),
            Timer::T26 | Timer::Tcvt => self.recheck(),
            Timer::T27 | Timer::T34 | Timer::Tccr => self.reset(),
        }
    }

    /// Nothing is sent to a switch that cannot be reached; requests are repeated when it can.
    pub fn send(&mut self, message: Message) {
        let twice = matches!(message, Message::Grs(_) | Message::Cgb(..))
            && self.out.variant == Variant::Ansi
            && self.record.settings.group_twice;
        if self.record.reachable {
            for _ in 0..=u8::from(twice) {
                self.out.send(self.circuit, message, self.record.settings.priority);
            }
        }
    }

    fn accept(&mut self, iam: Iam) {
        // By seizing a circuit, the far end lifts its own blocking, except for a test call.
        if iam.category != Category::TEST {
            self.record.remote = [false; 2];
        }
        self.record.outgoing = false;
        if iam.awaits_continuity() {
            self.enter_holding(State::AwaitingContinuity, Some(iam));
        } else {
            self.offer(iam);
        }
    }

    pub fn offer(&mut self, iam: Iam) {
        self.enter(State::Incoming);
        self.report(Event::Incoming(iam));
    }

    /// The higher point code controls the even circuits.
    pub fn wins_dual_seizure(&self) -> bool {
        (self.out.own > self.circuit.point_code) == self.circuit.cic.0.is_multiple_of(2)
    }

    /// Tells the owner that the call, if there is one, has failed through no wish of either party.
    pub fn lose_call(&mut self, cause: Cause) {
        let state = self.record.state;
        if state.has_call() {
            let retry = state.is_seizing() || state == State::OutgoingComplete;
            self.report(Event::Released { cause, retry });
        }
    }

    /// Ends the call toward both sides.
    pub fn abandon(&mut self, cause: Cause) {
        self.lose_call(cause);
        self.release(cause);
    }

    /// Ends a call that the far end no longer has. A reset from this end still awaits its own answer.
    pub fn clear(&mut self) {
        self.lose_call(Cause::TEMPORARY_FAILURE);
        if !self.record.state.is_starting() && self.record.state != State::Resetting {
            self.enter(State::Idle);
        }
    }

    pub fn request(&mut self, state: State, message: Message) {
        self.enter(state);
        self.record.request = Some(message);
        self.repeat_request();
    }

    fn repeat_request(&mut self) {
        if let Some(message) = self.record.request {
            self.send(message);
        }
    }

    pub fn enter(&mut self, state: State) {
        self.enter_holding(state, None);
    }

    /// Timers, tones and test results all follow from the state, so no way out of one can leave them behind.
    fn enter_holding(&mut self, state: State, held: Option<Iam>) {
        let tone = self.record.tone();
        self.stop_timers();
        self.forget_query();
        (self.record.state, self.record.held, self.record.request) = (state, held, None);
        for &timer in state.timers() {
            self.start(timer);
        }
        if self.record.tone() != tone {
            self.report(Event::Tone(self.record.tone()));
        }
        if state.is_testing() {
            self.record.testing = true;
        } else {
            self.conclude_test(false);
        }
    }

    fn start(&mut self, timer: Timer) {
        self.start_for(timer, timer.duration(&self.record.settings.timers));
    }

    pub fn start_for(&mut self, timer: Timer, duration: Duration) {
        self.out.timers.start((self.circuit, Due::State(timer)), self.now + duration);
    }

    fn stop_timers(&mut self) {
        for &timer in self.record.state.timers() {
            self.out.timers.stop((self.circuit, Due::State(timer)));
        }
    }

    fn report_progress(&mut self, alerting: bool) {
        self.report(if alerting { Event::Alerting } else { Event::Progress });
    }

    pub fn report(&mut self, event: Event) {
        self.out.events.push_back((self.circuit, event));
    }
}

/// Whether a refused call might succeed on another circuit.
fn concerns_the_circuit(cause: Cause) -> bool {
    matches!(
        cause,
        Cause::NO_CIRCUIT
            | Cause::TEMPORARY_FAILURE
            | Cause::CIRCUIT_UNAVAILABLE
            | Cause::RESOURCE_UNAVAILABLE
    )
}
