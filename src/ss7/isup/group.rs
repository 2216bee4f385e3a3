//! The messages that concern a range of circuits.

use std::collections::BTreeSet;
use std::time::Instant;

use super::state::Record;
use super::{Blocking, Cic, Circuit, CircuitState, Isup, Message, Range, States};

impl Isup {
    /// Splits rising circuits into the runs that one message can cover, as first circuit and range.
    fn runs(&self, circuits: impl IntoIterator<Item = Circuit>) -> Vec<(Circuit, Range)> {
        let mut runs: Vec<(Circuit, u8)> = Vec::new();
        for circuit in circuits {
            let limit = self.circuits.get(&circuit).map_or(1, |record| record.settings.group_size);
            match runs.last_mut() {
                Some((first, count))
                    if *count < limit
                        && first.point_code == circuit.point_code
                        && Cic(first.cic.0 + u16::from(*count)) == circuit.cic =>
                {
                    *count += 1;
                }
                _ => runs.push((circuit, 1)),
            }
        }
        runs.into_iter().map(|(first, count)| (first, Range { count, status: 0 })).collect()
    }

    /// The configured circuits of a range, with their status bits.
    fn members(&self, first: Circuit, range: Range) -> Vec<(Circuit, bool)> {
        let circuits = range.circuits(first.cic).map(|(cic, bit)| (Circuit { cic, ..first }, bit));
        circuits.filter(|(circuit, _)| self.circuits.contains_key(circuit)).collect()
    }

    /// The range with a status bit for each configured circuit that passes the test.
    fn mark(&self, first: Circuit, range: Range, test: impl Fn(&Record, bool) -> bool) -> Range {
        let status = (self.members(first, range).into_iter())
            .filter(|(circuit, bit)| self.circuits.get(circuit).is_some_and(|r| test(r, *bit)))
            .map(|(circuit, _)| 1 << (circuit.cic.0 - first.cic.0))
            .sum();
        Range { status, ..range }
    }

    pub(super) fn reset_groups(&mut self, now: Instant, circuits: Vec<Circuit>) {
        for (first, range) in self.runs(circuits) {
            self.drive(now, first, |machine| machine.lead_reset(range));
            for (circuit, _) in self.members(first, range).into_iter().skip(1) {
                self.drive(now, circuit, |machine| machine.follow_reset());
            }
        }
    }

    pub(super) fn announce(&mut self, now: Instant, kind: Blocking, due: &BTreeSet<Circuit>) {
        for blocked in [true, false] {
            let alike = due.iter().copied().filter(|circuit| {
                (self.circuits.get(circuit))
                    .is_some_and(|r| r.can_announce() && r.wants_blocking(kind) == blocked)
            });
            for (first, range) in self.runs(alike) {
                let grouped = range.count > 1 || kind == Blocking::Hardware;
                // Hardware blocking has no form for one circuit, and a group has at least two.
                let marked =
                    Range { count: range.count.max(2), status: u32::MAX >> (32 - range.count) };
                let message = match (grouped, blocked) {
                    (true, true) => Message::Cgb(kind, marked),
                    (true, false) => Message::Cgu(kind, marked),
                    (false, true) => Message::Blo,
                    (false, false) => Message::Ubl,
                };
                self.drive(now, first, |machine| machine.send(message));
                for (circuit, _) in self.members(first, range) {
                    self.drive(now, circuit, |m| m.await_acknowledgement(kind, grouped));
                }
            }
        }
    }

    pub(super) fn query(&mut self, now: Instant, due: BTreeSet<Circuit>) {
        for (first, range) in self.runs(due) {
            self.drive(now, first, |machine| machine.send(Message::Cqm(range)));
            for (circuit, _) in self.members(first, range) {
                self.drive(now, circuit, |machine| machine.await_query_response());
            }
        }
    }

    pub(super) fn handle_group_reset(&mut self, now: Instant, first: Circuit, range: Range) {
        let members = self.members(first, range);
        if members.is_empty() {
            return self.refuse_unequipped(first);
        }
        for (circuit, _) in members {
            self.drive(now, circuit, |machine| machine.handle_reset());
        }
        let blocked = |record: &Record, _| record.announced[Blocking::Maintenance as usize].blocked;
        self.reply(first, Message::Gra(self.mark(first, range, blocked)));
    }

    /// Only the answer to the request in hand counts, so that repeats are harmless.
    pub(super) fn handle_group_reset_acknowledged(
        &mut self,
        now: Instant,
        first: Circuit,
        range: Range,
    ) {
        let request = self.circuits.get(&first).and_then(|record| record.request);
        if request == Some(Message::Grs(Range { status: 0, ..range })) {
            for (circuit, blocked) in self.members(first, range) {
                self.drive(now, circuit, |m| m.handle_group_reset_acknowledged(blocked));
            }
        }
    }

    pub(super) fn handle_group_blocking(
        &mut self,
        now: Instant,
        first: Circuit,
        kind: Blocking,
        range: Range,
        blocked: bool,
    ) {
        let members = self.members(first, range);
        if members.is_empty() {
            return self.refuse_unequipped(first);
        }
        let acknowledgement = if blocked { Message::Cgba } else { Message::Cgua };
        self.reply(first, acknowledgement(kind, self.mark(first, range, |_, marked| marked)));
        for (circuit, _) in members.into_iter().filter(|&(_, marked)| marked) {
            self.drive(now, circuit, |machine| machine.handle_blocking(kind, blocked));
        }
    }

    /// A circuit that is left out goes on waiting, and is announced again.
    pub(super) fn handle_group_acknowledgement(
        &mut self,
        now: Instant,
        first: Circuit,
        kind: Blocking,
        range: Range,
        blocked: bool,
    ) {
        for (circuit, _) in self.members(first, range).into_iter().filter(|&(_, marked)| marked) {
            self.drive(now, circuit, |machine| machine.handle_acknowledgement(kind, blocked));
        }
    }

    pub(super) fn handle_query(&mut self, first: Circuit, range: Range) {
        let states = range.circuits(first.cic).map(|(cic, _)| {
            let record = self.circuits.get(&Circuit { cic, ..first });
            record.map_or(CircuitState::UNEQUIPPED, Record::circuit_state)
        });
        self.reply(first, Message::Cqr(states.collect()));
    }

    pub(super) fn handle_query_response(&mut self, now: Instant, first: Circuit, states: States) {
        for (cic, state) in (first.cic.0..).map(Cic).zip(states.iter()) {
            self.drive(now, Circuit { cic, ..first }, |m| m.handle_query_response(state));
        }
    }
}
