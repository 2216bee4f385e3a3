use std::io::ErrorKind;

use super::health::Bits;
use super::*;

fn run(health: &mut Health, ticks: u32, reported: Option<Alarm>, heard: bool) -> Option<Alarm> {
    for _ in 0..ticks {
        health.tick(reported);
        if heard {
            health.heard();
        }
    }
    health.alarm()
}

#[test]
fn an_alarm_is_raised_at_once_and_clears_after_half_a_sound_second() {
    let health = &mut Health::new();
    assert_eq!(run(health, 50, None, true), None);
    assert_eq!(run(health, 1, Some(Alarm::Yellow), true), Some(Alarm::Yellow));
    assert_eq!(run(health, 49, None, true), Some(Alarm::Yellow));
    assert_eq!(run(health, 1, Some(Alarm::Blue), true), Some(Alarm::Blue));
    assert_eq!(run(health, 49, None, true), Some(Alarm::Blue));
    assert_eq!(run(health, 1, None, true), None);
}

#[test]
fn a_span_that_delivers_nothing_is_red_whatever_the_driver_says() {
    assert_eq!(run(&mut Health::new(), 60, None, false), Some(Alarm::Red));
    let health = &mut Health::new();
    run(health, 50, None, true);
    assert_eq!(run(health, 100, None, false), None);
    assert_eq!(run(health, 1, Some(Alarm::Yellow), false), Some(Alarm::Red));
    assert_eq!(run(health, 51, None, true), None);
}

#[test]
fn the_most_telling_alarm_wins() {
    use Alarm::*;
    let alarms = [0, 0x20, 0x18, 0x108, 0xc, 0x1, 0x2, 0x4].map(worst_alarm);
    assert_eq!(alarms[..2], [None; 2]);
    assert_eq!(alarms[2..], [Blue, Red, Red, Red, Loopback, Yellow].map(Some));
}

#[test]
fn an_unconfigured_far_end_seizes_nothing() {
    let mut bits = Bits::default();
    let mut read = |raw, alarmed| {
        bits.update(raw, alarmed);
        bits.get()
    };
    assert_eq!(read(-1, false), 0);
    assert_eq!(read(0xbb, false), 0);
    assert_eq!(read(0xf0, false), 0);
    assert_eq!(read(0x0b, false), 0b1011);
    assert_eq!(read(0x0b, true), 0);
    assert_eq!(read(0x0b, false), 0);
    assert_eq!(read(0x0f, false), 0b1111);
}

#[test]
fn the_system_clock_stands_in_for_a_stopped_card_and_loses_no_time() {
    let start = Instant::now();
    let at = |milliseconds| start + Duration::from_millis(milliseconds);
    let mut clock = Clock::new(start);
    assert!(clock.tick(at(0), true));
    assert!(!clock.tick(at(99), false));
    let mut ticks = |now| std::iter::from_fn(|| clock.tick(now, false).then_some(())).count();
    assert_eq!((100..=1000).map(|now| ticks(at(now))).sum::<usize>(), 100);
    assert_eq!(ticks(at(60_000)), 1);
    assert!(clock.tick(at(60_001), true));
    assert!(!clock.tick(at(60_030), false));
}

#[test]
fn a_span_that_has_gone_is_red_and_keeps_its_clock() {
    let timeslots = vec![Some(Usage::Cas); 24];
    let setup = Setup { span: 1, first_channel: None, timeslots, a_law: false, echo_taps: None };
    let mut span = DahdiSpan::new(None, setup);
    assert_eq!([(); 3].map(|()| span.wait(Duration::from_secs(1))), [SAMPLES; 3]);
    assert!(!span.receive(&mut Block::default()));
    assert_eq!(span.alarm(), Some(Alarm::Red));
}

#[test]
fn errors_name_the_channel_and_the_remedy() {
    let error = Error::Signalling { channel: 32, found: 0x40, usage: Usage::Cas, e1: true };
    assert_eq!(
        error.to_string(),
        "DAHDI channel 32 is set to e&m; put `cas=32:0101` in /etc/dahdi/system.conf and run \
         `dahdi_cfg`"
    );
    let device = |kind: ErrorKind| Error::Device { path: sys::CONTROL, error: kind.into() };
    assert!(device(ErrorKind::NotFound).to_string().contains("modprobe"));
    assert!(device(ErrorKind::PermissionDenied).to_string().contains("group"));
}
