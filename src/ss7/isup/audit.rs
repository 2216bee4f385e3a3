//! Circuit query (Q.764 2.8.3): finding the circuits on which the two ends disagree.

use std::time::Duration;

use super::circuit::Machine;
use super::state::{Due, Record};
use super::{Alarm, Blocking, Event, State};

/// A call's own messages may take another link than the query, so one disagreement proves nothing.
const SECOND_LOOK: Duration = Duration::from_secs(1);

/// One circuit in a CQR, as its sender sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CircuitState(pub u8);

impl CircuitState {
    pub const TRANSIENT: Self = Self(0x00);
    pub const UNEQUIPPED: Self = Self(0x03);
    const CALL: u8 = 0x0c;
    const INCOMING: u8 = 0x04;
    const OUTGOING: u8 = 0x08;
    const IDLE: u8 = 0x0c;

    /// The bit for the sender's own blocking. The next one up is for the receiver's.
    fn blocking_bit(kind: Blocking) -> u8 {
        match kind {
            Blocking::Maintenance => 0x01,
            Blocking::Hardware => 0x10,
        }
    }
}

impl Record {
    pub fn circuit_state(&self) -> CircuitState {
        let call = match self.state {
            _ if self.is_announcing() => return CircuitState::TRANSIENT,
            State::Idle => CircuitState::IDLE,
            state if !state.has_call() || state.is_seizing() => return CircuitState::TRANSIENT,
            _ if self.outgoing => CircuitState::OUTGOING,
            _ => CircuitState::INCOMING,
        };
        CircuitState(Blocking::KINDS.into_iter().fold(call, |octet, kind| {
            let (local, remote) =
                (self.announced[kind as usize].blocked, self.remote[kind as usize]);
            octet | (CircuitState::blocking_bit(kind) * (u8::from(local) | u8::from(remote) << 1))
        }))
    }

    fn is_announcing(&self) -> bool {
        self.announced.iter().any(|told| told.is_pending())
    }
}

impl Machine<'_> {
    pub fn schedule_audit(&mut self, after: Duration) {
        if !self.record.settings.audit_interval.is_zero() {
            self.out.timers.start((self.circuit, Due::Audit), self.now + after);
        }
    }

    /// Only settled circuits are compared: every other state has a timer of its own.
    pub fn await_query_response(&mut self) {
        let record = &mut *self.record;
        let settled =
            (record.state == State::Idle || record.state.is_answered()) && !record.is_announcing();
        record.queried = settled.then(|| self.now + record.settings.timers.t28);
    }

    /// The circuit has changed, so an answer that is on its way is out of date.
    pub fn forget_query(&mut self) {
        (self.record.queried, self.record.doubted) = (None, false);
    }

    pub fn handle_query_response(&mut self, far: CircuitState) {
        if self.record.queried.take().is_none_or(|t28| self.now > t28) {
            return;
        }
        let unequipped = far.0 & 0x0f == CircuitState::UNEQUIPPED.0;
        let call = far.0 & CircuitState::CALL;
        if call == 0 && !unequipped {
            return;
        }
        let call_differs =
            unequipped || (call == CircuitState::IDLE) != (self.record.state == State::Idle);
        let blocking = Blocking::KINDS.map(|kind| {
            let bit = CircuitState::blocking_bit(kind);
            (kind, far.0 & bit != 0, far.0 & bit << 1 != 0)
        });
        let blocking_differs = blocking.iter().any(|&(kind, theirs, ours)| {
            theirs != self.record.remote[kind as usize]
                || ours != self.record.announced[kind as usize].blocked
        });
        let first_look = !self.record.doubted;
        self.record.doubted = first_look && (call_differs || blocking_differs);
        if self.record.doubted {
            self.out.timers.start((self.circuit, Due::SecondLook), self.now + SECOND_LOOK);
        } else if call_differs {
            self.report(Event::Alarm(if unequipped { Alarm::Unequipped } else { Alarm::Mismatch }));
            self.reset();
        } else {
            // Each end is the authority on its own blocking, and no call need suffer for it.
            for (kind, theirs, ours) in blocking {
                self.record.remote[kind as usize] = theirs;
                if ours != self.record.announced[kind as usize].blocked {
                    self.announce(kind);
                }
            }
        }
    }
}
