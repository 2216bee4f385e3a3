use super::*;
use crate::base::testing::{hex, mutations};

/// One link, with the test as its far end.
struct Rig {
    now: Instant,
    link: Link,
}

impl Rig {
    fn new() -> Self {
        let now = Instant::now();
        Self { now, link: Link::new(now, Variant::Ansi, BitRate::Kbps64, TimerSettings::default()) }
    }

    fn in_service() -> Self {
        let mut rig = Self::new();
        rig.receive("ff ff 01 02").wait(600).receive("ff ff 00").wait(0).sent();
        assert_eq!(rig.link.poll_event(), Some(Event::InService));
        rig
    }

    fn receive(&mut self, unit: &str) -> &mut Self {
        self.link.handle_unit(self.now, &hex(unit));
        self
    }

    fn send(&mut self, message: &str) -> &mut Self {
        assert!(self.link.send(self.now, hex(message).into(), false));
        self
    }

    fn wait(&mut self, ms: u64) -> &mut Self {
        self.now += Duration::from_millis(ms);
        self.link.handle_timeout(self.now);
        self
    }

    fn sent(&mut self) -> Vec<Bytes> {
        std::iter::from_fn(|| self.link.poll_transmit()).collect()
    }

    #[track_caller]
    fn expect(&mut self, units: &[&str]) {
        assert_eq!(self.sent(), units.iter().map(|unit| hex(unit)).collect::<Vec<_>>());
    }
}

#[test]
fn aligns_with_emergency_proving() {
    let mut rig = Rig::new();
    rig.expect(&["ff ff 01 00"]);
    rig.receive("ff ff 01 00").expect(&["ff ff 01 02"]);
    rig.receive("ff ff 01 01").wait(599).expect(&[]);
    rig.wait(1).expect(&["ff ff 00"]);
    assert_eq!(rig.receive("ff ff 00").link.state(), State::InService);
}

#[test]
fn normal_proving_takes_longer() {
    let mut rig = Rig::new();
    rig.link.set_emergency(false);
    rig.receive("ff ff 01 01").wait(2299).expect(&["ff ff 01 00", "ff ff 01 01"]);
    rig.wait(1).expect(&["ff ff 00"]);
}

#[test]
fn itu_proves_for_longer_still() {
    let mut rig = Rig::new();
    rig.link = Link::new(rig.now, Variant::Itu, BitRate::Kbps64, TimerSettings::default());
    rig.link.set_emergency(false);
    assert_eq!(rig.receive("ff ff 01 01").wait(8199).link.state(), State::Proving);
    assert_eq!(rig.wait(1).link.state(), State::AlignedReady);
}

#[test]
fn a_busy_link_says_so_and_asks_again_afterwards() {
    let mut rig = Rig::in_service();
    rig.link.set_busy(rig.now, true);
    rig.receive("ff 80 03 aaaaaa").expect(&["ff ff 01 05", "ff ff 00"]);
    rig.wait(100).expect(&["ff ff 01 05", "ff ff 00"]);
    rig.link.set_busy(rig.now, false);
    rig.wait(100).receive("ff 80 00").expect(&["7f ff 00"]);
}

#[test]
fn a_local_outage_is_signalled_and_takes_no_messages() {
    let mut rig = Rig::in_service();
    rig.link.set_outage(rig.now, true);
    rig.receive("ff 80 03 aaaaaa").wait(500_000).expect(&["ff ff 01 04"]);
    rig.link.set_outage(rig.now, false);
    rig.expect(&["ff ff 00"]);
}

#[test]
fn after_a_long_remote_outage_numbering_follows_the_far_end() {
    let mut rig = Rig::in_service();
    rig.send("aaaaaa").send("bbbbbb").receive("ff ff 01 04").wait(5000).sent();
    assert_eq!(rig.link.retrieve(None).in_doubt, 2);
    rig.receive("80 ff 00").send("cccccc").expect(&["ff 81 03 cccccc"]);
}

#[test]
fn five_spoilt_proving_periods_fail_and_alignment_begins_again() {
    let mut rig = Rig::new();
    rig.receive("ff ff 01 02").sent();
    for _ in 0..5 {
        rig.expect(&[]);
        rig.link.handle_errors(rig.now, 100, 1);
        rig.wait(600);
    }
    rig.wait(1000).expect(&["ff ff 01 03", "ff ff 01 00"]);
}

#[test]
fn a_gap_is_asked_for_again_and_a_repeat_is_dropped() {
    let mut rig = Rig::in_service();
    rig.receive("ff 81 03 bbbbbb").expect(&["7f ff 00"]);
    rig.receive("ff 82 03 cccccc").expect(&[]);
    rig.receive("ff 00 03 aaaaaa").expect(&["00 ff 00"]);
    rig.receive("ff 00 03 aaaaaa").expect(&[]);
    assert_eq!(rig.link.poll_event(), Some(Event::Message(hex("aaaaaa").into())));
    assert_eq!(rig.link.poll_event(), None);
}

#[test]
fn a_negative_acknowledgement_repeats_what_is_outstanding() {
    let mut rig = Rig::in_service();
    rig.send("aaaaaa").send("bbbbbb").expect(&["ff 80 03 aaaaaa", "ff 81 03 bbbbbb"]);
    rig.receive("00 ff 00").expect(&["ff 01 03 bbbbbb"]);
    assert_eq!(rig.receive("01 ff 00").link.poll_timeout(), None);
}

#[test]
fn sequence_numbers_wrap_both_ways() {
    let mut rig = Rig::in_service();
    for number in (0..300).map(|count| 0x80 + count % 128) {
        rig.wait(100).send("aaaaaa");
        assert_eq!(rig.sent().last().unwrap()[1], number as u8);
        rig.receive(&format!("{number:x} {number:x} 03 bbbbbb")).sent();
        assert_eq!(rig.link.poll_event(), Some(Event::Message(hex("bbbbbb").into())));
        assert_eq!(rig.link.poll_timeout(), None);
    }
}

#[test]
fn a_burst_is_paced_and_stops_at_the_window() {
    let mut rig = Rig::in_service();
    rig.wait(10);
    for _ in 0..200 {
        // 5 ms each on the line.
        rig.send(&"aa".repeat(34));
    }
    assert_eq!(rig.sent().len(), 8);
    assert_eq!(rig.wait(20).sent().len(), 4);
    assert_eq!((0..45).map(|_| rig.wait(20).sent().len()).sum::<usize>(), 127 - 12);
}

#[test]
fn each_fault_fails_the_link() {
    let fails = |failure, fault: fn(&mut Rig) -> &mut Rig| {
        assert_eq!(fault(&mut Rig::in_service()).link.last_failure(), Some(failure));
    };
    fails(Failure::Acknowledgement, |rig| rig.send("aaaaaa").wait(1000));
    fails(Failure::Outage, |rig| rig.receive("ff ff 01 04").wait(120_000));
    fails(Failure::FarEnd, |rig| rig.receive("ff ff 01 00"));
    fails(Failure::Sequence, |rig| rig.receive("85 ff 00").receive("85 ff 00"));
    fails(Failure::Congestion, |rig| {
        (0..30).fold(rig.send("aaaaaa"), |rig, _| rig.receive("ff ff 01 05").wait(100))
    });
}

#[test]
fn the_error_monitor_forgives_a_trickle_but_not_a_burst() {
    let Rig { now, mut link } = Rig::in_service();
    for _ in 0..1000 {
        link.handle_errors(now, 255, 1);
    }
    link.handle_errors(now, 0, 63);
    assert_eq!(link.state(), State::InService);
    link.handle_errors(now, 0, 1);
    assert_eq!(link.last_failure(), Some(Failure::ErrorRate));
}

#[test]
fn damaged_units_never_leave_the_link_waiting_without_a_timer() {
    let mut rig = Rig::in_service();
    let samples = [&hex("ff 80 04 aabbccdd")[..], &hex("ff ff 01 02"), &hex("ff ff 00")];
    for unit in mutations(1, &samples, 20_000) {
        rig.link.handle_unit(rig.now, &unit);
        rig.wait(50);
        assert!(rig.link.state() == State::InService || rig.link.poll_timeout().is_some());
    }
}
