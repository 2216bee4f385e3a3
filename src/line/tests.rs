use std::sync::{Arc, Mutex};

use super::*;
use crate::cas::{Address, Circuit, Format, Settings, Trace};

const TRUNK: Timeslot = Timeslot(1);
const LINK: Timeslot = Timeslot(24);
const SILENCE: u8 = 0xff;

/// One end of a T1, with an MF trunk and a signalling link.
struct End {
    line: Line,
    circuit: Circuit,
    events: Vec<Event>,
    call: Vec<cas::Event>,
    ladder: Vec<String>,
}

impl End {
    fn new(format: Format) -> Self {
        let settings = Settings { format, ..Settings::default() };
        let mut line = Line::new(Law::Mu, 24);
        line.set_role(TRUNK, Role::Cas(settings.supervision()));
        line.set_role(LINK, Role::Link(Rate::K64));
        Self { line, circuit: Circuit::new(settings), events: vec![], call: vec![], ladder: vec![] }
    }

    fn command(&mut self, command: Command) {
        self.line.handle_command(command, &mut |event| self.events.push(event));
    }

    fn send_unit(&mut self, octets: &[u8]) {
        self.command(Command::SendUnit(LINK, Unit::new(octets).unwrap()));
    }

    fn alarm(&mut self, alarm: Option<Alarm>) {
        self.line.handle_alarm(alarm, &mut |event| self.events.push(event));
    }

    fn connect(&mut self, says: u8) -> Arc<Mutex<Vec<u8>>> {
        let heard = Arc::<Mutex<Vec<u8>>>::default();
        self.command(Command::Connect(TRUNK, Box::new(Talker { says, heard: heard.clone() })));
        heard
    }

    fn signal(&mut self, now: Instant) {
        for event in self.events.extract_if(.., |event| matches!(event, Event::Cas(..))) {
            let Event::Cas(_, input) = event else { unreachable!() };
            self.circuit.handle_line(now, input);
        }
        self.circuit.handle_timeout(now);
        while let Some(action) = self.circuit.poll_action() {
            self.command(Command::Cas(TRUNK, action));
        }
        while let Some(event) = self.circuit.poll_event() {
            match event {
                cas::Event::Trace(Trace::Sent(step)) => self.ladder.push(format!("> {step}")),
                cas::Event::Trace(Trace::Received(step)) => self.ladder.push(format!("< {step}")),
                event => self.call.push(event),
            }
        }
    }

    fn units(&mut self) -> Vec<Vec<u8>> {
        let unit = |event| match event {
            Event::Unit(_, unit) => Some(unit.as_slice().to_vec()),
            _ => None,
        };
        self.events.drain(..).filter_map(unit).collect()
    }
}

struct Pair {
    near: End,
    far: End,
    now: Instant,
    samples: usize,
}

impl Pair {
    fn new(format: Format, samples: usize) -> Self {
        Self { near: End::new(format), far: End::new(format), now: Instant::now(), samples }
    }

    fn run(&mut self, milliseconds: usize) {
        let mut block = Block::new(24, self.samples);
        for _ in 0..milliseconds * 8 / self.samples {
            self.now += SAMPLE * self.samples as u32;
            let now = self.now;
            let mut pass = |from: &mut End, to: &mut End| {
                from.signal(now);
                from.line.transmit(now, &mut block, &mut |event| from.events.push(event));
                to.line.receive(now, &block, &mut |event| to.events.push(event));
            };
            pass(&mut self.near, &mut self.far);
            pass(&mut self.far, &mut self.near);
        }
    }

    /// A whole call, ended by the caller. Returns the address that the far end read.
    fn call(&mut self) -> Address {
        let (called, ani) = ("911".parse().unwrap(), "3125550123".parse().ok());
        assert!(self.near.circuit.seize(self.now, Address { called, ani, ..Address::default() }));
        self.run(4000);
        self.far.circuit.answer(self.now);
        self.run(1000);
        self.near.circuit.release(self.now);
        self.run(2000);
        use cas::Event::*;
        assert_eq!(self.near.call, [Addressed, Answered, Idle]);
        let [Incoming(address), Released { retry: false, .. }, Idle] = self.far.call[..] else {
            panic!("{:?}", self.far.call)
        };
        address
    }
}

/// Says one octet over and over, or panics if that is 0.
struct Talker {
    says: u8,
    heard: Arc<Mutex<Vec<u8>>>,
}

impl Party for Talker {
    fn hear(&mut self, _: Instant, octets: &[u8]) {
        self.heard.lock().unwrap().extend(octets);
    }

    fn speak(&mut self, _: Instant, octets: &mut [u8]) {
        octets.fill(self.says);
        assert_ne!(self.says, 0);
    }
}

#[test]
fn a_cama_call_crosses_in_tones_at_any_block_size() {
    for samples in [8, 80, 160] {
        let mut pair = Pair::new(Format::Cama, samples);
        assert_eq!(pair.call().ani.unwrap().as_str(), "5550123");
        assert_eq!(
            pair.near.ladder.join(", "),
            "> seizure, < wink 200 ms, > KP 911 ST, < off-hook, > KP 05550123 ST, \
             > on-hook, < on-hook"
        );
    }
}

#[test]
fn a_feature_group_d_call_crosses_in_tones() {
    let mut pair = Pair::new(Format::FeatureGroupD, 80);
    assert_eq!(pair.call().ani.unwrap().as_str(), "3125550123");
    assert_eq!(
        pair.far.ladder.join(", "),
        "< seizure, > wink 200 ms, < KP 003125550123 ST, < KP 911 ST, > wink 200 ms, \
         > off-hook, < on-hook, > on-hook"
    );
}

#[test]
fn both_ends_recover_from_glare() {
    let mut pair = Pair::new(Format::Cama, 80);
    pair.near.circuit.seize(pair.now, Address::default());
    pair.far.circuit.seize(pair.now, Address::default());
    pair.run(2500);
    for end in [pair.near, pair.far] {
        assert!(matches!(
            end.call[..],
            [cas::Event::Released { retry: true, .. }, cas::Event::Idle]
        ));
    }
}

#[test]
fn a_loud_party_cannot_spoil_the_digits_and_a_listener_never_hears_them() {
    let mut pair = Pair::new(Format::Cama, 80);
    pair.near.connect(0x80);
    let heard = pair.far.connect(SILENCE);
    assert_eq!(pair.call().ani.unwrap().as_str(), "5550123");
    assert!(heard.lock().unwrap().iter().all(|octet| [0x80, SILENCE].contains(octet)));
}

#[test]
fn audio_passes_unchanged_and_becomes_silence_in_red_alarm() {
    let mut pair = Pair::new(Format::Cama, 80);
    pair.near.connect(0x7f);
    let heard = pair.far.connect(0x55);
    pair.run(10);
    pair.far.alarm(Some(Alarm::Red));
    pair.run(10);
    assert_eq!(*heard.lock().unwrap(), [[0x7f; 80], [SILENCE; 80]].concat());
}

#[test]
fn a_panic_costs_only_its_own_party() {
    let mut pair = Pair::new(Format::Cama, 80);
    pair.near.connect(0);
    let heard = pair.far.connect(0x55);
    pair.run(20);
    assert!(matches!(pair.near.events[..], [Event::PartyPanicked(TRUNK), Event::Detached(_)]));
    assert_eq!(*heard.lock().unwrap(), [SILENCE; 160]);
}

#[test]
fn supervision_is_frozen_during_an_alarm() {
    let mut pair = Pair::new(Format::Cama, 80);
    pair.far.alarm(Some(Alarm::Yellow));
    pair.near.circuit.seize(pair.now, Address::default());
    pair.run(1000);
    assert!(pair.far.ladder.is_empty());
    pair.far.alarm(None);
    pair.run(400);
    assert_eq!(pair.far.ladder[0], "< seizure");
}

#[test]
fn units_keep_their_order_and_only_fill_is_thinned() {
    let mut pair = Pair::new(Format::Cama, 80);
    let (status, message) = ([0xff, 0xff, 1, 2], [0xff, 0x80, 3, 0x85, 1, 2]);
    for unit in [&status[..], &status, &message, &message] {
        pair.near.send_unit(unit);
    }
    pair.run(50);
    let fill = [0xff, 0x80, 0];
    assert_eq!(pair.far.units(), [&status[..], &message, &message, &fill]);
    pair.run(100);
    let counted = |event: &Event| matches!(event, Event::LinkErrors { good: 90.., bad: 0, .. });
    assert!(pair.far.events.iter().any(counted));
    assert_eq!(pair.far.units(), [fill]);
}

#[test]
fn a_dead_timeslot_counts_as_errors() {
    let (mut end, ones) = (End::new(Format::Cama), Block::new(24, 80));
    for _ in 0..10 {
        end.line.receive(Instant::now(), &ones, &mut |event| end.events.push(event));
    }
    assert!(matches!(end.events[..], [Event::LinkErrors { timeslot: LINK, good: 0, bad: 30.. }]));
}

#[test]
fn a_party_with_nowhere_to_go_is_handed_back() {
    let mut end = End::new(Format::Cama);
    for timeslot in [Timeslot(0), LINK, Timeslot(25)] {
        end.command(Command::Connect(
            timeslot,
            Box::new(Talker { says: 1, heard: Arc::default() }),
        ));
        assert!(matches!(end.events.pop(), Some(Event::Detached(_))));
    }
}

#[test]
fn a_check_passes_once_over_a_loop_or_a_transponder_and_never_without() {
    let transponder = Continuity::Transpond { expect_hz: 2010, send_hz: 1780 };
    let cases = [
        (2010, Continuity::Loop, 1),
        (1780, transponder, 1),
        (1780, Continuity::Loop, 0),
        (2010, Continuity::Off, 0),
    ];
    for (expect_hz, far, passes) in cases {
        let mut pair = Pair::new(Format::Cama, 80);
        let heard = pair.near.connect(0x80);
        pair.near
            .command(Command::Continuity(TRUNK, Continuity::Check { send_hz: 2010, expect_hz }));
        pair.far.command(Command::Continuity(TRUNK, far));
        pair.run(500);
        let reports =
            pair.near.events.iter().filter(|event| matches!(event, Event::ToneHeard(TRUNK)));
        assert_eq!(reports.count(), passes, "{far:?}");
        assert!(heard.lock().unwrap().iter().all(|&octet| octet == SILENCE));
    }
}

#[test]
fn a_psap_flashes_keys_digits_holds_and_rings_back() {
    use cas::Event::*;
    for ringback in [cas::Ringback::Wink, cas::Ringback::Tone, cas::Ringback::Both] {
        let settings = Settings {
            format: Format::Enhanced20,
            called_party_hold: true,
            ringback,
            ..Settings::default()
        };
        let mut pair = Pair::new(settings.format, 80);
        (pair.near.circuit, pair.far.circuit) =
            (Circuit::new(settings.clone()), Circuit::new(settings));
        let (ani, reference) = ("3125550123".parse().ok(), "3125110200".parse().ok());
        let address = Address { ani, reference, ..Address::default() };
        let keys = ['*', '1', '1'].map(|symbol| crate::dsp::dtmf::Key::new(symbol).unwrap());
        pair.near.circuit.seize(pair.now, address);
        pair.run(5000);
        pair.far.circuit.answer(pair.now);
        pair.run(500);
        pair.far.circuit.flash(pair.now);
        keys.into_iter().for_each(|key| pair.far.circuit.send_dtmf(pair.now, key));
        pair.run(2000);
        pair.near.circuit.hold(pair.now);
        pair.run(1000);
        pair.far.circuit.ring_back(pair.now);
        pair.run(1500);
        pair.near.circuit.resume(pair.now);
        pair.run(500);
        assert_eq!(pair.far.circuit.state(), cas::State::Answered);
        assert_eq!(pair.far.call, [Incoming(address)]);
        assert_eq!(
            pair.near.call,
            [&[Addressed, Answered, Flash][..], &keys.map(Dtmf), &[Ringback]].concat()
        );
    }
}

#[test]
fn echo_is_cancelled_during_speech_alone() {
    fn cancels(end: &mut End) -> bool {
        let mut block = Block::new(24, 80);
        end.line.transmit(Instant::now(), &mut block, &mut drop);
        block.cancels_echo(TRUNK.index())
    }
    let end = &mut End::new(Format::Cama);
    assert!(!cancels(end));
    end.connect(0x55);
    for (command, expected) in [
        (Command::Cas(TRUNK, Action::ListenForMf), false),
        (Command::Cas(TRUNK, Action::StopTones), true),
        (Command::Continuity(TRUNK, Continuity::Loop), false),
        (Command::Continuity(TRUNK, Continuity::Off), true),
        (Command::Disconnect(TRUNK), false),
    ] {
        end.command(command);
        assert_eq!(cancels(end), expected);
    }
}
