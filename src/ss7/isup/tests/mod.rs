mod maintenance;

use std::time::Duration;

use super::Message::*;
use super::*;
use crate::base::testing::{hex, mutations};

const OWN: PointCode = PointCode::Ansi { network: 1, cluster: 1, member: 1 };
const FAR: PointCode = PointCode::Ansi { network: 1, cluster: 1, member: 2 };
const NORMAL: Cause = Cause::NORMAL_CLEARING;
const FOUR: Range = Range { count: 4, status: 0 };

/// As libss7 writes it.
const FULL_IAM: &str = "0100 01 00 6000 e0 03 06 0a 03 9090a2 04 81101901 0a 07 0313 1352551032
    eb 07 0310 1352551032 ea 01 3e c1 06 0d 1352110010 c4 03 135255 00";

fn circuit(cic: u16) -> Circuit {
    Circuit { point_code: FAR, cic: Cic(cic) }
}

fn iam() -> super::Iam {
    Settings::default().iam("911".parse().unwrap())
}

fn released(cause: Cause, retry: bool) -> Event {
    Event::Released { cause, retry }
}

/// One switch, with the test as its far end. Steps concern the circuit last named with `on`.
struct Rig {
    now: Instant,
    isup: Isup,
    circuit: Circuit,
}

impl Rig {
    fn cold(cics: impl IntoIterator<Item = u16>) -> Self {
        Self::with_settings(cics, "audit_interval = '0s'")
    }

    fn with_settings(cics: impl IntoIterator<Item = u16>, toml: &str) -> Self {
        let (mut isup, now) = (Isup::new(Variant::Ansi, Network::National, OWN), Instant::now());
        for cic in cics {
            isup.add_circuit(circuit(cic), &toml::from_str(toml).unwrap());
            isup.handle_alarm(now, circuit(cic), false);
        }
        Self { now, isup, circuit: circuit(1) }
    }

    /// Circuits 1 to 4, with the first in the given state.
    fn new(state: State) -> Self {
        let mut rig = Self::cold(1..=4);
        rig.resume();
        if state != State::GroupResetting {
            rig.receive(Gra(FOUR));
        }
        match state {
            State::Outgoing => rig.setup(),
            State::OutgoingComplete => rig.setup().receive(Acm { alerting: true }),
            State::Incoming => rig.receive(Iam(iam())),
            State::IncomingComplete => rig.receive(Iam(iam())).command(Isup::alert),
            State::Answered => rig.setup().receive(Anm),
            State::Releasing => rig.setup().release(),
            State::Resetting => rig.command(Isup::reset),
            _ => &mut rig,
        }
        .drain();
        assert_eq!(rig.state(), state);
        rig
    }

    fn state(&self) -> State {
        self.isup.state(self.circuit).unwrap().state
    }

    fn on(&mut self, cic: u16) -> &mut Self {
        self.circuit = circuit(cic);
        self
    }

    fn command(&mut self, command: impl FnOnce(&mut Isup, Instant, Circuit)) -> &mut Self {
        command(&mut self.isup, self.now, self.circuit);
        self
    }

    fn setup(&mut self) -> &mut Self {
        self.command(|isup, now, circuit| isup.setup(now, circuit, iam()).unwrap())
    }

    fn release(&mut self) -> &mut Self {
        self.command(|isup, now, circuit| isup.release(now, circuit, NORMAL))
    }

    fn pause(&mut self) -> &mut Self {
        self.command(|isup, now, _| isup.handle_pause(now, FAR))
    }

    fn resume(&mut self) -> &mut Self {
        self.command(|isup, now, _| isup.handle_resume(now, FAR))
    }

    fn receive(&mut self, message: Message) -> &mut Self {
        self.receive_octets(message.emit(Variant::Ansi, self.circuit.cic))
    }

    fn receive_octets(&mut self, data: Vec<u8>) -> &mut Self {
        let (network, service) = (Network::National, Service::ISUP);
        let msu =
            Msu { network, priority: 0, service, dpc: OWN, opc: FAR, sls: 0, data: data.into() };
        self.command(|isup, now, _| isup.handle_msu(now, msu))
    }

    fn wait(&mut self, seconds: u64) -> &mut Self {
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            self.isup.handle_timeout(self.now);
        }
        self
    }

    /// Every message sent, and this circuit's events apart from traces.
    fn drain(&mut self) -> (Vec<Message>, Vec<Event>) {
        let sent = std::iter::from_fn(|| self.isup.poll_transmit())
            .map(|msu| Message::parse(Variant::Ansi, &msu.data).unwrap().1)
            .collect();
        let events = std::iter::from_fn(|| self.isup.poll_event())
            .filter(|(circuit, event)| {
                *circuit == self.circuit && !matches!(event, Event::Sent(_) | Event::Received(_))
            })
            .map(|(_, event)| event);
        (sent, events.collect())
    }

    #[track_caller]
    fn expect(&mut self, sent: &[Message], events: &[Event]) {
        assert_eq!(self.drain(), (sent.to_vec(), events.to_vec()));
    }
}

#[test]
fn an_iam_with_every_parameter_matches_libss7() {
    let number = "3125550123".parse().ok();
    let message = Iam(super::Iam {
        calling: number,
        charge: number,
        oli: Some(62),
        generic_digits: "3125110001".parse().ok(),
        jip: "312555".parse().ok(),
        forward: [0x60, 0],
        ..iam()
    });
    assert_eq!(message.emit(Variant::Ansi, Cic(1)), hex(FULL_IAM));
    assert_eq!(Message::parse(Variant::Ansi, &hex(FULL_IAM)), Ok((Cic(1), message)));
    assert_eq!(
        message.to_string(),
        "IAM called=911 calling=3125550123 gd=3125110001 charge=3125550123 jip=312555 cpc=0xe0 oli=62"
    );
}

#[test]
fn messages_have_the_standard_layout() {
    use Variant::*;
    let nine = Range { count: 9, status: 0x101 };
    for (variant, message, octets) in [
        (Ansi, Acm { alerting: true }, "06 0404 00"),
        (Ansi, Acm { alerting: false }, "06 0004 01 290101 00"),
        (Ansi, Cpg { alerting: true }, "2c 01 00"),
        (Ansi, Anm, "09 00"),
        (Ansi, Rel(NORMAL), "0c 02 00 02 8290"),
        (Ansi, Rlc, "10"),
        (Ansi, Grs(FOUR), "17 01 01 03"),
        (Ansi, Gra(nine), "29 01 03 08 0101"),
        (Ansi, Cgba(Blocking::Hardware, nine), "1a 01 01 03 08 0101"),
        (Itu, Rlc, "10 00"),
        (Itu, Iam(iam()), "01 00 4800 e0 03 02 06 04 0110 19f1 1d 03 9090a3 00"),
    ] {
        let octets = hex(&format!("0201 {octets}"));
        assert_eq!(message.emit(variant, Cic(0x102)), octets, "{message}");
        assert_eq!(Message::parse(variant, &octets), Ok((Cic(0x102), message)));
    }
}

#[test]
fn other_switches_forms_are_read() {
    let parse = |octets: &str| Message::parse(Variant::Ansi, &hex(octets)).unwrap().1;
    assert_eq!(parse("0100 17 02 00 01 03"), Grs(FOUR));
    assert_eq!(parse("0100 0c 02 00 00"), Rel(Cause::NORMAL_UNSPECIFIED));
    // An account code, a key in IA5, and a calling number that is cut short.
    let odd = parse(
        "0100 01 00 4800 e0 03 06 0a 03 9090a2 04 81101901 c1 02 00 21 c1 04 4d 353131 0a 07 03",
    );
    assert_eq!(odd, Iam(super::Iam { generic_digits: "511".parse().ok(), ..iam() }));
}

#[test]
fn circuits_are_first_reset_in_contiguous_groups() {
    let mut rig = Rig::cold((1..=28).chain([40]));
    let full = Range { count: 24, status: 0 };
    rig.resume().expect(&[Grs(full), Grs(full), Grs(FOUR), Grs(FOUR), Rsc], &[]);
    assert!(rig.isup.setup(rig.now, circuit(1), iam()).is_err());
    rig.receive(Gra(Range { status: 0b10, ..full })).expect(&[], &[Event::Idle]);
    assert_eq!([2, 24, 25].map(|cic| rig.isup.is_available(circuit(cic))), [false, true, false]);
}

#[test]
fn a_lone_circuit_reports_its_first_reset_only() {
    let mut rig = Rig::cold([1]);
    rig.resume().receive(Rlc).expect(&[Rsc], &[Event::Started, Event::Idle]);
    rig.command(Isup::reset).receive(Rlc).expect(&[Rsc], &[Event::Idle]);
}

#[test]
fn crossing_and_repeated_group_resets_settle() {
    let mut rig = Rig::new(State::GroupResetting);
    rig.receive(Grs(FOUR)).receive(Grs(FOUR)).expect(&[Gra(FOUR), Gra(FOUR)], &[]);
    rig.receive(Gra(FOUR)).setup().expect(&[Iam(iam())], &[Event::Idle]);
    rig.receive(Gra(FOUR)).receive(Anm).wait(600).expect(&[], &[Event::Answered]);
}

#[test]
fn an_outgoing_call() {
    let mut rig = Rig::new(State::Outgoing);
    rig.receive(Acm { alerting: false }).expect(&[], &[Event::Progress]);
    rig.receive(Cpg { alerting: true })
        .receive(Anm)
        .expect(&[], &[Event::Alerting, Event::Answered]);
    rig.release().release().expect(&[Rel(NORMAL)], &[]);
    rig.receive(Rlc).expect(&[], &[Event::Idle]);
    assert_eq!(rig.isup.poll_timeout(), None);
}

#[test]
fn an_incoming_call() {
    let mut rig = Rig::new(State::Idle);
    rig.receive(Iam(iam())).expect(&[], &[Event::Incoming(iam())]);
    rig.command(Isup::progress).command(Isup::alert).command(Isup::answer);
    rig.expect(&[Acm { alerting: false }, Cpg { alerting: true }, Anm], &[]);
    rig.receive(Rel(NORMAL)).expect(&[Rlc], &[released(NORMAL, false), Event::Idle]);
}

#[test]
fn crossing_releases_wait_for_their_own_answer() {
    let mut rig = Rig::new(State::Releasing);
    rig.receive(Rel(NORMAL)).expect(&[Rlc], &[]);
    rig.receive(Rlc).expect(&[], &[Event::Idle]);
    rig.setup().receive(Rlc).expect(&[Iam(iam())], &[]);
}

#[test]
fn the_higher_point_code_keeps_the_even_circuits_in_a_dual_seizure() {
    let mut rig = Rig::new(State::Outgoing);
    rig.receive(Iam(iam())).expect(&[], &[]);
    let events = [released(Cause::CIRCUIT_UNAVAILABLE, true), Event::Incoming(iam())];
    rig.on(2).setup().receive(Iam(iam())).expect(&[Iam(iam())], &events);
}

#[test]
fn silence_escalates_from_release_to_reset_and_the_circuit_returns() {
    let mut rig = Rig::new(State::Outgoing);
    let release = Rel(Cause::TIMER_EXPIRED);
    rig.wait(20).expect(&[release], &[released(Cause::TIMER_EXPIRED, true)]);
    rig.wait(59).expect(&[release; 5], &[]);
    rig.wait(1).expect(&[Rsc], &[Event::Alarm(Alarm::ReleaseUnanswered)]);
    rig.wait(60).expect(&[Rsc; 6], &[Event::Alarm(Alarm::ResetUnanswered)]);
    rig.wait(60).expect(&[Rsc], &[Event::Alarm(Alarm::ResetUnanswered)]);
    rig.receive(Rlc).expect(&[], &[Event::Idle]);
}

#[test]
fn a_pause_fails_only_unanswered_calls_and_releases_finish_afterwards() {
    let mut rig = Rig::new(State::Answered);
    rig.on(2).setup().pause().expect(&[Iam(iam())], &[released(Cause::NETWORK_OUT_OF_ORDER, true)]);
    assert_eq!(rig.on(1).wait(15).state(), State::Answered);
    rig.release().expect(&[], &[]);
    rig.resume().expect(&[Rel(NORMAL), Rel(Cause::NETWORK_OUT_OF_ORDER)], &[]);
    rig.receive(Rlc).expect(&[], &[Event::Idle]);
}

#[test]
fn resets_and_blocking_are_acknowledged_in_every_state() {
    use {Blocking::*, State::*};
    let first = Range { count: 4, status: 1 };
    let calls = [Outgoing, OutgoingComplete, Incoming, IncomingComplete, Answered];
    for state in calls.into_iter().chain([Idle, Releasing, Resetting, GroupResetting]) {
        for (request, reply, ends_call) in [
            (Rsc, Rlc, true),
            (Grs(FOUR), Gra(FOUR), true),
            (Blo, Bla, state == Outgoing),
            (Ubl, Uba, false),
            (Cgb(Maintenance, first), Cgba(Maintenance, first), state == Outgoing),
            (Cgb(Hardware, first), Cgba(Hardware, first), true),
            (Cgu(Hardware, first), Cgua(Hardware, first), false),
        ] {
            let mut rig = Rig::new(state);
            let (sent, events) = rig.receive(request).receive(request).drain();
            assert_eq!(
                sent.iter().filter(|&&message| message == reply).count(),
                2,
                "{request} in {state:?}"
            );
            let ends =
                events.iter().filter(|event| matches!(event, Event::Released { .. })).count();
            assert_eq!(
                ends,
                usize::from(ends_call && calls.contains(&state)),
                "{request} in {state:?}"
            );
            rig.release()
                .receive(Rlc)
                .receive(Gra(FOUR))
                .receive(Ubl)
                .receive(Cgu(Hardware, first));
            assert!(rig.isup.is_available(circuit(1)), "{request} in {state:?}");
        }
    }
}

#[test]
fn a_blocked_circuit_returns_when_every_kind_of_blocking_is_lifted() {
    let (mut rig, first) = (Rig::new(State::Idle), Range { count: 2, status: 1 });
    rig.receive(Blo).receive(Cgb(Blocking::Hardware, first)).drain();
    rig.receive(Ubl).expect(&[Uba], &[]);
    rig.receive(Cgu(Blocking::Hardware, first))
        .expect(&[Cgua(Blocking::Hardware, first)], &[Event::Idle]);
}

#[test]
fn strange_messages_are_answered_and_leave_the_call_alone() {
    let mut rig = Rig::new(State::Answered);
    let confusion = Cfn { cause: Cause::UNKNOWN_MESSAGE, diagnostic: Some(0x77) };
    rig.receive(Unknown(0x77)).receive(confusion).expect(&[confusion], &[]);
    rig.receive_octets(hex("0100 0c 02")).receive_octets(hex("0100 17 01 01 ff")).expect(&[], &[]);
    rig.on(2).receive(Anm).expect(&[Rsc], &[]);
    rig.on(9).receive(Iam(iam())).receive(Ucic).expect(&[Ucic], &[]);
    assert_eq!(rig.isup.counters(), Counters { malformed: 2, unequipped: 1 });
    assert_eq!(rig.on(1).state(), State::Answered);
}

#[test]
fn damaged_messages_never_give_a_circuit_two_calls_or_strand_it() {
    let samples = [
        FULL_IAM,
        "0100 0c 02 00 02 8290",
        "0100 10",
        "0100 17 01 01 03",
        "0100 18 01 01 02 03 0f",
    ]
    .map(hex);
    let mut rig = Rig::new(State::Idle);
    let mut in_call = false;
    for octets in mutations(1, &samples.each_ref().map(Vec::as_slice), 20_000) {
        if let Ok((cic, message)) = Message::parse(Variant::Itu, &octets) {
            assert_eq!(
                Message::parse(Variant::Itu, &message.emit(Variant::Itu, cic)).map(|(cic, _)| cic),
                Ok(cic)
            );
        }
        for event in rig.receive_octets(octets).wait(1).drain().1 {
            match event {
                Event::Incoming(_) => assert!(!std::mem::replace(&mut in_call, true)),
                Event::Released { .. } => assert!(std::mem::take(&mut in_call)),
                Event::Idle => assert!(!in_call),
                _ => {}
            }
        }
        assert!(rig.state() == State::Idle || rig.isup.poll_timeout().is_some());
    }
}
