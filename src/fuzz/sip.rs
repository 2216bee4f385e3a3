//! SIP, from single messages to whole calls.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::base::{SpanId, Timeslot};
use crate::bench::simulation::{self, Mute};
use crate::call::preview::Sample;
use crate::call::{Errand, Hop, Switch};
use crate::cas::{Input, Supervision};
use crate::config::Config;
use crate::dsp::dtmf::Key;
use crate::dsp::g711::Law;
use crate::dsp::mf::Signal;
use crate::io::capture::{self, Direction, Tap};
use crate::io::sip::stun;
use crate::line::Event;
use crate::sip::sdp::{Codec, Negotiator};
use crate::sip::{Flow, Framer, Glance, Message, Request, Transport};
use crate::vpc::Vpc;

static WIRING: LazyLock<Config> = LazyLock::new(|| simulation::config().unwrap());

fn flow() -> Flow {
    let [local, remote] = [5060, 5070].map(|port| ([127, 0, 0, 1], port).into());
    Flow { transport: Transport::Udp, local, remote }
}

pub fn sip(input: &[u8]) {
    let frames = |step| {
        let (mut framer, mut frames) = (Framer::default(), Vec::new());
        for chunk in input.chunks(step) {
            framer.push(chunk);
            frames.extend(std::iter::from_fn(|| framer.pop()));
        }
        frames
    };
    assert_eq!(frames(61).first(), frames(4096).first());
    Glance::at(input).inspect(|glance| drop(glance.to_string()));
    stun::answer(input, flow().remote);
    Tap::new(&capture::Settings::default()).sip(Direction::Received, flow(), input);
    let bytes = Bytes::copy_from_slice(input);
    _ = Message::parse(&bytes).map(|message| message.summary());
    _ = Sample::read(&WIRING.plan(), &bytes);
    if let Ok(first) = Request::parse_saved(&bytes) {
        match Request::parse_saved(&first.emit()) {
            Ok(second) => assert_eq!((&first.uri, &first.body), (&second.uri, &second.body)),
            // Writing adds a Content-Length, which may be one header too many.
            Err(problem) => {
                assert_eq!((problem.status(), first.header("Content-Length")), (513, None))
            }
        }
    }
}

pub fn sdp(input: &[u8]) {
    let fresh = || Negotiator::new(flow().local, 7, &Codec::ALL, [[1; 30], [2; 30]]);
    let mut negotiator = fresh();
    if let Ok((answer, _)) = negotiator.answer(input, || Some(4002)) {
        assert!(sdp_types::Session::parse(&answer).is_ok(), "{answer:?}");
    }
    negotiator.offer(Some(4002));
    _ = negotiator.read_answer(input);
}

/// Steps are parted by `~`. One that starts with `!` is what a CAMA trunk does. Any other is a SIP
/// message, in which `$To` and the like stand for that header of the gateway's last message.
pub fn calls(input: &[u8]) {
    let vpc = Arc::new(Vpc::new(&WIRING.vpc, &WIRING.pools));
    let mut now = Instant::now();
    let mut switch = Switch::new(now, WIRING.equipment(now, vpc, Box::new(Mute(Law::Mu)), 1));
    switch.handle_line(now, SpanId(1), Event::Alarm(None));
    let mut last = None;
    for step in input.split(|&octet| octet == b'~').chain([&b"!......"[..]]) {
        let actions = step.strip_prefix(b"!");
        if actions.is_none() {
            switch.handle_sip(now, flow(), filled_in(step, last.as_ref()).into());
        }
        for &action in b",".iter().chain(actions.unwrap_or_default()) {
            now += Duration::from_millis(if action == b'.' { 7000 } else { 100 });
            if let Some(input) = trunk_input(action) {
                switch.handle_line(now, SpanId(1), Event::Cas(Timeslot(11), input));
            }
            switch.handle_timeout(now);
            run_errands(now, &mut switch);
        }
        while let Some(transmit) = switch.poll_transmit() {
            last = Message::parse(&transmit.bytes).ok().or(last);
        }
    }
    switch.stop(now);
    assert_eq!(switch.active_calls(), 0);
}

fn run_errands(now: Instant, switch: &mut Switch) {
    while let Some(errand) = switch.poll_errand() {
        match errand {
            Errand::Locate(call, _) => switch.handle_finding(now, call, Default::default()),
            Errand::Resolve(call, uris) => switch.handle_hops(
                now,
                call,
                uris.into_iter().map(|uri| Hop { uri, flow: flow() }).collect(),
            ),
            Errand::Track(_) => {}
        }
    }
}

fn filled_in(step: &[u8], last: Option<&Message>) -> Vec<u8> {
    let entity: &crate::sip::Entity = match last.filter(|_| step.contains(&b'$')) {
        Some(Message::Request(request)) => request,
        Some(Message::Response(response)) => response,
        None => return step.to_vec(),
    };
    let fill = |text: String, name| {
        text.replace(&format!("${name}"), entity.header(name).unwrap_or_default())
    };
    ["Via", "From", "To", "Call-ID", "CSeq"]
        .into_iter()
        .fold(String::from_utf8_lossy(step).into(), fill)
        .into()
}

fn trunk_input(action: u8) -> Option<Input> {
    Some(match action {
        b'0'..=b'9' => Input::MfHeard(Signal::Digit(action - b'0')),
        b'K' => Input::MfHeard(Signal::Kp),
        b'S'..=b'V' => Input::MfHeard(
            [Signal::St, Signal::Stp, Signal::St2p, Signal::St3p][usize::from(action - b'S')],
        ),
        b's' => Input::MfSent,
        b'o' => Input::Supervision(Supervision::OffHook),
        b'd' => Input::Supervision(Supervision::Disconnect),
        b'w' => Input::Supervision(Supervision::Wink(Duration::from_millis(200))),
        b'f' => Input::Supervision(Supervision::Flash(Duration::from_millis(500))),
        _ => Input::DtmfHeard(Key::new(action.into())?),
    })
}
