//! Changeover, changeback and rerouting, among several signalling points on slow lines.

use std::time::Duration;

use super::message::Scope;
use super::*;
use crate::base::testing::hex;
use crate::base::{SpanId, Timeslot};
use crate::ss7::Network as Indicator;
use crate::ss7::transport::RouteState;

const TICK: Duration = Duration::from_millis(10);

fn slot(span: usize) -> Slot {
    Slot { span: SpanId(span as _), timeslot: Timeslot(24) }
}

/// One direction of a link. It repeats its last unit, as a real line does.
struct Wire {
    from: usize,
    to: usize,
    slot: Slot,
    delay: Duration,
    cut: bool,
    fill: Option<Vec<u8>>,
    in_flight: VecDeque<(Instant, Vec<u8>)>,
}

/// Points 0 and 1 send each other numbered messages. Any further points are transfer points.
struct Network {
    now: Instant,
    ticks: u32,
    points: Vec<Mtp3>,
    wires: Vec<Wire>,
    rng: fastrand::Rng,
    sent: [Vec<Msu>; 2],
    received: [Vec<Msu>; 2],
    /// What point 0 reported, and the management messages that it sent.
    events: Vec<Event>,
    management: Vec<Bytes>,
    load: [usize; 8],
}

impl Network {
    /// Link `n` joins `links[n]`, on span `n`.
    fn new(seed: u64, codes: &[&str], links: &[(usize, usize)]) -> Self {
        let (now, mut rng) = (Instant::now(), fastrand::Rng::with_seed(seed));
        let point = |own: usize| {
            let variant = if codes[own].contains('-') { "ansi" } else { "itu" };
            let mut text = format!("point_code = '{}'\nvariant = '{variant}'\n", codes[own]);
            for (far, code) in codes.iter().enumerate() {
                let spans =
                    (0..links.len()).filter(|&n| [(own, far), (far, own)].contains(&links[n]));
                let set: String = spans
                    .map(|n| format!("{{ span = {n}, timeslot = 24, code = {n} }},"))
                    .collect();
                let beyond =
                    (0..codes.len()).filter(|&n| own < 2 && far >= 2 && n != own && n != far);
                let reaches: Vec<_> = beyond.map(|n| codes[n]).collect();
                if !set.is_empty() {
                    text += &format!(
                        "[[link_set]]\nadjacent = '{code}'\nreaches = {reaches:?}\nlinks = [{set}]\n"
                    );
                }
            }
            Mtp3::new(now, &toml::from_str(&text).unwrap())
        };
        let mut wires = Vec::new();
        for (n, &(a, b)) in links.iter().enumerate() {
            for (from, to) in [(a, b), (b, a)] {
                let (delay, in_flight) = (TICK * rng.u32(..8), VecDeque::new());
                wires.push(Wire {
                    from,
                    to,
                    slot: slot(n),
                    delay,
                    cut: false,
                    fill: None,
                    in_flight,
                });
            }
        }
        let mut network = Self {
            now,
            ticks: 0,
            points: (0..codes.len()).map(point).collect(),
            wires,
            rng,
            sent: Default::default(),
            received: Default::default(),
            events: Vec::new(),
            management: Vec::new(),
            load: [0; 8],
        };
        network.run(3000, false);
        network.events.clear();
        network.management.clear();
        network
    }

    /// Two end points, each with a link to both of a mated pair.
    fn mated(seed: u64) -> Self {
        Self::new(
            seed,
            &["1-1-1", "2-2-2", "9-9-1", "9-9-2"],
            &[(0, 2), (0, 3), (1, 2), (1, 3), (2, 3)],
        )
    }

    fn run(&mut self, ms: u32, traffic: bool) {
        for _ in 0..ms / 10 {
            (self.now, self.ticks) = (self.now + TICK, self.ticks + 1);
            if traffic {
                (0..2).for_each(|end| self.offer(end));
            }
            for index in 0..self.points.len() {
                self.turn(index);
            }
            for index in 0..self.wires.len() {
                self.carry(index);
            }
        }
    }

    fn offer(&mut self, end: usize) {
        let msu = Msu {
            network: Indicator::National,
            priority: 0,
            service: Service::ISUP,
            dpc: self.points[1 - end].settings.point_code,
            opc: self.points[end].settings.point_code,
            sls: self.rng.u8(..16),
            data: self.ticks.to_be_bytes().to_vec().into(),
        };
        self.sent[end].push(msu.clone());
        self.points[end].send(self.now, msu);
    }

    fn turn(&mut self, index: usize) {
        let point = &mut self.points[index];
        point.handle_timeout(self.now);
        while let Some((slot, unit)) = point.poll_transmit() {
            let wire =
                self.wires.iter_mut().find(|wire| (wire.from, wire.slot) == (index, slot)).unwrap();
            wire.fill = Some(if unit[2] > 2 { vec![unit[0], unit[1], 0] } else { unit.to_vec() });
            wire.in_flight.push_back((self.now + wire.delay, unit.to_vec()));
            match Msu::parse(point.settings.variant, &unit[3..]) {
                Ok(Msu { service: Service::MANAGEMENT, data, .. }) if index == 0 => {
                    self.management.push(data)
                }
                Ok(Msu { service: Service::ISUP, .. }) if index == 0 => {
                    self.load[slot.span.0 as usize] += 1
                }
                _ => {}
            }
        }
        while let Some(event) = point.poll_event() {
            match event {
                Event::Transfer(msu) => self.received[1 - index].push(msu),
                _ if index == 0 => self.events.push(event),
                _ => {}
            }
        }
    }

    fn carry(&mut self, index: usize) {
        let (now, wire) = (self.now, &mut self.wires[index]);
        if self.ticks.is_multiple_of(8) {
            wire.in_flight.extend(wire.fill.clone().map(|fill| (now + wire.delay, fill)));
        }
        while wire.in_flight.front().is_some_and(|(due, _)| *due <= now) {
            let (_, unit) = wire.in_flight.pop_front().unwrap();
            let point = &mut self.points[wire.to];
            if wire.cut {
                continue;
            }
            // Level 3 here never relays, so a transfer point's messages are picked off below it.
            let mut relayed = Vec::new();
            let own = &point.settings;
            if wire.to >= 2
                && let Ok(msu) = Msu::parse(own.variant, &unit[3..])
                && msu.dpc != own.point_code
            {
                let level2 = &mut point.links.get_mut(&wire.slot).unwrap().level2;
                level2.handle_unit(now, &unit);
                relayed.extend(level2.poll_event().map(|_| msu));
            } else {
                point.handle_unit(now, wire.slot, &unit);
            }
            for msu in relayed {
                point.send(now, msu);
            }
        }
    }

    /// Cuts or mends a link. The end with this index, if any, sees an alarm.
    fn set_cut(&mut self, link: usize, cut: bool, noticed_by: Option<usize>) {
        for wire in &mut self.wires[2 * link..][..2] {
            wire.cut = cut;
            if !cut || noticed_by == Some(wire.to) {
                self.points[wire.to].handle_alarm(self.now, wire.slot, cut);
            }
        }
    }

    /// The headings that point 0 has sent.
    fn headings(&self) -> BTreeSet<u8> {
        self.management.iter().map(|message| message[0]).collect()
    }

    /// Every stream arrived in order, with no repeats, and with only so many missing.
    #[track_caller]
    fn assert_delivered(&mut self, seed: u64, may_lose: usize) {
        self.run(3000, false);
        for (sent, received) in self.sent.iter().zip(&self.received) {
            for sls in 0..16 {
                let stream = received.iter().filter(|msu| msu.sls == sls);
                assert!(
                    stream.is_sorted_by(|a, b| a.data < b.data),
                    "seed {seed}: repeated or reordered"
                );
            }
            let lost = sent.len() - received.len();
            assert!(lost <= may_lose, "seed {seed}: {lost} lost");
        }
    }

    fn announce(&mut self, stp: usize, scope: Scope, state: RouteState) {
        let dpc = self.points[0].settings.point_code;
        self.points[stp].send_management(
            self.now,
            slot(stp - 2),
            dpc,
            Message::Transfer(scope, state),
        );
        self.run(1500, true);
        self.load = [0; 8];
        self.run(500, true);
    }
}

#[test]
fn links_cut_under_traffic_lose_repeat_and_reorder_nothing() {
    for seed in 0..12 {
        let codes = if seed % 2 == 0 { ["1-1-1", "1-1-2"] } else { ["1", "2"] };
        let mut network = Network::new(seed, &codes, &[(0, 1); 4]);
        for _ in 0..3 {
            // Two links go, the second perhaps while it carries the first one's changeover.
            let first = network.rng.usize(..4);
            let links = [first, (first + network.rng.usize(1..4)) % 4];
            for (link, latest) in links.into_iter().zip([2000, 200]) {
                let (wait, noticed_by) = (network.rng.u32(..latest), network.rng.usize(..3));
                network.run(wait, true);
                network.set_cut(link, true, Some(noticed_by));
            }
            network.run(3000, true);
            links.into_iter().for_each(|link| network.set_cut(link, false, None));
            network.run(12_000, true);
        }
        network.assert_delivered(seed, 0);
        assert_eq!(network.headings(), [0x11, 0x21, 0x51, 0x61].into(), "seed {seed}");
        network.load = [0; 8];
        network.run(1000, true);
        assert!(network.load[..4].iter().all(|&load| load > 5), "seed {seed}: {:?}", network.load);
    }
}

#[test]
fn traffic_changes_over_to_the_mate_and_back() {
    for seed in 0..8 {
        let mut network = Network::mated(seed);
        // Only the outward direction is judged: these transfer points have no routes through each other.
        network.run(1000, true);
        network.set_cut(seed as usize % 2, true, Some(0));
        network.run(3000, true);
        assert!(network.events.contains(&Event::LastPath("2-2-2".parse().unwrap())));
        network.set_cut(seed as usize % 2, false, None);
        network.run(6000, true);
        network.run(3000, false);
        (network.sent[1], network.received[1]) = Default::default();
        network.assert_delivered(seed, 0);
        assert!(!network.events.iter().any(|event| matches!(event, Event::Pause(_))));
    }
}

#[test]
fn changeback_codes_wrap() {
    let mut network = Network::new(1, &["1-1-1", "2-2-2"], &[(0, 1), (0, 1)]);
    network.points.iter_mut().for_each(|point| point.last_diversion = u8::MAX);
    for is_cut in [true, false] {
        network.run(500, true);
        network.set_cut(0, is_cut, Some(0));
        network.run(5000, true);
    }
    assert!(network.points[0].last_diversion < 16);
    network.assert_delivered(1, 0);
}

#[test]
fn an_unanswered_changeover_loses_only_what_was_in_doubt() {
    let mut network = Network::mated(1);
    network.set_cut(4, true, Some(2));
    network.run(1000, true);
    network.set_cut(0, true, Some(0));
    network.run(3000, true);
    network.run(3000, false);
    (network.sent[1], network.received[1]) = Default::default();
    let in_doubt = network.points[0].counters().lost as usize;
    assert!((1..30).contains(&in_doubt), "{in_doubt}");
    network.assert_delivered(1, in_doubt);
}

#[test]
fn a_short_processor_outage_loses_nothing_and_a_long_one_diverts() {
    for seed in 0..8 {
        let (ms, may_lose) = if seed % 2 == 0 { (400, 0) } else { (5000, 20) };
        let mut network = Network::new(seed, &["1-1-1", "1-1-2"], &[(0, 1); 2]);
        for (blocked, ms) in [(false, 1000), (true, ms), (false, 3000)] {
            network.points[1].set_blocked(network.now, slot(0), blocked);
            network.run(ms, true);
        }
        network.assert_delivered(seed, may_lose);
        assert!(network.points[0].links().all(|link| link.up && link.last_failure.is_none()));
    }
}

#[test]
fn routes_follow_what_the_transfer_points_say() {
    use RouteState::*;
    let far = "2-2-2".parse().unwrap();
    let (point, cluster) = (Scope::Point(far), Scope::Cluster("2-2-0".parse().unwrap()));
    let mut network = Network::mated(1);
    for (stp, scope, state, used) in [
        (2, point, Restricted, [false, true]),
        (3, cluster, Prohibited, [true, false]),
        (3, cluster, Allowed, [false, true]),
        (2, point, Allowed, [true, true]),
    ] {
        network.announce(stp, scope, state);
        assert_eq!([network.load[0] > 0, network.load[1] > 0], used, "{scope:?} {state:?}");
    }
    network.assert_delivered(1, 0);
    network.announce(2, point, Prohibited);
    network.announce(3, cluster, Prohibited);
    assert_eq!(network.events.last(), Some(&Event::Pause(far)));
    network.run(30_000, false);
    for test in ["15 020202", "35 000202"] {
        assert!(network.management.contains(&hex(test).into()), "{test}");
    }
    network.announce(2, point, Allowed);
    assert_eq!(network.events.last(), Some(&Event::Resume(far)));
}
