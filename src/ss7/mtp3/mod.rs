//! MTP level 3 (Q.704, Q.707, T1.111.4) for a signalling end point.
//!
//! A link carries traffic once it is aligned and has passed its test, a link set once the two
//! ends have exchanged TRA, and a destination is reachable while a link set that leads to it works.

mod message;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use bytes::Bytes;
use serde::Serialize;

use self::message::Message;
use super::mtp2;
pub use super::mtp2::{Failure, State as LinkState};
use super::{Msu, PointCode, Service, Settings};
use crate::base::{Slot, Timers, earliest};

const TEST_PATTERN: &[u8] = b"esgw\x00\x55\xaa\xff";
const MANAGEMENT_PRIORITY: u8 = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A message for a user part.
    Transfer(Msu),
    /// The destination can be reached. None can at first.
    Resume(PointCode),
    Pause(PointCode),
    /// The link passed its first test, or failed after that.
    Link {
        slot: Slot,
        up: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LinkStatus {
    pub slot: Slot,
    pub adjacent: PointCode,
    pub code: u8,
    pub state: LinkState,
    /// Aligned and tested.
    pub up: bool,
    pub last_failure: Option<Failure>,
}

/// Messages that went no further. The counts wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    pub malformed: u64,
    /// Meant for another point code, network or link.
    pub misaddressed: u64,
    /// Management messages that are not implemented.
    pub unsupported: u64,
    /// Outgoing messages that found no route or a full link, or were on a link when it failed.
    pub lost: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    FirstTest(Slot),
    SecondTest(Slot),
    NextTest(Slot),
    Restart(PointCode),
}

#[derive(Debug)]
struct Link {
    level2: mtp2::Link,
    adjacent: PointCode,
    code: u8,
}

#[derive(Debug, Default)]
struct LinkSet {
    /// The links that have passed their test.
    up: BTreeSet<Slot>,
    /// The adjacent point has allowed traffic, or has had its time to.
    restarted: bool,
}

#[derive(Debug, Default)]
struct Destination {
    /// The adjacent points that lead here.
    routes: Vec<PointCode>,
    /// The links that share the traffic now.
    links: Vec<Slot>,
}

#[derive(Debug)]
pub struct Mtp3 {
    settings: Settings,
    links: BTreeMap<Slot, Link>,
    link_sets: BTreeMap<PointCode, LinkSet>,
    destinations: BTreeMap<PointCode, Destination>,
    timers: Timers<Timer>,
    events: VecDeque<Event>,
    counters: Counters,
}

impl Mtp3 {
    /// Begins to align every link.
    pub fn new(now: Instant, settings: &Settings) -> Self {
        let mut links = BTreeMap::new();
        let mut destinations = BTreeMap::<_, Destination>::new();
        for set in &settings.link_sets {
            for link in &set.links {
                let level2 = mtp2::Link::new(now, link.kbps, settings.timers);
                links.insert(link.slot(), Link { level2, adjacent: set.adjacent, code: link.code });
            }
            for destination in set.destinations() {
                destinations.entry(destination).or_default().routes.push(set.adjacent);
            }
        }
        Self {
            settings: settings.clone(),
            links,
            link_sets: settings
                .link_sets
                .iter()
                .map(|set| (set.adjacent, LinkSet::default()))
                .collect(),
            destinations,
            timers: Timers::default(),
            events: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    pub fn links(&self) -> impl Iterator<Item = LinkStatus> {
        self.links.iter().map(|(&slot, link)| LinkStatus {
            slot,
            adjacent: link.adjacent,
            code: link.code,
            state: link.level2.state(),
            up: self.link_sets.get(&link.adjacent).is_some_and(|set| set.up.contains(&slot)),
            last_failure: link.level2.last_failure(),
        })
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Routes a user part's message. One that cannot be sent is counted and dropped.
    pub fn send(&mut self, now: Instant, msu: Msu) {
        let slot = self.destinations.get(&msu.dpc).and_then(|destination| {
            destination.links.get(usize::from(msu.sls).checked_rem(destination.links.len())?)
        });
        match slot {
            Some(&slot) => self.send_on(now, slot, &msu),
            None => count(&mut self.counters.lost, 1),
        }
    }

    /// A signal unit whose check bits were right, without them.
    pub fn handle_unit(&mut self, now: Instant, slot: Slot, unit: &[u8]) {
        self.drive(now, slot, |link| link.handle_unit(now, unit));
    }

    /// How many good and bad units the line has seen since its last report.
    pub fn handle_errors(&mut self, now: Instant, slot: Slot, good: u32, bad: u32) {
        self.drive(now, slot, |link| link.handle_errors(now, good, bad));
    }

    /// Whether the link's span is in alarm. It is taken not to be at first.
    pub fn handle_alarm(&mut self, now: Instant, slot: Slot, alarm: bool) {
        self.drive(now, slot, |link| link.handle_alarm(now, alarm));
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let is_due =
            |link: &Link| link.level2.poll_timeout().is_some_and(|deadline| deadline <= now);
        while let Some((&slot, _)) = self.links.iter().find(|(_, link)| is_due(link)) {
            self.drive(now, slot, |link| link.handle_timeout(now));
        }
        while let Some(timer) = self.timers.pop_expired(now) {
            match timer {
                Timer::NextTest(slot) => self.test(now, slot, Timer::FirstTest(slot)),
                Timer::FirstTest(slot) => self.test(now, slot, Timer::SecondTest(slot)),
                Timer::SecondTest(slot) => {
                    self.drive(now, slot, |link| link.fail(now, Failure::LinkTest))
                }
                Timer::Restart(adjacent) => self.finish_restart(adjacent),
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let links = self.links.values().map(|link| link.level2.poll_timeout());
        earliest(links.chain([self.timers.next_deadline()]))
    }

    /// A signal unit for the line, without check bits.
    pub fn poll_transmit(&mut self) -> Option<(Slot, Bytes)> {
        self.links.iter_mut().find_map(|(&slot, link)| Some((slot, link.level2.poll_transmit()?)))
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Gives level 2 an input, and acts on what comes of it.
    fn drive(&mut self, now: Instant, slot: Slot, input: impl FnOnce(&mut mtp2::Link)) {
        let Some(link) = self.links.get_mut(&slot) else { return };
        let (adjacent, code) = (link.adjacent, link.code);
        input(&mut link.level2);
        while let Some(event) = self.links.get_mut(&slot).and_then(|link| link.level2.poll_event())
        {
            match event {
                mtp2::Event::InService => self.test(now, slot, Timer::FirstTest(slot)),
                mtp2::Event::Failed { lost } => {
                    count(&mut self.counters.lost, lost);
                    self.link_failed(slot, adjacent);
                }
                mtp2::Event::Message(octets) => match Msu::parse(self.settings.variant, &octets) {
                    Ok(msu) => self.discriminate(now, slot, adjacent, code, msu),
                    Err(_) => count(&mut self.counters.malformed, 1),
                },
            }
        }
    }

    fn discriminate(&mut self, now: Instant, slot: Slot, adjacent: PointCode, code: u8, msu: Msu) {
        if msu.dpc != self.settings.point_code || msu.network != self.settings.network {
            return count(&mut self.counters.misaddressed, 1);
        }
        if !matches!(msu.service, Service::MANAGEMENT | Service::TEST | Service::SPECIAL_TEST) {
            // A point that sends traffic is ready for it, whether or not it says so.
            self.finish_restart(adjacent);
            return self.events.push_back(Event::Transfer(msu));
        }
        match Message::parse(self.settings.variant, &msu) {
            Err(_) => count(&mut self.counters.malformed, 1),
            Ok(None) => count(&mut self.counters.unsupported, 1),
            Ok(Some(_)) if msu.opc != adjacent => count(&mut self.counters.misaddressed, 1),
            Ok(Some(Message::Tra)) => self.finish_restart(adjacent),
            Ok(Some(Message::Sltm { code: theirs, pattern })) if theirs == code => {
                self.send_management(now, slot, Message::Slta { code, pattern });
            }
            Ok(Some(Message::Slta { code: theirs, pattern: TEST_PATTERN })) if theirs == code => {
                self.test_passed(now, slot, adjacent);
            }
            Ok(Some(_)) => count(&mut self.counters.misaddressed, 1),
        }
    }

    fn test(&mut self, now: Instant, slot: Slot, attempt: Timer) {
        let Some(&Link { code, .. }) = self.links.get(&slot) else { return };
        self.send_management(now, slot, Message::Sltm { code, pattern: TEST_PATTERN });
        self.timers.start(attempt, now + self.settings.timers.link_test);
    }

    fn stop_testing(&mut self, slot: Slot) {
        for timer in [Timer::FirstTest, Timer::SecondTest, Timer::NextTest] {
            self.timers.stop(timer(slot));
        }
    }

    fn test_passed(&mut self, now: Instant, slot: Slot, adjacent: PointCode) {
        self.stop_testing(slot);
        self.timers.start(Timer::NextTest(slot), now + self.settings.timers.link_test_interval);
        let Some(set) = self.link_sets.get_mut(&adjacent) else { return };
        if !set.up.insert(slot) {
            return;
        }
        if set.up.len() == 1 {
            self.timers.start(Timer::Restart(adjacent), now + self.settings.timers.restart);
            self.send_management(now, slot, Message::Tra);
        }
        self.events.push_back(Event::Link { slot, up: true });
        self.reroute();
    }

    fn link_failed(&mut self, slot: Slot, adjacent: PointCode) {
        self.stop_testing(slot);
        let Some(set) = self.link_sets.get_mut(&adjacent) else { return };
        if set.up.remove(&slot) {
            self.events.push_back(Event::Link { slot, up: false });
        }
        if set.up.is_empty() {
            set.restarted = false;
            self.timers.stop(Timer::Restart(adjacent));
        }
        self.reroute();
    }

    fn finish_restart(&mut self, adjacent: PointCode) {
        if let Some(set) = self.link_sets.get_mut(&adjacent).filter(|set| !set.restarted) {
            set.restarted = true;
            self.reroute();
        }
    }

    /// Works out everything that follows from which links are up.
    fn reroute(&mut self) {
        let working = |adjacent: &PointCode| {
            let set = self.link_sets.get(adjacent).filter(|set| set.restarted);
            set.into_iter().flat_map(|set| set.up.iter().copied())
        };
        for (&point_code, destination) in &mut self.destinations {
            // A direct link set is preferred to any that relays.
            let mut links: Vec<Slot> = working(&point_code).collect();
            if links.is_empty() {
                links = destination.routes.iter().flat_map(working).collect();
            }
            match (destination.links.is_empty(), links.is_empty()) {
                (true, false) => self.events.push_back(Event::Resume(point_code)),
                (false, true) => self.events.push_back(Event::Pause(point_code)),
                _ => {}
            }
            destination.links = links;
        }
        for link in self.links.values_mut() {
            link.level2.set_emergency(working(&link.adjacent).next().is_none());
        }
    }

    fn send_management(&mut self, now: Instant, slot: Slot, message: Message<'_>) {
        let Some(link) = self.links.get(&slot) else { return };
        let (service, data) = message.emit(self.settings.variant);
        let msu = Msu {
            network: self.settings.network,
            priority: MANAGEMENT_PRIORITY,
            service,
            dpc: link.adjacent,
            opc: self.settings.point_code,
            // Some switches drop a management message whose SLS is not the link's code.
            sls: link.code,
            data: data.into(),
        };
        self.send_on(now, slot, &msu);
    }

    fn send_on(&mut self, now: Instant, slot: Slot, msu: &Msu) {
        let octets = msu.emit(self.settings.variant);
        let link = self.links.get_mut(&slot).filter(|_| octets.len() <= Msu::MAX);
        if !link.is_some_and(|link| link.level2.send(now, octets)) {
            count(&mut self.counters.lost, 1);
        }
    }
}

fn count(counter: &mut u64, messages: usize) {
    *counter = counter.wrapping_add(messages as u64);
}
