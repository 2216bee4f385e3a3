//! Blocking by this end, continuity, validation, suspension and audits.

use super::*;
use Blocking::{Hardware, Maintenance};

const ALL: Range = Range { count: 4, status: 0xf };
const CHECK: Event = Event::Tone(Continuity::Check { send_hz: 2010, expect_hz: 2010 });
const LOOP: Event = Event::Tone(Continuity::Loop);
const QUIET: Event = Event::Tone(Continuity::Off);
const PASSED: Message = Cot { passed: true };
const FAILED: Message = Cot { passed: false };
const VALID: Message = Cvr { result: 1, characteristics: 0x46 };
const FAILURE: Cause = Cause::TEMPORARY_FAILURE;

impl Rig {
    /// Circuits 1 to 4, idle.
    fn configured(toml: &str) -> Self {
        let mut rig = Self::with_settings(1..=4, toml);
        rig.resume().receive(Gra(FOUR)).drain();
        rig
    }

    /// Runs what is due at once.
    fn tick(&mut self) -> &mut Self {
        self.command(|isup, now, _| isup.handle_timeout(now))
    }

    fn alarm(&mut self, alarmed: bool) -> &mut Self {
        for cic in 1..=4 {
            self.isup.handle_alarm(self.now, circuit(cic), alarmed);
        }
        self.tick()
    }
}

fn report(states: &[u8]) -> Message {
    Cqr(states.iter().copied().map(CircuitState).collect())
}

fn tested(passed: bool) -> Event {
    Event::Tested { passed }
}

#[test]
fn every_message_matches_the_table_that_tshark_reads() {
    let nine = Range { count: 9, status: 0x101 };
    let initial = Iam(crate::ss7::isup::Iam {
        generic_digits: "511".parse().ok(),
        generic_digits_encoding: Encoding::Ia5,
        position: Geodetic::new(&hex("03813b8f38c1af861244")),
        ..iam().with_check()
    });
    #[rustfmt::skip]
    let messages = [
        initial, initial, PASSED, Acm { alerting: true }, Acm { alerting: false },
        Cpg { alerting: true }, Anm, Rel(NORMAL), Rlc, Rlc, Rsc, Blo, Bla, Ubl, Uba, Grs(nine),
        Gra(nine), Cgb(Maintenance, nine), Cgba(Hardware, nine), Cgu(Hardware, nine),
        Cgua(Maintenance, nine), Cqm(nine), report(&[0x0c, 0x03]), Ccr, Lpa, Cvt, VALID, Ucic,
        Cfn { cause: Cause::UNKNOWN_MESSAGE, diagnostic: Some(0x77) },
    ];
    let lines: Vec<_> =
        include_str!("vectors.txt").lines().filter(|l| !l.starts_with('#')).collect();
    assert_eq!(lines.len(), messages.len());
    for (line, message) in lines.into_iter().zip(messages) {
        let (variants, octets) = line.split_once(&format!(" {} ", message.name())).expect(line);
        for (variant, other) in [(Variant::Ansi, "itu"), (Variant::Itu, "ansi")] {
            if variants != other {
                let octets = hex(&format!("0100 {octets}"));
                assert_eq!(message.emit(variant, Cic(1)), octets, "{line}");
                assert_eq!(Message::parse(variant, &octets).unwrap().1.name(), message.name());
            }
        }
    }
}

#[test]
fn blocking_is_repeated_until_acknowledged_and_spares_the_call() {
    let mut rig = Rig::new(State::Answered);
    rig.command(Isup::block).tick().wait(59).expect(&[Blo; 6], &[]);
    rig.wait(61).expect(&[Blo; 2], &[Event::Alarm(Alarm::BlockingUnanswered); 2]);
    rig.receive(Bla).wait(100).release().receive(Rlc).expect(&[Rel(NORMAL)], &[]);
    rig.receive(Iam(iam())).tick().receive(Bla).expect(&[Blo], &[]);
    rig.command(Isup::unblock).tick().receive(Bla).wait(10).expect(&[Ubl; 2], &[]);
    rig.receive(Uba).expect(&[], &[Event::Idle]);
    rig.receive(Bla).tick().receive(Uba).expect(&[Ubl], &[Event::Idle]);
}

#[test]
fn blocking_survives_every_kind_of_reset() {
    let mut rig = Rig::new(State::Idle);
    rig.command(Isup::block).tick().receive(Bla).drain();
    rig.receive(Rsc).tick().receive(Bla).expect(&[Blo, Rlc], &[]);
    rig.receive(Grs(FOUR))
        .tick()
        .receive(Bla)
        .expect(&[Gra(Range { status: 1, ..FOUR }), Blo], &[]);
    rig.command(Isup::reset).receive(Rlc).tick().expect(&[Rsc, Blo], &[]);
}

#[test]
fn alarmed_circuits_leave_the_hunt_at_once_and_are_blocked_as_a_group() {
    let mut rig = Rig::new(State::Idle);
    rig.alarm(true).expect(&[Cgb(Maintenance, ALL); 2], &[]);
    assert!(rig.isup.setup(rig.now, circuit(1), iam()).is_err());
    rig.receive(Cgba(Maintenance, Range { status: 0b1011, ..ALL })).wait(10).expect(&[Blo], &[]);
    rig.alarm(false).receive(Cgua(Maintenance, ALL)).wait(100);
    rig.expect(&[Cgu(Maintenance, ALL)], &[Event::Idle]);
}

#[test]
fn hardware_blocking_waits_for_an_answered_call_to_end() {
    let mut rig = Rig::configured("alarm_blocking = 'hardware'\ngroup_twice = false");
    rig.setup().receive(Anm).drain();
    rig.alarm(true).expect(&[Cgb(Hardware, Range { count: 3, status: 7 })], &[]);
    rig.release().tick().expect(&[Rel(NORMAL), Cgb(Hardware, Range { count: 2, status: 1 })], &[]);
}

#[test]
fn an_alarm_that_the_far_end_never_heard_of_leaves_nothing_blocked() {
    let mut rig = Rig::cold(1..=4);
    rig.alarm(true).resume().alarm(false).receive(Gra(FOUR)).tick();
    rig.expect(&[Grs(FOUR); 2], &[Event::Idle]);
    rig.pause().alarm(true).alarm(false).resume().wait(100).expect(&[], &[Event::Idle]);
}

#[test]
fn one_call_in_so_many_is_checked() {
    let mut rig = Rig::configured("continuity.every = 2");
    rig.setup().expect(&[Iam(iam())], &[]);
    rig.release().receive(Rlc).drain();
    rig.setup().expect(&[Iam(iam().with_check())], &[CHECK]);
    rig.command(Isup::handle_tone).receive(Anm).expect(&[PASSED], &[QUIET, Event::Answered]);
}

#[test]
fn a_failed_check_moves_the_call_and_is_repeated_until_it_passes() {
    let (mut rig, alarm) =
        (Rig::configured("continuity.every = 1"), Event::Alarm(Alarm::ContinuityFailed));
    rig.setup().drain();
    rig.wait(2).expect(&[FAILED], &[released(FAILURE, true), alarm, QUIET]);
    rig.wait(5).receive(Lpa).wait(2).expect(&[Ccr, FAILED], &[CHECK, alarm, QUIET, tested(false)]);
    rig.wait(120).receive(Lpa).command(Isup::handle_tone).receive(Rlc);
    rig.expect(&[Ccr, Rel(Cause::NORMAL_UNSPECIFIED)], &[CHECK, tested(true), QUIET, Event::Idle]);
}

#[test]
fn an_incoming_call_waits_for_its_check() {
    let (mut rig, checked) = (Rig::new(State::Idle), iam().with_check());
    rig.receive(Iam(checked)).expect(&[], &[LOOP]);
    rig.receive(PASSED).expect(&[], &[QUIET, Event::Incoming(checked)]);
    rig.on(2).receive(Iam(checked)).receive(FAILED).expect(&[], &[LOOP, QUIET]);
    rig.receive(Ccr).receive(Rel(NORMAL)).expect(&[Lpa, Rlc], &[LOOP, QUIET, Event::Idle]);
    rig.receive(Iam(checked)).wait(15).expect(&[Rel(FAILURE)], &[LOOP, QUIET]);
}

#[test]
fn a_test_validates_and_then_checks_continuity() {
    let mut rig = Rig::new(State::Idle);
    rig.receive(Cvt).expect(&[VALID], &[]);
    rig.command(Isup::test).receive(Cvr { result: 0, characteristics: 0 });
    rig.expect(&[Cvt], &[Event::Alarm(Alarm::ValidationFailed), tested(false), Event::Idle]);
    rig.command(Isup::test).receive(VALID).receive(Lpa).expect(&[Cvt, Ccr], &[CHECK]);
    rig.receive(Iam(iam())).expect(&[], &[QUIET, tested(false), Event::Incoming(iam())]);
    rig.command(Isup::test).expect(&[], &[tested(false)]);
}

#[test]
fn a_suspended_call_resumes_or_ends_at_t6() {
    let (mut rig, by_network) = (Rig::new(State::Answered), true);
    rig.receive(Sus { by_network }).wait(29).receive(Res { by_network }).wait(100).expect(&[], &[]);
    rig.receive(Sus { by_network }).wait(30);
    rig.expect(&[Rel(Cause::TIMER_EXPIRED)], &[released(Cause::TIMER_EXPIRED, false)]);
}

#[test]
fn a_query_is_answered_with_each_circuits_state() {
    let mut rig = Rig::new(State::Answered);
    rig.on(2).receive(Iam(iam())).receive(Blo).on(3).command(Isup::block).tick().receive(Bla);
    rig.on(4).command(Isup::reset).drain();
    rig.on(1).receive(Cqm(Range { count: 5, status: 0 }));
    rig.expect(&[report(&[0x08, 0x06, 0x0d, 0x00, 0x03])], &[]);
}

#[test]
fn circuits_are_audited_when_a_link_comes_back_and_reset_on_a_second_disagreement() {
    let (mut rig, one) = (Rig::configured(""), Range { count: 1, status: 0 });
    rig.setup().receive(Anm).drain();
    rig.pause().resume().tick().expect(&[Cqm(FOUR)], &[]);
    rig.receive(report(&[0x0c; 4])).wait(1).expect(&[Cqm(one)], &[]);
    rig.receive(report(&[0x0c]));
    rig.expect(&[Rsc], &[Event::Alarm(Alarm::Mismatch), released(FAILURE, false)]);
}

#[test]
fn an_unanswered_or_overtaken_query_drops_no_call() {
    let mut rig = Rig::configured("");
    rig.wait(600).setup().receive(Anm).drain();
    rig.receive(report(&[0x0c; 4])).wait(1220).receive(report(&[0x0c; 4])).wait(5);
    rig.expect(&[Cqm(FOUR); 2], &[]);
}

#[test]
fn an_audit_finds_an_unblocking_that_was_lost() {
    let mut rig = Rig::configured("");
    rig.receive(Blo).wait(600).receive(report(&[0x0c; 4])).wait(1).drain();
    rig.receive(report(&[0x0c])).expect(&[], &[Event::Idle]);
}

/// Two switches back to back, each given commands at random while messages cross and go missing.
#[test]
fn whatever_crosses_or_is_lost_every_circuit_returns_to_service() {
    for seed in 0..60u64 {
        let mut random = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
        let mut below = |limit: u64| {
            random ^= random << 13;
            random ^= random >> 7;
            random ^= random << 17;
            (random >> 8) % limit
        };
        let mut now = Instant::now();
        let variant = if seed % 2 == 0 { Variant::Ansi } else { Variant::Itu };
        let mut settings: Settings = toml::from_str("continuity.every = 2").unwrap();
        settings.alarm_blocking = Blocking::KINDS[(seed / 2 % 2) as usize];
        let circuits = |point_code| (1..=3).map(move |cic| Circuit { point_code, cic: Cic(cic) });
        let mut ends = [(OWN, FAR), (FAR, OWN)].map(|(own, far)| {
            let mut isup = Isup::new(variant, Network::National, own);
            circuits(far).for_each(|circuit| isup.add_circuit(circuit, &settings));
            circuits(far).for_each(|circuit| isup.handle_alarm(now, circuit, false));
            isup.handle_resume(now, far);
            (isup, far, BTreeSet::new())
        });
        for step in 0..2500 {
            let stormy = step < 400;
            now += Duration::from_millis(if stormy { 200 } else { 700 });
            for side in [0, 1] {
                let (isup, far, calls) = &mut ends[side];
                let circuit = Circuit { point_code: *far, cic: Cic(1 + below(3) as u16) };
                match if stormy { below(16) } else { 0 } {
                    0..4 => {
                        isup.unblock(now, circuit);
                        isup.handle_alarm(now, circuit, false);
                        isup.handle_tone(now, circuit);
                        isup.release(now, circuit, NORMAL);
                        calls.remove(&circuit);
                    }
                    4..7 if isup.setup(now, circuit, iam()).is_ok() => {
                        assert!(calls.insert(circuit))
                    }
                    7 | 8 => isup.answer(now, circuit),
                    9 => isup.block(now, circuit),
                    10 => isup.handle_alarm(now, circuit, true),
                    11 => isup.reset(now, circuit),
                    12 => isup.test(now, circuit),
                    _ => {}
                }
                isup.handle_timeout(now);
            }
            let sent = ends
                .each_mut()
                .map(|end| Vec::from_iter(std::iter::from_fn(|| end.0.poll_transmit())));
            for ((isup, _, calls), arriving) in ends.iter_mut().rev().zip(sent) {
                for msu in arriving.into_iter().filter(|_| !stormy || below(10) != 0) {
                    isup.handle_msu(now, msu);
                }
                while let Some((circuit, event)) = isup.poll_event() {
                    match event {
                        Event::Incoming(_) => assert!(calls.insert(circuit), "seed {seed}"),
                        Event::Released { .. } => assert!(calls.remove(&circuit), "seed {seed}"),
                        Event::Tone(Continuity::Check { .. }) if !stormy => {
                            isup.handle_tone(now, circuit)
                        }
                        _ => {}
                    }
                }
            }
        }
        for (isup, far, _) in &ends {
            for circuit in circuits(*far) {
                assert!(isup.is_available(circuit), "seed {seed}: {:?}", isup.circuits[&circuit]);
            }
        }
    }
}
