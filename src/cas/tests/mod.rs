mod formats;
mod holding;

use std::time::Instant;

use super::Supervision::{Disconnect, Glitch, OffHook, Wink};
use super::*;
use crate::base::Cause;
use crate::base::testing::mutations;

const WINK: Supervision = Wink(Duration::from_millis(200));

/// One circuit, with the test as its line and far end.
struct Trunk {
    circuit: Circuit,
    now: Instant,
}

fn address() -> Address {
    Address {
        called: "911".parse().unwrap(),
        ani: "3125550123".parse().ok(),
        reference: None,
        info: Some(61),
    }
}

fn settings(format: Format) -> Settings {
    Settings { format, ..Settings::default() }
}

fn released(cause: Cause, retry: bool) -> Event {
    Event::Released { cause, retry }
}

impl Trunk {
    fn new(settings: Settings) -> Self {
        Self { circuit: Circuit::new(settings), now: Instant::now() }
    }

    fn seized(settings: Settings) -> Self {
        let mut trunk = Self::new(settings);
        assert!(trunk.circuit.seize(trunk.now, address()));
        trunk
    }

    fn answered() -> Self {
        let mut trunk = Self::seized(settings(Format::Cama));
        trunk.far(WINK).mf_sent().far(OffHook).mf_sent();
        assert_eq!(trunk.events(), [Event::Addressed, Event::Answered]);
        trunk
    }

    fn input(&mut self, input: Input) -> &mut Self {
        self.circuit.handle_line(self.now, input);
        self
    }

    fn far(&mut self, supervision: Supervision) -> &mut Self {
        self.input(Input::Supervision(supervision))
    }

    fn mf_sent(&mut self) -> &mut Self {
        self.input(Input::MfSent)
    }

    /// `*` is KP, `#` ST, and `A` to `C` the primed STs.
    fn hears(&mut self, text: &[u8]) -> &mut Self {
        for &key in text {
            self.input(Input::MfHeard(match key {
                b'*' => Signal::Kp,
                b'#' => Signal::St,
                b'A' => Signal::Stp,
                b'B' => Signal::St2p,
                b'C' => Signal::St3p,
                _ => Signal::Digit(key.wrapping_sub(b'0') % 10),
            }));
        }
        self
    }

    fn alarm(&mut self, alarm: bool) -> &mut Self {
        self.circuit.handle_alarm(self.now, alarm);
        self
    }

    fn release(&mut self) -> &mut Self {
        self.circuit.release(self.now);
        self
    }

    fn after(&mut self, milliseconds: u64) -> &mut Self {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(deadline) = self.circuit.poll_timeout().filter(|&deadline| deadline <= end) {
            self.circuit.handle_timeout(deadline);
        }
        self.now = end;
        self
    }

    fn events(&mut self) -> Vec<Event> {
        let events = std::iter::from_fn(|| self.circuit.poll_event());
        events.filter(|event| !matches!(event, Event::Trace(_))).collect()
    }

    /// The MF strings given to the line since the last look.
    fn strings(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.circuit.poll_action())
            .filter_map(|action| match action {
                Action::SendMf { signals, .. } => Some(signals.to_string()),
                _ => None,
            })
            .collect()
    }
}

#[test]
fn dialling_waits_for_a_valid_wink_and_ani_for_its_request() {
    let mut trunk = Trunk::seized(settings(Format::Cama));
    assert!(trunk.far(Glitch(Duration::from_millis(50))).after(3000).strings().is_empty());
    assert_eq!(trunk.far(WINK).strings(), ["KP 911 ST"]);
    assert!(trunk.mf_sent().far(WINK).strings().is_empty());
    assert_eq!(trunk.far(OffHook).strings(), ["KP 05550123 ST"]);
    assert_eq!(trunk.events(), []);
    assert_eq!(trunk.mf_sent().events(), [Event::Addressed, Event::Answered]);
}

#[test]
fn after_an_ani_wink_off_hook_is_the_answer() {
    let mut trunk =
        Trunk::seized(Settings { ani_request: AniRequest::Wink, ..Settings::default() });
    assert_eq!(trunk.far(WINK).mf_sent().far(WINK).mf_sent().events(), [Event::Addressed]);
    assert_eq!(trunk.far(OffHook).events(), [Event::Answered]);
}

#[test]
fn a_call_that_was_never_addressed_may_try_another_trunk() {
    let seized = || Trunk::seized(settings(Format::Cama));
    let timed_out = [released(Cause::TIMER_EXPIRED, true), Event::Idle];
    assert_eq!(seized().after(5000).events(), timed_out);
    assert_eq!(seized().far(WINK).after(5000).events(), timed_out);
    assert_eq!(seized().far(WINK).mf_sent().after(5000).events(), timed_out);
    assert_eq!(seized().far(OffHook).events(), [released(Cause::CIRCUIT_UNAVAILABLE, true)]);
    assert_eq!(seized().alarm(true).events(), [released(Cause::NETWORK_OUT_OF_ORDER, true)]);
}

#[test]
fn a_feature_group_d_answer_may_be_early_late_or_missing() {
    let seized = || Trunk::seized(settings(Format::FeatureGroupD));
    let connected = [Event::Addressed, Event::Answered];
    assert_eq!(seized().far(WINK).mf_sent().far(WINK).far(OffHook).mf_sent().events(), connected);
    assert_eq!(seized().far(WINK).mf_sent().mf_sent().after(9000).far(OffHook).events(), connected);
    assert_eq!(seized().far(WINK).mf_sent().mf_sent().after(3_600_000).events(), connected);
}

#[test]
fn a_trunk_held_by_the_far_end_returns_by_itself() {
    let mut trunk = Trunk::answered();
    assert_eq!(trunk.release().after(60_000).circuit.state(), State::Blocked);
    assert_eq!(trunk.far(Disconnect).after(749).events(), []);
    assert_eq!(trunk.after(1).events(), [Event::Idle]);
}

#[test]
fn an_answer_that_crosses_our_release_is_not_a_seizure() {
    let mut trunk = Trunk::seized(settings(Format::FeatureGroupD));
    trunk.far(WINK).mf_sent().mf_sent().release().after(200).far(OffHook);
    assert_eq!(trunk.circuit.state(), State::Clearing);
}

#[test]
fn an_answered_call_outlasts_a_short_alarm_only() {
    let mut trunk = Trunk::answered();
    assert_eq!(trunk.alarm(true).after(9000).alarm(false).after(60_000).events(), []);
    let lost = released(Cause::NETWORK_OUT_OF_ORDER, false);
    assert_eq!(trunk.alarm(true).after(10_000).events(), [lost]);
}

#[test]
fn the_guard_time_starts_again_after_an_alarm() {
    let mut trunk = Trunk::seized(settings(Format::Cama));
    assert!(!trunk.alarm(true).after(5000).alarm(false).after(749).circuit.is_available());
    assert!(trunk.after(1).circuit.is_available());
}

#[test]
fn a_primed_st_is_never_taken_for_a_digit_and_signals_before_kp_are_ignored() {
    for end in b"#ABC" {
        let mut trunk = Trunk::new(settings(Format::FeatureGroupD));
        trunk.far(OffHook).hears(b"7#*613125550123").hears(&[*end]).hears(b"*911").hears(&[*end]);
        assert_eq!(trunk.events(), [Event::Incoming(address())]);
    }
}

#[test]
fn an_incoming_cama_call_goes_through_without_its_ani() {
    let mut trunk = Trunk::new(settings(Format::Cama));
    let unknown = Address { ani: None, info: None, ..address() };
    assert_eq!(trunk.far(OffHook).hears(b"*911#").after(5000).events(), [Event::Incoming(unknown)]);
}

#[test]
fn damaged_strings_give_one_call_at_most_and_leave_the_trunk_usable() {
    for text in mutations(1, &[b"*911#*05550123#", b"*613125550123#*3125110200#"], 2000) {
        let mut trunk = Trunk::new(settings(Format::Cama));
        let events =
            trunk.far(OffHook).hears(&text).after(6000).far(Disconnect).after(750).events();
        assert!(
            matches!(
                events[..],
                [Event::Idle] | [Event::Incoming(_), Event::Released { .. }, Event::Idle]
            ),
            "{events:?}"
        );
    }
}

#[test]
fn whatever_happens_each_call_ends_once_and_the_trunk_returns_to_service() {
    for seed in 0..500 {
        let mut rng = fastrand::Rng::with_seed(seed);
        use Format::*;
        let format = rng.choice([Cama, FeatureGroupD, Enhanced10, Enhanced20, Npd]).unwrap();
        let settings = Settings {
            called_party_hold: rng.bool(),
            off_hook_when_blocked: rng.bool(),
            ..settings(format)
        };
        let (mut trunk, mut call, mut off_hook) = (Trunk::new(settings), false, false);
        for step in 0..=100 {
            match rng.u8(..12) {
                _ if step == 100 => {
                    trunk.circuit.unblock(trunk.now);
                    trunk.alarm(false).far(Disconnect).after(4_000_000);
                }
                0 | 1 => call |= trunk.circuit.seize(trunk.now, address()),
                2 => {
                    off_hook = !off_hook;
                    trunk.far(if off_hook { OffHook } else { Disconnect });
                }
                3 => _ = trunk.far(WINK),
                4 => _ = trunk.mf_sent(),
                5 => _ = trunk.hears(b"*911#"),
                6 => _ = trunk.alarm(rng.u8(..4) == 0),
                7 if rng.bool() => (call, _) = (false, trunk.release()),
                7 => trunk.circuit.answer(trunk.now),
                8 | 9 => {
                    let commands = [
                        Circuit::hold,
                        Circuit::resume,
                        Circuit::test,
                        Circuit::block,
                        Circuit::unblock,
                        Circuit::reset,
                        Circuit::flash,
                        Circuit::ring_back,
                    ];
                    rng.choice(commands).unwrap()(&mut trunk.circuit, trunk.now);
                }
                _ => _ = trunk.after(rng.u64(..6000)),
            }
            for event in trunk.events() {
                if matches!(event, Event::Tested { .. }) {
                    continue;
                }
                let expected = !matches!(event, Event::Incoming(_) | Event::Idle);
                assert_eq!(call, expected, "seed {seed}: {event:?}");
                call = !matches!(event, Event::Released { .. } | Event::Idle);
            }
        }
        assert!(!call && trunk.circuit.is_available(), "seed {seed}");
    }
}

#[test]
fn a_guard_time_that_looks_like_a_flash_is_refused() {
    assert_eq!(Settings::default().validate(), Ok(()));
    let settings: Settings = toml::from_str("guard_time = '300ms'").unwrap();
    assert!(settings.validate().unwrap_err().contains("guard_time"));
}
