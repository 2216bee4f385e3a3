//! The procedures of one circuit (Q.764, T1.113.4), as tables of state against input.

use std::fmt;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{Alarm, Blocking, Circuit, Event, Iam, Message, Outputs, Range, Settings};
use crate::base::Cause;
use crate::ss7::Variant;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// The far switch has never been reachable, so what it believes of the circuit is unknown.
    Unknown,
    Idle,
    /// IAM sent.
    Outgoing,
    /// ACM received.
    OutgoingComplete,
    /// IAM received.
    Incoming,
    /// ACM sent.
    IncomingComplete,
    Answered,
    /// REL sent.
    Releasing,
    /// RSC sent.
    Resetting,
    /// GRS sent.
    GroupResetting,
}

impl State {
    fn has_call(self) -> bool {
        self.is_unanswered() || self == Self::Answered
    }

    fn is_unanswered(self) -> bool {
        matches!(
            self,
            Self::Outgoing | Self::OutgoingComplete | Self::Incoming | Self::IncomingComplete
        )
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Unknown => "unknown",
            Self::Idle => "idle",
            Self::Outgoing | Self::OutgoingComplete => "outgoing",
            Self::Incoming | Self::IncomingComplete => "incoming",
            Self::Answered => "answered",
            Self::Releasing => "releasing",
            Self::Resetting | Self::GroupResetting => "resetting",
        })
    }
}

/// The timers that belong to a state, and stop when it is left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    // The long timer of each pair comes first, so that it wins a tie.
    T5,
    T1,
    T7,
    T9,
    T17,
    T16,
    T23,
    T22,
}

impl Timer {
    fn of(state: State) -> &'static [Self] {
        match state {
            State::Unknown | State::Idle | State::Answered => &[],
            State::Outgoing => &[Self::T7],
            State::OutgoingComplete | State::Incoming | State::IncomingComplete => &[Self::T9],
            State::Releasing => &[Self::T1, Self::T5],
            State::Resetting => &[Self::T16, Self::T17],
            State::GroupResetting => &[Self::T22, Self::T23],
        }
    }

    fn duration(self, settings: &Settings) -> Duration {
        let timers = &settings.timers;
        match self {
            Self::T1 => timers.t1,
            Self::T5 => timers.t5,
            Self::T7 => timers.t7,
            Self::T9 => timers.t9,
            Self::T16 => timers.t16,
            Self::T17 => timers.t17,
            Self::T22 => timers.t22,
            Self::T23 => timers.t23,
        }
    }
}

/// What is remembered of a circuit.
#[derive(Debug)]
pub(super) struct Record {
    pub settings: Settings,
    pub state: State,
    pub reachable: bool,
    /// The message that is repeated until it is acknowledged. The first circuit of a group holds the GRS.
    pub request: Option<Message>,
    maintenance_blocked: bool,
    hardware_blocked: bool,
}

impl Record {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            state: State::Unknown,
            reachable: false,
            request: None,
            maintenance_blocked: false,
            hardware_blocked: false,
        }
    }

    pub fn is_blocked(&self) -> bool {
        self.maintenance_blocked || self.hardware_blocked
    }

    pub fn is_available(&self) -> bool {
        self.state == State::Idle && self.reachable && !self.is_blocked()
    }
}

/// A circuit while it handles one input.
pub(super) struct Machine<'a> {
    pub now: Instant,
    pub circuit: Circuit,
    pub record: &'a mut Record,
    pub out: &'a mut Outputs,
}

impl Machine<'_> {
    pub fn setup(&mut self, iam: Iam) {
        self.enter(State::Outgoing);
        self.send(Message::Iam(iam));
    }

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
        if !matches!(self.record.state, State::Unknown | State::GroupResetting) {
            self.lose_call(Cause::TEMPORARY_FAILURE);
            self.forget_blocking();
            self.request(State::Resetting, Message::Rsc);
        }
    }

    /// Leads the first reset of `count` circuits, from this one.
    pub fn lead_reset(&mut self, count: u8) {
        match count {
            1 => self.request(State::Resetting, Message::Rsc),
            _ => self.request(State::GroupResetting, Message::Grs(Range { count, status: 0 })),
        }
    }

    /// Waits for the reset that another circuit leads, on that circuit's timers.
    pub fn follow_reset(&mut self) {
        self.record.state = State::GroupResetting;
    }

    pub fn handle_group_reset_acknowledged(&mut self, blocked: bool) {
        self.record.maintenance_blocked = blocked;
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
        }
    }

    /// The far end has forgotten the circuit's call and its own blocking.
    pub fn handle_reset(&mut self) {
        self.forget_blocking();
        self.clear();
    }

    pub fn handle_blocking(&mut self, blocking: Blocking, blocked: bool) {
        match blocking {
            Blocking::Maintenance => self.record.maintenance_blocked = blocked,
            Blocking::Hardware => self.record.hardware_blocked = blocked,
        }
        match blocking {
            Blocking::Hardware if blocked => self.clear(),
            Blocking::Maintenance if blocked && self.record.state == State::Outgoing => {
                self.abandon(Cause::TEMPORARY_FAILURE);
            }
            _ => {}
        }
    }

    /// A message that concerns this circuit alone.
    pub fn handle_message(&mut self, message: Message) {
        use {Message::*, State::*};
        match (self.record.state, message) {
            (Idle, Iam(iam)) if self.record.reachable => self.accept(iam),
            (Outgoing, Iam(_)) if self.wins_dual_seizure() => {}
            (Outgoing, Iam(iam)) => {
                self.lose_call(Cause::CIRCUIT_UNAVAILABLE);
                self.accept(iam);
            }
            (Outgoing, Acm { alerting }) => {
                self.enter(OutgoingComplete);
                self.report_progress(alerting);
            }
            (Outgoing | OutgoingComplete, Cpg { alerting }) => self.report_progress(alerting),
            (Outgoing | OutgoingComplete, Anm | Con) => {
                self.enter(Answered);
                self.report(Event::Answered);
            }
            (Incoming | IncomingComplete, Cot { passed: false }) => {
                self.abandon(Cause::TEMPORARY_FAILURE)
            }

            (state, Rel(cause)) => {
                if state.has_call() {
                    let retry = state == Outgoing && concerns_the_circuit(cause);
                    self.report(Event::Released { cause, retry });
                    self.enter(Idle);
                }
                self.send(Rlc);
            }
            (Releasing | Resetting, Rlc) => self.enter(Idle),
            // The far end holds the circuit idle. Earlier in a call, the RLC may be a late one for the call before.
            (OutgoingComplete | Answered, Rlc) => self.abandon(Cause::PROTOCOL_ERROR),

            (_, Rsc) => {
                self.handle_reset();
                self.send(Rlc);
            }
            (_, Blo) => {
                self.send(Bla);
                self.handle_blocking(Blocking::Maintenance, true);
            }
            (_, Ubl) => {
                self.send(Uba);
                self.handle_blocking(Blocking::Maintenance, false);
            }
            // Resets go on, slowly, until somebody equips the far end.
            (Outgoing | Releasing, Ucic) => {
                self.report(Event::Alarm(Alarm::Unequipped));
                self.reset();
            }
            (Resetting | GroupResetting, Ucic) => self.report(Event::Alarm(Alarm::Unequipped)),

            // The far end believes in a call that this end does not have.
            (Idle, Acm { .. } | Cpg { .. } | Anm | Con | Sus { .. } | Res { .. }) => self.reset(),
            (_, Message::Unknown(code)) => {
                self.send(Cfn { cause: Cause::UNKNOWN_MESSAGE, diagnostic: Some(code) })
            }
            _ => {}
        }
    }

    pub fn handle_timeout(&mut self, timer: Timer) {
        match timer {
            Timer::T7 => self.abandon(Cause::TIMER_EXPIRED),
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
        }
    }

    /// Nothing is sent to a switch that cannot be reached; requests are repeated when it can.
    pub fn send(&mut self, message: Message) {
        if self.record.reachable {
            self.out.send(self.circuit, message, self.record.settings.priority);
        }
    }

    fn accept(&mut self, iam: Iam) {
        // By seizing a circuit, the far end lifts its own blocking, except for a test call.
        if iam.category != super::Category::TEST {
            self.forget_blocking();
        }
        self.enter(State::Incoming);
        self.report(Event::Incoming(iam));
    }

    /// The higher point code controls the even circuits.
    fn wins_dual_seizure(&self) -> bool {
        (self.out.own > self.circuit.point_code) == self.circuit.cic.0.is_multiple_of(2)
    }

    fn forget_blocking(&mut self) {
        self.record.maintenance_blocked = false;
        self.record.hardware_blocked = false;
    }

    /// Tells the owner that the call, if there is one, has failed through no wish of either party.
    fn lose_call(&mut self, cause: Cause) {
        let state = self.record.state;
        if state.has_call() {
            let retry = matches!(state, State::Outgoing | State::OutgoingComplete);
            self.report(Event::Released { cause, retry });
        }
    }

    /// Ends the call toward both sides.
    fn abandon(&mut self, cause: Cause) {
        self.lose_call(cause);
        self.release(cause);
    }

    /// Ends a call that the far end no longer has. A reset from this end still awaits its own answer.
    fn clear(&mut self) {
        self.lose_call(Cause::TEMPORARY_FAILURE);
        if self.record.state.has_call() || self.record.state == State::Releasing {
            self.enter(State::Idle);
        }
    }

    fn request(&mut self, state: State, message: Message) {
        self.enter(state);
        self.record.request = Some(message);
        self.repeat_request();
    }

    fn repeat_request(&mut self) {
        let Some(message) = self.record.request else { return };
        self.send(message);
        if matches!(message, Message::Grs(_))
            && self.out.variant == Variant::Ansi
            && self.record.settings.group_twice
        {
            self.send(message);
        }
    }

    fn enter(&mut self, state: State) {
        self.stop_timers();
        self.record.state = state;
        self.record.request = None;
        for &timer in Timer::of(state) {
            self.start(timer);
        }
    }

    fn start(&mut self, timer: Timer) {
        self.out
            .timers
            .start((self.circuit, timer), self.now + timer.duration(&self.record.settings));
    }

    fn stop_timers(&mut self) {
        for &timer in Timer::of(self.record.state) {
            self.out.timers.stop((self.circuit, timer));
        }
    }

    fn report_progress(&mut self, alerting: bool) {
        self.report(if alerting { Event::Alerting } else { Event::Progress });
    }

    fn report(&mut self, event: Event) {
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
