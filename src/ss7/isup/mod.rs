//! The ISDN user part: calls and supervision on the circuits to other switches.
//!
//! This file and `group` find the circuits that an input concerns; `circuit`, `blocking`,
//! `continuity` and `audit` decide what each does about it.

mod audit;
mod blocking;
mod circuit;
mod continuity;
mod format;
mod group;
mod iam;
mod message;
mod settings;
mod state;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use self::audit::CircuitState;
use self::circuit::Machine;
pub use self::iam::{Bearer, Category, Encoding, Geodetic, Iam, Nature};
pub use self::message::{Blocking, Message, Range, States};
pub use self::settings::{Charge, KeyField, Settings};
pub use self::state::State;
use self::state::{Due, Record};
use super::{Msu, Network, PointCode, Service, Variant};
use crate::base::{Cause, Timers};
use crate::dsp::continuity::Continuity;

/// A circuit identification code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Cic(pub u16);

impl Cic {
    pub fn highest(variant: Variant) -> Self {
        match variant {
            Variant::Ansi => Self(0x3fff),
            Variant::Itu => Self(0x0fff),
        }
    }
}

impl fmt::Display for Cic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A circuit, by the switch at its far end and the code that the two ends share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Circuit {
    pub point_code: PointCode,
    pub cic: Cic,
}

impl fmt::Display for Circuit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CIC {} to {}", self.cic, self.point_code)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Incoming(Iam),
    Alerting,
    /// The far end has something to be heard, or has the number and says no more.
    Progress,
    Answered,
    /// Comes once for each call that [`Isup::release`] did not end. With `retry`, another circuit is worth trying.
    Released {
        cause: Cause,
        retry: bool,
    },
    Tone(Continuity),
    /// The end of a test or of an automatic recheck. One that is cut short, or cannot start, has not passed.
    Tested {
        passed: bool,
    },
    /// The first reset of a circuit that no group reset covers has been acknowledged.
    Started,
    /// The circuit has become available.
    Idle,
    Alarm(Alarm),
    /// For ladders and logs, as is `Received`.
    Sent(Message),
    Received(Message),
}

/// Trouble that an operator should know of. Recovery goes on regardless, and ends in [`Event::Idle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Alarm {
    #[error("the far switch does not answer a release")]
    ReleaseUnanswered,
    #[error("the far switch does not answer a reset")]
    ResetUnanswered,
    #[error("the far switch does not know the circuit")]
    Unequipped,
    #[error("the far switch does not answer blocking or unblocking")]
    BlockingUnanswered,
    #[error("the continuity check failed")]
    ContinuityFailed,
    #[error("the far switch refuses to validate the circuit")]
    ValidationFailed,
    #[error("the far switch disagrees on whether the circuit has a call")]
    Mismatch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Status {
    pub state: State,
    /// By an operator or for an alarm, until the far end acknowledges the unblocking.
    pub locally_blocked: bool,
    pub remotely_blocked: bool,
    pub reachable: bool,
}

/// Received messages that reached no circuit. The counts wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    pub malformed: u64,
    /// For a circuit that is not configured.
    pub unequipped: u64,
}

/// What every circuit writes to.
#[derive(Debug)]
struct Outputs {
    variant: Variant,
    network: Network,
    own: PointCode,
    timers: Timers<(Circuit, Due)>,
    transmits: VecDeque<Msu>,
    events: VecDeque<(Circuit, Event)>,
}

impl Outputs {
    fn send(&mut self, circuit: Circuit, message: Message, iam_priority: u8) {
        use Message::*;
        let priority = match message {
            Iam(_) => iam_priority,
            Anm | Con | Rlc => 2,
            Acm { .. } | Cpg { .. } | Rel(_) | Cot { .. } | Sus { .. } | Res { .. } | Ccr | Lpa => {
                1
            }
            _ => 0,
        };
        // Every ANSI network has at least five bits of link selection.
        let sls_mask = if self.variant == Variant::Ansi { 0x1f } else { 0x0f };
        self.transmits.push_back(Msu {
            network: self.network,
            priority,
            service: Service::ISUP,
            dpc: circuit.point_code,
            opc: self.own,
            sls: (circuit.cic.0 & sls_mask) as u8,
            data: message.emit(self.variant, circuit.cic).into(),
        });
        self.events.push_back((circuit, Event::Sent(message)));
    }
}

/// Every circuit of one signalling point.
///
/// Commands name a circuit, not a call: drain [`poll_event`](Self::poll_event) after each input,
/// so that no command is given for a call that has ended. One that does not suit the state is ignored.
#[derive(Debug)]
pub struct Isup {
    circuits: BTreeMap<Circuit, Record>,
    out: Outputs,
    counters: Counters,
}

impl Isup {
    pub fn new(variant: Variant, network: Network, own: PointCode) -> Self {
        let out = Outputs {
            variant,
            network,
            own,
            timers: Timers::default(),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        };
        Self { circuits: BTreeMap::new(), out, counters: Counters::default() }
    }

    /// The circuit is reset at the next [`handle_resume`](Self::handle_resume), and is unavailable until then.
    /// It counts as alarmed until [`handle_alarm`](Self::handle_alarm) says otherwise.
    pub fn add_circuit(&mut self, circuit: Circuit, settings: &Settings) {
        self.circuits.entry(circuit).or_insert_with(|| Record::new(*settings));
    }

    /// Idle, unblocked and reachable.
    pub fn is_available(&self, circuit: Circuit) -> bool {
        self.circuits.get(&circuit).is_some_and(Record::is_available)
    }

    pub fn state(&self, circuit: Circuit) -> Option<Status> {
        let record = self.circuits.get(&circuit)?;
        Some(Status {
            state: record.state,
            locally_blocked: record.is_locally_blocked(),
            remotely_blocked: record.is_remotely_blocked(),
            reachable: record.reachable,
        })
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Places a call. If the circuit is not available nothing happens, and no event follows.
    pub fn setup(&mut self, now: Instant, circuit: Circuit, iam: Iam) -> Result<(), Cause> {
        if !self.is_available(circuit) {
            return Err(Cause::CIRCUIT_UNAVAILABLE);
        }
        self.drive(now, circuit, |machine| machine.setup(iam));
        Ok(())
    }

    /// Says that the called party of an incoming call is being rung.
    pub fn alert(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.progress(true));
    }

    /// Says that there is something for the caller to hear.
    pub fn progress(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.progress(false));
    }

    pub fn answer(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.answer());
    }

    pub fn release(&mut self, now: Instant, circuit: Circuit, cause: Cause) {
        self.drive(now, circuit, |machine| machine.release(cause));
    }

    /// Returns the circuit to idle at both ends. A call on it gets [`Event::Released`].
    pub fn reset(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.reset());
    }

    /// Keeps new calls off the circuit in both directions. A call in progress carries on.
    pub fn block(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.record.blocked_by_operator = true);
    }

    pub fn unblock(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.record.blocked_by_operator = false);
    }

    /// Validates an idle circuit and checks its continuity. [`Event::Tested`] follows.
    pub fn test(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.test());
    }

    /// The tone that [`Continuity::Check`] expects has been heard.
    pub fn handle_tone(&mut self, now: Instant, circuit: Circuit) {
        self.drive(now, circuit, |machine| machine.handle_tone());
    }

    /// Blocks the circuit while its span is in alarm. What becomes of a call on it is the user's choice.
    pub fn handle_alarm(&mut self, now: Instant, circuit: Circuit, alarmed: bool) {
        self.drive(now, circuit, |machine| machine.record.alarmed = alarmed);
    }

    /// Repeats the requests that are waiting, resets the circuits that never have been, and audits the rest.
    pub fn handle_resume(&mut self, now: Instant, point_code: PointCode) {
        let mut circuits = self.circuits_to(point_code);
        for &circuit in &circuits {
            self.drive(now, circuit, |machine| machine.handle_resume());
        }
        circuits.retain(|&circuit| self.state(circuit).is_some_and(|s| s.state == State::Unknown));
        self.reset_groups(now, circuits);
    }

    /// Fails the calls that are not yet answered, and leaves the others up.
    pub fn handle_pause(&mut self, now: Instant, point_code: PointCode) {
        for circuit in self.circuits_to(point_code) {
            self.drive(now, circuit, |machine| machine.handle_pause());
        }
    }

    /// Messages for other user parts are ignored.
    pub fn handle_msu(&mut self, now: Instant, msu: Msu) {
        if msu.service != Service::ISUP {
            return;
        }
        let Ok((cic, message)) = Message::parse(self.out.variant, &msu.data) else {
            self.counters.malformed = self.counters.malformed.wrapping_add(1);
            return;
        };
        let circuit = Circuit { point_code: msu.opc, cic };
        self.out.events.push_back((circuit, Event::Received(message)));
        match message {
            Message::Grs(range) => self.handle_group_reset(now, circuit, range),
            Message::Gra(range) => self.handle_group_reset_acknowledged(now, circuit, range),
            Message::Cgb(blocking, range) => {
                self.handle_group_blocking(now, circuit, blocking, range, true)
            }
            Message::Cgu(blocking, range) => {
                self.handle_group_blocking(now, circuit, blocking, range, false)
            }
            Message::Cgba(blocking, range) => {
                self.handle_group_acknowledgement(now, circuit, blocking, range, true)
            }
            Message::Cgua(blocking, range) => {
                self.handle_group_acknowledgement(now, circuit, blocking, range, false)
            }
            Message::Cqm(range) => self.handle_query(circuit, range),
            Message::Cqr(states) => self.handle_query_response(now, circuit, states),
            _ if self.circuits.contains_key(&circuit) => {
                self.drive(now, circuit, |machine| machine.handle_message(message))
            }
            // Answering a complaint with a complaint would never end.
            Message::Ucic | Message::Cfn { .. } => {}
            _ => self.refuse_unequipped(circuit),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let mut announcements = [BTreeSet::new(), BTreeSet::new()];
        let mut queries = BTreeSet::new();
        while let Some((circuit, due)) = self.out.timers.pop_expired(now) {
            match due {
                Due::State(timer) => self.drive(now, circuit, |m| m.handle_timeout(timer)),
                Due::Announcement(kind) => _ = announcements[kind as usize].insert(circuit),
                Due::SecondLook => _ = queries.insert(circuit),
                Due::Audit => {
                    queries.insert(circuit);
                    self.drive(now, circuit, |m| {
                        m.schedule_audit(m.record.settings.audit_interval)
                    });
                }
            }
        }
        for kind in Blocking::KINDS {
            self.announce(now, kind, &announcements[kind as usize]);
        }
        self.query(now, queries);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.out.timers.next_deadline()
    }

    pub fn poll_transmit(&mut self) -> Option<Msu> {
        self.out.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<(Circuit, Event)> {
        self.out.events.pop_front()
    }

    /// Every change to a circuit passes through here, so none can make it available unannounced.
    fn drive(&mut self, now: Instant, circuit: Circuit, input: impl FnOnce(&mut Machine<'_>)) {
        let Some(record) = self.circuits.get_mut(&circuit) else { return };
        let was_available = record.is_available();
        let mut machine = Machine { now, circuit, record, out: &mut self.out };
        input(&mut machine);
        machine.announce_changes();
        if record.is_available() && !was_available {
            self.out.events.push_back((circuit, Event::Idle));
        }
    }

    fn circuits_to(&self, point_code: PointCode) -> Vec<Circuit> {
        self.circuits.range(all_to(point_code)).map(|(&circuit, _)| circuit).collect()
    }

    fn refuse_unequipped(&mut self, circuit: Circuit) {
        self.counters.unequipped = self.counters.unequipped.wrapping_add(1);
        self.reply(circuit, Message::Ucic);
    }

    /// Answers a switch that is known and reachable, on a circuit that need not be configured.
    fn reply(&mut self, circuit: Circuit, message: Message) {
        let first = self.circuits.range(all_to(circuit.point_code)).next();
        if first.is_some_and(|(_, record)| record.reachable) {
            self.out.send(circuit, message, 0);
        }
    }
}

fn all_to(point_code: PointCode) -> std::ops::RangeInclusive<Circuit> {
    Circuit { point_code, cic: Cic(0) }..=Circuit { point_code, cic: Cic(u16::MAX) }
}
