//! MTP level 3 (Q.704, Q.707, T1.111.4) for a signalling end point.
//!
//! A link carries traffic once it is aligned and has passed its test, a link set once the two
//! ends have exchanged TRA, and a destination is reachable while a link set that leads to it works.

mod changeover;
mod message;
#[cfg(test)]
mod network_tests;
mod routing;
#[cfg(test)]
mod tests;
mod traffic;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use bytes::Bytes;
use serde::Serialize;

use self::changeover::Changeover;
use self::message::Message;
use self::routing::Destination;
use self::traffic::{Diversion, Stream};
use super::mtp2;
pub use super::mtp2::{Failure, State as LinkState};
use super::transport::{Counters, Event, count};
use super::{Msu, PointCode, Service, Settings};
use crate::base::{Slot, Timers, earliest};

const TEST_PATTERN: &[u8] = b"esgw\x00\x55\xaa\xff";
const MANAGEMENT_PRIORITY: u8 = 3;
/// With this many events not yet polled, the links signal busy.
const BACKLOG: usize = 1024;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    FirstTest(Slot),
    SecondTest(Slot),
    NextTest(Slot),
    Restart(PointCode),
    Changeover(Slot),
    Diversion(u8),
    RouteTest { destination: PointCode, adjacent: PointCode },
}

#[derive(Debug)]
struct Link {
    level2: mtp2::Link,
    adjacent: PointCode,
    code: u8,
    /// The sequence number last accepted before a failure, until the link returns.
    accepted: Option<u8>,
    changeover: Option<Changeover>,
}

#[derive(Debug, Default)]
struct LinkSet {
    /// The links that have passed their test.
    up: BTreeSet<Slot>,
    /// The adjacent point has allowed traffic, or has had its time to.
    restarted: bool,
}

#[derive(Debug)]
pub struct Mtp3 {
    settings: Settings,
    links: BTreeMap<Slot, Link>,
    link_sets: BTreeMap<PointCode, LinkSet>,
    destinations: BTreeMap<PointCode, Destination>,
    streams: BTreeMap<(PointCode, u8), Stream>,
    /// By changeback code.
    diversions: BTreeMap<u8, Diversion>,
    last_diversion: u8,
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
                let level2 = mtp2::Link::new(now, settings.variant, link.kbps, settings.timers);
                links.insert(
                    link.slot(),
                    Link {
                        level2,
                        adjacent: set.adjacent,
                        code: link.code,
                        accepted: None,
                        changeover: None,
                    },
                );
            }
            for destination in set.destinations() {
                destinations.entry(destination).or_default().add_route(set);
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
            streams: BTreeMap::new(),
            diversions: BTreeMap::new(),
            last_diversion: 0,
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

    /// Takes a link's traffic away, or gives it back, by a local processor outage.
    pub fn set_blocked(&mut self, now: Instant, slot: Slot, blocked: bool) {
        self.drive(now, slot, |link| link.set_outage(now, blocked));
    }

    /// A signal unit whose check bits were right, without them.
    pub fn handle_unit(&mut self, now: Instant, slot: Slot, unit: &[u8]) {
        let busy = self.events.len() >= BACKLOG;
        self.drive(now, slot, |link| {
            link.set_busy(now, busy);
            link.handle_unit(now, unit);
        });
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
                Timer::Restart(adjacent) => self.finish_restart(now, adjacent),
                Timer::Changeover(slot) => self.finish_changeover(now, slot, None),
                Timer::Diversion(serial) => self.handle_diversion_timeout(now, serial),
                Timer::RouteTest { destination, adjacent } => {
                    self.test_route(now, destination, adjacent)
                }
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
                mtp2::Event::InService => self.link_aligned(now, slot),
                mtp2::Event::Failed { accepted } => self.link_stopped(now, slot, Some(accepted)),
                mtp2::Event::Outage => self.link_stopped(now, slot, None),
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
            self.finish_restart(now, adjacent);
            if msu.service == Service::ISUP {
                return self.events.push_back(Event::Transfer(msu));
            }
            count(&mut self.counters.unsupported, 1);
            let upu = Message::Upu { destination: msu.dpc, user: msu.service };
            return self.send_management(now, slot, msu.opc, upu);
        }
        let message = match Message::parse(self.settings.variant, &msu) {
            Ok(Some(message)) => message,
            Ok(None) => return count(&mut self.counters.unsupported, 1),
            Err(_) => return count(&mut self.counters.malformed, 1),
        };
        match message {
            Message::Link { code, signal } => {
                self.handle_link_signal(now, slot, msu.opc, code, signal)
            }
            Message::Upu { destination, user: Service::ISUP } => {
                self.events.push_back(Event::UserUnavailable(destination))
            }
            Message::Tfc(_) => count(&mut self.counters.congestion, 1),
            _ if msu.opc != adjacent => count(&mut self.counters.misaddressed, 1),
            Message::Tra => self.finish_restart(now, adjacent),
            Message::Transfer(scope, state) => self.handle_transfer(now, adjacent, scope, state),
            Message::Sltm { code: theirs, pattern } if theirs == code => {
                self.send_management(now, slot, adjacent, Message::Slta { code, pattern });
            }
            Message::Slta { code: theirs, pattern: TEST_PATTERN } if theirs == code => {
                self.test_passed(now, slot, adjacent);
            }
            _ => count(&mut self.counters.misaddressed, 1),
        }
    }

    fn test(&mut self, now: Instant, slot: Slot, attempt: Timer) {
        let Some(&Link { adjacent, code, .. }) = self.links.get(&slot) else { return };
        self.send_management(now, slot, adjacent, Message::Sltm { code, pattern: TEST_PATTERN });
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
            if !set.restarted {
                self.timers.start(Timer::Restart(adjacent), now + self.settings.timers.restart);
            }
            self.send_management(now, slot, adjacent, Message::Tra);
        }
        self.events.push_back(Event::Link { slot, up: true });
        self.reroute(now);
    }

    fn finish_restart(&mut self, now: Instant, adjacent: PointCode) {
        if let Some(set) = self.link_sets.get_mut(&adjacent).filter(|set| !set.restarted) {
            set.restarted = true;
            self.reroute(now);
        }
    }

    fn send_management(&mut self, now: Instant, slot: Slot, dpc: PointCode, message: Message<'_>) {
        let Some(link) = self.links.get(&slot) else { return };
        let (service, data) = message.emit(self.settings.variant);
        let msu = Msu {
            network: self.settings.network,
            priority: MANAGEMENT_PRIORITY,
            service,
            dpc,
            opc: self.settings.point_code,
            // Some switches drop a management message whose SLS is not a link's code.
            sls: if let Message::Link { code, .. } = message { code } else { link.code },
            data: data.into(),
        };
        self.send_on(now, slot, &msu, message.is_changeover());
    }

    fn send_on(&mut self, now: Instant, slot: Slot, msu: &Msu, urgent: bool) {
        let octets = msu.emit(self.settings.variant);
        let link = self.links.get_mut(&slot).filter(|_| octets.len() <= Msu::MAX);
        if !link.is_some_and(|link| link.level2.send(now, octets, urgent)) {
            count(&mut self.counters.lost, 1);
        }
    }
}
