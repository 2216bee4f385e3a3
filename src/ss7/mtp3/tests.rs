use std::time::Duration;

use super::*;
use crate::base::testing::{hex, mutations};
use crate::base::{SpanId, Timeslot};
use crate::ss7::{Network, Variant};

const SLOT: Slot = Slot { span: SpanId(1), timeslot: Timeslot(24) };
const ONE_LINK: &str = "{ span = 1, timeslot = 24, code = 3 }";

fn settings(own: &str, adjacent: &str, links: &str) -> Settings {
    let variant = if own.contains('-') { "ansi" } else { "itu" };
    let text = format!(
        "point_code = '{own}'\nvariant = '{variant}'\n[[link_set]]\nadjacent = '{adjacent}'\nlinks = [{links}]"
    );
    toml::from_str(&text).unwrap()
}

fn code(text: &str) -> PointCode {
    text.parse().unwrap()
}

/// Two signalling points, joined by lines that repeat their last unit as real ones do.
struct Pair {
    now: Instant,
    ends: [Mtp3; 2],
    fill: [BTreeMap<Slot, Vec<u8>>; 2],
    events: [Vec<Event>; 2],
    /// The messages that the first end sent.
    wire: Vec<Vec<u8>>,
    loss_percent: u8,
    rng: fastrand::Rng,
}

impl Pair {
    fn new(ends: [Settings; 2]) -> Self {
        let now = Instant::now();
        Self {
            now,
            ends: ends.map(|settings| Mtp3::new(now, &settings)),
            fill: Default::default(),
            events: Default::default(),
            wire: Vec::new(),
            loss_percent: 0,
            rng: fastrand::Rng::with_seed(1),
        }
    }

    fn ansi(links: &str) -> Self {
        Self::new([settings("1-1-1", "1-1-2", links), settings("1-1-2", "1-1-1", links)])
    }

    /// Returns what the first end reported meanwhile.
    fn run(&mut self, ms: u64) -> Vec<Event> {
        for tick in 0..ms / 10 {
            self.now += Duration::from_millis(10);
            for end in 0..2 {
                self.ends[end].handle_timeout(self.now);
                let mut units = Vec::new();
                while let Some((slot, unit)) = self.ends[end].poll_transmit() {
                    let is_message = unit[2] > 2;
                    let fill = if is_message { vec![unit[0], unit[1], 0] } else { unit.to_vec() };
                    self.fill[end].insert(slot, fill);
                    self.wire.extend((is_message && end == 0).then(|| unit[3..].to_vec()));
                    units.push((slot, unit.to_vec()));
                }
                if tick % 10 == 0 {
                    units.extend(self.fill[end].clone());
                }
                for (slot, unit) in units {
                    if self.rng.u8(..100) >= self.loss_percent {
                        self.ends[1 - end].handle_unit(self.now, slot, &unit);
                    }
                }
                self.events[end].extend(std::iter::from_fn(|| self.ends[end].poll_event()));
            }
        }
        std::mem::take(&mut self.events[0])
    }

    fn send_to_first(&mut self, dpc: &str, serial: u16) -> Event {
        let msu = Msu {
            network: Network::National,
            priority: 0,
            service: Service::ISUP,
            dpc: code(dpc),
            opc: code("1-1-2"),
            sls: (serial % 32) as u8,
            data: serial.to_be_bytes().to_vec().into(),
        };
        self.ends[1].send_on(self.now, SLOT, &msu, false);
        Event::Transfer(msu)
    }
}

fn link(up: bool) -> Event {
    Event::Link { slot: SLOT, up }
}

#[test]
fn a_link_is_tested_and_restarted_before_it_carries_traffic() {
    let mut pair = Pair::ansi(ONE_LINK);
    assert_eq!(pair.run(800), [link(true), Event::Resume(code("1-1-2"))]);
    let expected = [
        "b2 020101 010101 03 11 83 65736777 0055aaff",
        "b2 020101 010101 03 21 83 65736777 0055aaff",
        "b0 020101 010101 03 17",
    ];
    assert_eq!(pair.wire, expected.map(hex));
    assert_eq!(pair.run(130_000), []);
    assert_eq!(pair.wire.len(), 3 + 2 * 2, "a test each way every minute");
}

#[test]
fn itu_points_come_up_too() {
    let mut pair = Pair::new([settings("1", "2", ONE_LINK), settings("2", "1", ONE_LINK)]);
    assert_eq!(pair.run(800), [link(true), Event::Resume(code("2"))]);
    assert_eq!(pair.wire[0], hex("81 02400030 11 80 65736777 0055aaff"));
}

#[test]
fn a_link_to_the_wrong_point_or_with_the_wrong_code_never_comes_up() {
    for far in [
        settings("1-1-3", "1-1-1", ONE_LINK),
        settings("1-1-2", "1-1-1", "{ span = 1, timeslot = 24 }"),
    ] {
        let mut pair = Pair::new([settings("1-1-1", "1-1-2", ONE_LINK), far]);
        assert_eq!(pair.run(30_000), []);
        assert!(
            pair.ends
                .iter()
                .flat_map(Mtp3::links)
                .any(|link| link.last_failure == Some(Failure::LinkTest))
        );
    }
}

#[test]
fn an_alarm_pauses_every_destination_until_the_link_returns() {
    let mut near = settings("1-1-1", "1-1-2", ONE_LINK);
    near.link_sets[0].reaches.push(code("9-9-9"));
    let mut pair = Pair::new([near, settings("1-1-2", "1-1-1", ONE_LINK)]);
    pair.run(1000);
    let both =
        |event: fn(PointCode) -> Event, up| [link(up), event(code("1-1-2")), event(code("9-9-9"))];
    pair.ends[0].handle_alarm(pair.now, SLOT, true);
    assert_eq!(pair.run(20_000), both(Event::Pause, false));
    pair.ends[0].handle_alarm(pair.now, SLOT, false);
    assert_eq!(pair.run(3000), both(Event::Resume, true));
}

#[test]
fn a_second_link_keeps_the_destination_reachable() {
    let mut pair = Pair::ansi(&format!("{ONE_LINK}, {{ span = 2, timeslot = 24, kbps = 56 }}"));
    pair.run(1000);
    pair.ends[0].handle_alarm(pair.now, SLOT, true);
    assert_eq!(pair.run(1000), [link(false), Event::LastPath(code("1-1-2"))]);
    let Event::Transfer(msu) = pair.send_to_first("1-1-1", 0) else { unreachable!() };
    pair.ends[1].send(pair.now, msu.clone());
    assert_eq!(pair.run(100), [Event::Transfer(msu)]);
}

#[test]
fn a_lossy_line_delivers_everything_once_and_in_order() {
    let mut pair = Pair::ansi(ONE_LINK);
    pair.run(1000);
    pair.loss_percent = 5;
    let sent: Vec<Event> = (0..1000).map(|serial| pair.send_to_first("1-1-1", serial)).collect();
    assert_eq!(pair.run(30_000), sent);
}

#[test]
fn a_message_for_another_point_is_counted_and_dropped() {
    let mut pair = Pair::ansi(ONE_LINK);
    pair.run(1000);
    pair.send_to_first("1-1-7", 0);
    assert_eq!(pair.run(100), []);
    assert_eq!(pair.ends[0].counters().misaddressed, 1);
}

#[test]
fn damaged_management_messages_leave_the_link_up() {
    let mut pair = Pair::ansi(ONE_LINK);
    pair.run(1000);
    let samples = [
        &hex("b2 010101 020101 03 11 23 aabb")[..],
        &hex("b0 010101 020101 03 17"),
        &hex("b0 010101 020101 03 14 090909"),
        &hex("b0 010101 020101 03 51 7305"),
    ];
    for octets in mutations(1, &samples, 2000) {
        if let Ok(msu) = Msu::parse(Variant::Ansi, &octets) {
            pair.ends[1].send_on(pair.now, SLOT, &msu, false);
        }
    }
    assert!(
        pair.run(10_000).iter().all(|event| !matches!(event, Event::Link { .. } | Event::Pause(_)))
    );
    assert!(pair.ends[0].counters().malformed > 0);
}

#[test]
fn contradictory_settings_are_refused() {
    assert_eq!(settings("1-1-1", "1-1-2", ONE_LINK).validate(), Ok(()));
    let twice = format!("{ONE_LINK}, {ONE_LINK}");
    for (adjacent, links) in
        [("1-1-1", ONE_LINK), ("2", ONE_LINK), ("1-1-2", ""), ("1-1-2", &twice)]
    {
        assert!(settings("1-1-1", adjacent, links).validate().is_err(), "{adjacent} {links}");
    }
}
