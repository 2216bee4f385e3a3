//! One MF trunk. This file holds what both ends of a call share: idleness, release and alarms.

mod hold;
mod maintenance;
mod originating;
mod terminating;
mod transfer;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::address::Collector;
use super::{Action, Address, Hook, Input, Ringback, Settings, Step, Supervision, Trace};
use crate::base::{Cause, Digits, Timers};
use crate::dsp::dtmf::Key;
use crate::dsp::mf::Signal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// The far end offers a call: answer or release it. The audio may be opened.
    Incoming(Address),
    /// The last ST has gone: open the audio.
    Addressed,
    Answered,
    Flash,
    Dtmf(Key),
    /// The far end rings the caller of a held call.
    Ringback,
    Tested {
        passed: bool,
    },
    /// Comes once for each call that `release` does not end. `retry` means that the far end never
    /// had the whole address, so the call may try another trunk.
    Released {
        cause: Cause,
        retry: bool,
    },
    /// Both ends are on-hook and the guard time is over.
    Idle,
    Trace(Trace),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Idle,
    AwaitingWink,
    SendingFirst,
    AwaitingAniRequest,
    SendingSecond,
    AwaitingAnswer,
    ReceivingFirst,
    ReceivingSecond,
    /// An incoming call awaits our answer.
    Offered,
    Answered,
    /// The caller is on-hook, and the answering end keeps the trunk.
    Held,
    /// Seized without a call, to see whether a wink comes.
    Testing,
    /// Off-hook with no call, because our operator has blocked the trunk.
    MadeBusy,
    /// Both ends seized at once. Our call has left, but we are still off-hook.
    Glare,
    /// We are on-hook and the far end is not yet.
    Clearing,
    /// The far end stays off-hook with no call, which is how it takes a trunk out of service.
    Blocked,
    /// Both ends are on-hook, but not for long enough.
    Guard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Bounds the present state.
    State,
    AlarmHold,
    /// Runs while further ringback signals belong to the same request.
    Ringback,
}

/// The signalling of one trunk, in either direction. It starts idle, with no alarm.
///
/// After any command or `handle_*` call, drain `poll_action` and `poll_event`, then ask
/// `poll_timeout`.
#[derive(Debug)]
pub struct Circuit {
    settings: Settings,
    state: State,
    near: Hook,
    far: Hook,
    alarm: bool,
    made_busy: bool,
    /// Whether the present or latest call is ours.
    originating: bool,
    /// The far end has not acknowledged our release, so its off-hook may belong to the old call.
    release_unseen: bool,
    outgoing: Address,
    /// The ANI request wink came before our first string was reported sent.
    early_wink: bool,
    /// When DTMF may follow our latest flash.
    dtmf_from: Option<Instant>,
    collector: Collector,
    first_received: Digits,
    timers: Timers<Timer>,
    actions: VecDeque<Action>,
    events: VecDeque<Event>,
}

impl Circuit {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            state: State::Idle,
            near: Hook::On,
            far: Hook::On,
            alarm: false,
            made_busy: false,
            originating: false,
            release_unseen: false,
            outgoing: Address::default(),
            early_wink: false,
            dtmf_from: None,
            collector: Collector::default(),
            first_received: Digits::default(),
            timers: Timers::default(),
            actions: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn is_available(&self) -> bool {
        self.state == State::Idle && !self.alarm && !self.made_busy
    }

    /// Ends the call, if there is one. No `Released` follows.
    pub fn release(&mut self, now: Instant) {
        if self.has_call() {
            self.clear(now);
        }
    }

    pub fn handle_line(&mut self, now: Instant, input: Input) {
        match input {
            Input::Supervision(supervision) => self.handle_supervision(now, supervision),
            Input::MfHeard(Signal::St3p) if self.state == State::Held => {
                self.trace(Trace::Received(Step::RingbackTone));
                self.handle_ringback(now, Ringback::Tone);
            }
            Input::MfHeard(signal) => self.handle_mf_heard(now, signal),
            Input::DtmfHeard(key) => self.handle_dtmf(key),
            Input::MfSent => self.handle_mf_sent(now),
        }
    }

    pub fn handle_alarm(&mut self, now: Instant, alarm: bool) {
        if std::mem::replace(&mut self.alarm, alarm) == alarm {
            return;
        }
        self.timers.stop(Timer::AlarmHold);
        match self.state {
            State::Idle | State::Glare | State::Clearing | State::Blocked | State::MadeBusy => {}
            State::Guard => self.guard(now),
            _ if !alarm => {}
            State::AwaitingAnswer | State::Offered | State::Answered | State::Held => {
                self.timers.start(Timer::AlarmHold, now + self.settings.alarm_hold);
            }
            _ => self.abandon(now, Cause::NETWORK_OUT_OF_ORDER),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop_expired(now) {
            match (timer, self.state) {
                (Timer::AlarmHold, _) => self.abandon(now, Cause::NETWORK_OUT_OF_ORDER),
                (Timer::Ringback, _) => {}
                (_, State::Held) => self.abandon(now, Cause::NORMAL_CLEARING),
                (_, State::AwaitingAnswer) => self.answered(),
                (_, State::ReceivingFirst | State::ReceivingSecond) => self.digits_overdue(now),
                (_, State::Offered) => self.abandon(now, Cause::NO_ANSWER),
                (_, State::Glare) => self.clear(now),
                (_, State::Clearing) => self.settle(State::Blocked),
                (_, State::Guard) => self.rest(),
                _ => self.abandon(now, Cause::TIMER_EXPIRED),
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn handle_supervision(&mut self, now: Instant, supervision: Supervision) {
        match supervision {
            Supervision::OffHook => self.handle_off_hook(now),
            Supervision::Disconnect => self.handle_disconnect(now),
            Supervision::Wink(length) => {
                self.trace(Trace::Received(Step::Wink(length)));
                self.handle_wink(now);
            }
            // From an end that is off-hook, a wink is a pulse of on-hook.
            Supervision::Flash(length) if self.state == State::Held => {
                self.trace(Trace::Received(Step::Wink(length)));
                self.handle_ringback(now, Ringback::Wink);
            }
            Supervision::Flash(length) => {
                self.trace(Trace::Received(Step::Flash(length)));
                self.handle_flash();
            }
            Supervision::Glitch(length) => self.trace(Trace::Received(Step::Glitch(length))),
        }
    }

    fn handle_off_hook(&mut self, now: Instant) {
        self.far = Hook::Off;
        if self.state == State::Idle || (self.state == State::Guard && !self.release_unseen) {
            return self.handle_seizure(now);
        }
        self.trace(Trace::Received(Step::OffHook));
        match self.state {
            State::AwaitingWink => self.yield_to_glare(now),
            State::Testing => self.abandon(now, Cause::CIRCUIT_UNAVAILABLE),
            State::Held => self.settle(State::Answered),
            State::AwaitingAniRequest => self.send_ani(now),
            State::AwaitingAnswer => self.answered(),
            State::Guard => self.wait(State::Clearing, now, self.settings.release_timeout),
            _ => {}
        }
    }

    /// The call moves on at once. The seizure stays a little longer, because a short one would pass
    /// for a wink and draw the far end's digits into a trunk where nobody listens.
    fn yield_to_glare(&mut self, now: Instant) {
        self.events.push_back(Event::Released { cause: Cause::CIRCUIT_UNAVAILABLE, retry: true });
        self.wait(State::Glare, now, self.settings.wink_max);
    }

    fn handle_disconnect(&mut self, now: Instant) {
        self.far = Hook::On;
        self.trace(Trace::Received(Step::OnHook));
        match self.state {
            State::Idle | State::Glare | State::Guard | State::MadeBusy => {}
            State::Answered if self.settings.called_party_hold && !self.originating => {
                self.wait(State::Held, now, self.settings.hold_timeout);
            }
            State::Clearing | State::Blocked => self.guard(now),
            _ if self.is_addressing() => self.abandon(now, Cause::TEMPORARY_FAILURE),
            _ => self.abandon(now, Cause::NORMAL_CLEARING),
        }
        self.release_unseen = false;
    }

    fn is_addressing(&self) -> bool {
        use State::*;
        matches!(self.state, AwaitingWink | SendingFirst | AwaitingAniRequest | SendingSecond)
    }

    /// Whether the layer above knows of a call on this trunk.
    fn has_call(&self) -> bool {
        self.is_addressing()
            || matches!(
                self.state,
                State::AwaitingAnswer | State::Offered | State::Answered | State::Held
            )
    }

    fn abandon(&mut self, now: Instant, cause: Cause) {
        let released = Event::Released { cause, retry: self.is_addressing() };
        if self.state == State::Testing {
            self.events.push_back(Event::Tested { passed: false });
        }
        let had_call = self.has_call();
        self.clear(now);
        if had_call {
            self.events.push_back(released);
        }
    }

    fn clear(&mut self, now: Instant) {
        self.timers.stop(Timer::AlarmHold);
        self.timers.stop(Timer::Ringback);
        self.actions.push_back(Action::StopTones);
        self.set_hook(Hook::On, Step::OnHook);
        self.release_unseen = true;
        match self.far {
            Hook::Off => self.wait(State::Clearing, now, self.settings.release_timeout),
            Hook::On => self.guard(now),
        }
    }

    /// The guard time runs only while the far end can see us on-hook. Otherwise a seizure just after
    /// an alarm could join a new caller to the old call.
    fn guard(&mut self, now: Instant) {
        if self.alarm {
            self.settle(State::Guard);
        } else {
            self.wait(State::Guard, now, self.settings.guard_time);
        }
    }

    fn wait(&mut self, state: State, now: Instant, limit: Duration) {
        self.state = state;
        self.timers.start(Timer::State, now + limit);
    }

    /// Enters a state that may last for ever.
    fn settle(&mut self, state: State) {
        self.state = state;
        self.timers.stop(Timer::State);
    }

    fn set_hook(&mut self, hook: Hook, meaning: Step) {
        if std::mem::replace(&mut self.near, hook) != hook {
            self.actions.push_back(Action::SetHook(hook));
            self.trace(Trace::Sent(meaning));
        }
    }

    fn trace(&mut self, trace: Trace) {
        self.events.push_back(Event::Trace(trace));
    }
}
