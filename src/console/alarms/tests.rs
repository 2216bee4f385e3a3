use std::time::Duration;

use super::*;
use crate::call::Failure;
use crate::ss7::DestinationStatus;
use crate::vpc::{Level, PoolStatus};

/// A healthy gateway on virtual time, with the default settings.
struct Rig {
    alarms: Alarms,
    now: Now,
    status: Status,
}

impl Rig {
    fn starting() -> Self {
        let now = Now { instant: Instant::now(), utc: Timestamp::UNIX_EPOCH };
        let status = Status { can_deliver: true, ..Status::default() };
        Self { alarms: Alarms::new(now.instant), now, status }
    }

    fn running() -> Self {
        let mut rig = Self::starting();
        assert_eq!(rig.pass(30), "");
        rig
    }

    /// The notices of the next seconds.
    fn pass(&mut self, seconds: u32) -> String {
        for _ in 0..2 * seconds {
            self.now.instant += Duration::from_millis(500);
            self.alarms.handle_status(self.now, &Settings::default(), &[], &self.status);
        }
        let notices = std::iter::from_fn(|| self.alarms.poll_notice());
        let notices = notices.map(|each| format!("{:?} {}", each.event, each.alarm.name));
        notices.collect::<Vec<_>>().join(", ")
    }

    fn finish(&mut self, failure: Failure) {
        let record = Record { failure: Some(failure), ..Record::default() };
        self.alarms.handle_record(self.now, &Settings::default(), &record);
    }
}

#[test]
fn the_grace_delays_a_condition_but_not_a_failed_call() {
    let mut rig = Rig::starting();
    rig.status.can_deliver = false;
    rig.finish(Failure::NoTrunk);
    assert_eq!(rig.pass(19), "Raised calls-failing");
    assert_eq!(rig.pass(1), "Raised cannot-deliver");
}

#[test]
fn a_blip_raises_nothing_and_a_flapping_fault_raises_once() {
    let mut rig = Rig::running();
    let flap = |rig: &mut Rig| {
        rig.status.store.mate_silent = true;
        let notices = rig.pass(1);
        rig.status.store.mate_silent = false;
        notices + &rig.pass(3)
    };
    assert_eq!(flap(&mut rig) + &rig.pass(60), "");
    assert_eq!((0..20).map(|_| flap(&mut rig)).collect::<String>(), "Raised mate-silent");
    assert_eq!(rig.pass(10), "Cleared mate-silent");
}

#[test]
fn every_lost_call_is_noticed_and_a_caller_hanging_up_is_not() {
    let mut rig = Rig::running();
    for failure in [Failure::Abandoned, Failure::NoTrunk, Failure::Dropped] {
        rig.finish(failure);
    }
    assert_eq!(rig.pass(300), "Raised calls-failing, Repeated calls-failing");
    assert_eq!(rig.pass(1), "Cleared calls-failing");
}

#[test]
fn a_counter_that_wraps_still_raises_its_alarm() {
    let mut rig = Rig::running();
    for count in [u64::MAX, 0] {
        rig.status.counters.insert("calls_without_key", count);
        assert_eq!(rig.pass(302), "Raised calls-without-key, Cleared calls-without-key");
    }
}

#[test]
fn losing_the_spare_path_is_an_alarm_and_never_having_one_is_not() {
    let mut rig = Rig::running();
    let mut with_paths = |paths| {
        let point_code = "1-1-2".parse().unwrap();
        rig.status.destinations =
            vec![DestinationStatus { point_code, paths, user_available: true }];
        rig.pass(15)
    };
    assert_eq!(with_paths(1) + &with_paths(2), "");
    assert_eq!(with_paths(1), "Raised redundancy-lost");
    assert_eq!(with_paths(0), "Raised destination-unreachable, Cleared redundancy-lost");
    assert_eq!(with_paths(2), "Cleared destination-unreachable");
}

#[test]
fn nothing_clears_while_signalling_is_silent() {
    let mut rig = Rig::running();
    let pool =
        PoolStatus { name: "a".into(), free: 0, in_call: 1, held_over: 0, level: Level::Empty };
    rig.status.pools = vec![pool];
    assert_eq!(rig.pass(3), "Raised pool-empty");
    rig.now.instant += Duration::from_secs(60);
    rig.alarms.handle_silence(rig.now, &Settings::default());
    assert_eq!(rig.pass(11), "Raised signalling-unresponsive, Cleared signalling-unresponsive");
}
