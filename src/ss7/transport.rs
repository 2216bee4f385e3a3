//! The service that ISUP stands on, be it MTP or M3UA.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::Serialize;

use super::m3ua::{self, M3ua};
use super::mtp3::{LinkStatus, Mtp3};
use super::{Msu, PointCode, Settings};
use crate::base::{Slot, Timers, earliest};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A message for ISUP.
    Transfer(Msu),
    /// The destination can be reached. None can at first.
    Resume(PointCode),
    Pause(PointCode),
    /// The destination's ISUP is out of action. It counts as paused until `Resume`.
    UserUnavailable(PointCode),
    /// Of several links or associations to the destination, one is left.
    LastPath(PointCode),
    /// The link began or ceased to carry traffic.
    Link {
        slot: Slot,
        up: bool,
    },
    /// The association became active, or the reason why it is not.
    Association(m3ua::Id, Option<m3ua::Failure>),
}

impl Event {
    /// What a change in the number of paths to a destination means.
    pub(super) fn of_paths(destination: PointCode, before: usize, after: usize) -> Option<Self> {
        match (before, after) {
            (0, 1..) => Some(Self::Resume(destination)),
            (1.., 0) => Some(Self::Pause(destination)),
            (2.., 1) => Some(Self::LastPath(destination)),
            _ => None,
        }
    }
}

/// What the network says of one route to a destination, best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum RouteState {
    #[default]
    Allowed,
    Restricted,
    Prohibited,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct DestinationStatus {
    pub point_code: PointCode,
    /// The links or associations that could carry its traffic now.
    pub paths: usize,
    pub user_available: bool,
}

/// The counts wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    pub malformed: u64,
    /// Meant for another point code, network or link.
    pub misaddressed: u64,
    /// Management messages that are not implemented, and messages for other user parts.
    pub unsupported: u64,
    /// Outgoing messages that found no route or no room, or were left in doubt by a link's failure.
    pub lost: u64,
    /// Reports of congestion in the network. Emergency calls are sent regardless.
    pub congestion: u64,
    /// Times that a link or association ceased to carry traffic.
    pub failures: u64,
}

pub(super) fn count(counter: &mut u64, more: usize) {
    *counter = counter.wrapping_add(more as u64);
}

enum Stack {
    Mtp(Box<Mtp3>),
    M3ua(Box<M3ua>),
}

/// An input meant for the kind of stack that is not in use is ignored.
pub struct Transport {
    stack: Stack,
    destinations: BTreeSet<PointCode>,
    /// Nothing announces the return of a user part, so each is tried again after a while.
    unavailable: Timers<PointCode>,
    avoidance: Duration,
    events: VecDeque<Event>,
}

impl Transport {
    pub fn new(now: Instant, settings: &Settings) -> Self {
        Self {
            stack: if settings.associations.is_empty() {
                Stack::Mtp(Box::new(Mtp3::new(now, settings)))
            } else {
                Stack::M3ua(Box::new(M3ua::new(now, settings)))
            },
            destinations: settings.destinations().collect(),
            unavailable: Timers::default(),
            avoidance: settings.timers.user_part,
            events: VecDeque::new(),
        }
    }

    pub fn links(&self) -> impl Iterator<Item = LinkStatus> {
        let mtp = if let Stack::Mtp(mtp) = &self.stack { Some(&**mtp) } else { None };
        mtp.into_iter().flat_map(Mtp3::links)
    }

    pub fn associations(&self) -> impl Iterator<Item = m3ua::Status> {
        let m3ua = if let Stack::M3ua(m3ua) = &self.stack { Some(&**m3ua) } else { None };
        m3ua.into_iter().flat_map(M3ua::associations)
    }

    pub fn destinations(&self) -> impl Iterator<Item = DestinationStatus> {
        self.destinations.iter().map(|&point_code| DestinationStatus {
            point_code,
            paths: self.paths(point_code),
            user_available: !self.unavailable.is_running(point_code),
        })
    }

    pub fn counters(&self) -> Counters {
        match &self.stack {
            Stack::Mtp(mtp) => mtp.counters(),
            Stack::M3ua(m3ua) => m3ua.counters(),
        }
    }

    /// A message that cannot be sent is counted and dropped.
    pub fn send(&mut self, now: Instant, msu: Msu) {
        match &mut self.stack {
            Stack::Mtp(mtp) => mtp.send(now, msu),
            Stack::M3ua(m3ua) => m3ua.send(&msu),
        }
    }

    pub fn set_blocked(&mut self, now: Instant, slot: Slot, blocked: bool) {
        if let Stack::Mtp(mtp) = &mut self.stack {
            mtp.set_blocked(now, slot, blocked);
        }
    }

    pub fn handle_unit(&mut self, now: Instant, slot: Slot, unit: &[u8]) {
        if let Stack::Mtp(mtp) = &mut self.stack {
            mtp.handle_unit(now, slot, unit);
        }
    }

    pub fn handle_errors(&mut self, now: Instant, slot: Slot, good: u32, bad: u32) {
        if let Stack::Mtp(mtp) = &mut self.stack {
            mtp.handle_errors(now, slot, good, bad);
        }
    }

    pub fn handle_alarm(&mut self, now: Instant, slot: Slot, alarm: bool) {
        if let Stack::Mtp(mtp) = &mut self.stack {
            mtp.handle_alarm(now, slot, alarm);
        }
    }

    pub fn handle_m3ua(&mut self, now: Instant, id: m3ua::Id, input: m3ua::Input) {
        if let Stack::M3ua(m3ua) = &mut self.stack {
            m3ua.handle_input(now, id, input);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(destination) = self.unavailable.pop_expired(now) {
            self.events.push_back(Event::Resume(destination));
        }
        match &mut self.stack {
            Stack::Mtp(mtp) => mtp.handle_timeout(now),
            Stack::M3ua(m3ua) => m3ua.handle_timeout(now),
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let stack = match &self.stack {
            Stack::Mtp(mtp) => mtp.poll_timeout(),
            Stack::M3ua(m3ua) => m3ua.poll_timeout(),
        };
        earliest([stack, self.unavailable.next_deadline()])
    }

    /// A signal unit for a line.
    pub fn poll_transmit(&mut self) -> Option<(Slot, Bytes)> {
        if let Stack::Mtp(mtp) = &mut self.stack { mtp.poll_transmit() } else { None }
    }

    pub fn poll_m3ua(&mut self) -> Option<(m3ua::Id, m3ua::Output)> {
        if let Stack::M3ua(m3ua) = &mut self.stack { m3ua.poll_output() } else { None }
    }

    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        while self.events.is_empty() {
            let event = match &mut self.stack {
                Stack::Mtp(mtp) => mtp.poll_event(),
                Stack::M3ua(m3ua) => m3ua.poll_event(),
            }?;
            match event {
                Event::UserUnavailable(code) => {
                    if self.paths(code) == 0 || self.unavailable.is_running(code) {
                        continue;
                    }
                    self.unavailable.start(code, now + self.avoidance);
                }
                Event::Transfer(Msu { opc, .. }) if self.unavailable.is_running(opc) => {
                    self.unavailable.stop(opc);
                    self.events.push_back(Event::Resume(opc));
                }
                Event::Pause(code) => self.unavailable.stop(code),
                _ => {}
            }
            self.events.push_back(event);
        }
        self.events.pop_front()
    }

    fn paths(&self, destination: PointCode) -> usize {
        match &self.stack {
            Stack::Mtp(mtp) => mtp.paths(destination),
            Stack::M3ua(m3ua) => m3ua.paths(destination),
        }
    }
}
