//! Exchanges on virtual time, with a scripted peer or a second endpoint.

use std::time::Duration;

use super::*;
use crate::base::testing::mutations;
use crate::sip::{Request, Response};

mod extensions;

const NOTHING: [&str; 0] = [];

struct Agent {
    sip: Endpoint,
    now: Instant,
    flow: Flow,
    sent: Vec<Transmit>,
}

/// A request from the scripted peer.
fn request(method: &str, cseq: u32, branch: &str, tag: &str, extra: &str) -> String {
    format!(
        "{method} urn:service:sos SIP/2.0\r\nVia: SIP/2.0/UDP ua.example;branch={branch};rport\r\n\
         From: <tel:+13125550123>;tag=a\r\nTo: <urn:service:sos>{tag}\r\nCall-ID: c\r\n\
         CSeq: {cseq} {method}\r\n{extra}\r\n"
    )
}

fn outgoing(method: Method) -> Request {
    Request::new(method, "urn:service:sos".parse().unwrap())
}

impl Agent {
    fn new(transport: Transport) -> Self {
        let (remote, local) = ("127.0.0.2:7000".parse().unwrap(), Settings::default().listen.0[0]);
        let sip = Endpoint::new(Settings::default(), Networks::loopback(), 1);
        Self { sip, now: Instant::now(), flow: Flow { transport, remote, local }, sent: Vec::new() }
    }

    /// Has a ringing call; returns its session and its `;tag=`.
    fn ringing(transport: Transport, extra: &str) -> (Self, SessionId, String) {
        let mut agent = Self::new(transport);
        assert_eq!(agent.receive(request("INVITE", 1, "b1", "", extra)), ["100"]);
        let Some(Event::Invite { session, .. }) = agent.sip.poll_event() else { panic!() };
        agent.sip.progress(agent.now, session, Reply::new(180));
        assert_eq!(agent.drain(), ["180"]);
        let tag = format!(";tag={}", agent.last().tag("To").unwrap());
        (agent, session, tag)
    }

    fn answered(transport: Transport, extra: &str) -> (Self, SessionId, String) {
        let (mut agent, session, tag) = Self::ringing(transport, extra);
        agent.sip.accept(agent.now, session, Reply::new(200));
        assert_eq!(agent.receive(request("ACK", 1, "b2", &tag, "")), ["200"]);
        assert!(matches!(agent.sip.poll_event(), Some(Event::Acked { .. })));
        (agent, session, tag)
    }

    fn receive(&mut self, bytes: impl Into<Bytes>) -> Vec<String> {
        self.sip.handle_message(self.now, self.flow, bytes.into());
        self.drain()
    }

    /// Answers the request that was sent `index`th.
    fn reply(&mut self, index: usize, status: u16, tag: &str) -> Vec<String> {
        let request = Request::parse_saved(&self.sent[index].bytes).unwrap();
        self.receive(Response::new(status).answering(&request, tag).emit())
    }

    /// The method or status of everything sent since the last look.
    fn drain(&mut self) -> Vec<String> {
        let start = self.sent.len();
        self.sent.extend(std::iter::from_fn(|| self.sip.poll_transmit()));
        let name = |transmit: &Transmit| match Message::parse(&transmit.bytes) {
            Ok(Message::Request(request)) => request.method.to_string(),
            _ => String::from_utf8_lossy(&transmit.bytes[8..11]).into(),
        };
        self.sent[start..].iter().map(name).collect()
    }

    fn last(&self) -> Entity {
        crate::sip::parse::read_message(&self.sent.last().unwrap().bytes).1
    }

    /// What is sent in the next seconds, as `name@milliseconds`.
    fn wait(&mut self, seconds: u64) -> Vec<String> {
        let (start, mut log) = (self.now, Vec::new());
        self.now += Duration::from_secs(seconds);
        while let Some(at) = self.sip.poll_timeout().filter(|&at| at <= self.now) {
            self.sip.handle_timeout(at);
            log.extend(
                self.drain().iter().map(|name| format!("{name}@{}", (at - start).as_millis())),
            );
        }
        log
    }

    /// Lets every timer run out, checks that nothing is left, and returns why sessions ended.
    fn finish(mut self) -> Vec<Ended> {
        self.wait(3600);
        assert!(
            self.sip.is_idle() && self.sip.poll_timeout().is_none() && self.sip.servers.len() == 0
        );
        let ended = |event| if let Event::Ended { why, .. } = event { Some(why) } else { None };
        self.sip.events.into_iter().filter_map(ended).collect()
    }
}

#[test]
fn a_call_is_answered_and_cleared_despite_duplicates() {
    let (mut gw, session, tag) = Agent::ringing(Transport::Udp, "Record-Route: <sip:p;lr>\r\n");
    assert_eq!(gw.receive(request("INVITE", 1, "b1", "", "")), ["180"]);
    gw.sip.accept(gw.now, session, Reply::new(200));
    assert_eq!(gw.drain(), ["200"]);
    let expected = format!(
        "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP ua.example;branch=b1;received=127.0.0.2;rport=7000\r\n\
         From: <tel:+13125550123>;tag=a\r\nTo: <urn:service:sos>{tag}\r\nCall-ID: c\r\n\
         CSeq: 1 INVITE\r\nRecord-Route: <sip:p;lr>\r\nContact: <sip:127.0.0.1:5060>\r\n\
         Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, PRACK, UPDATE, NOTIFY, REFER\r\n\
         Supported: 100rel, timer, precondition, geolocation, geolocation-http, geolocation-sip, \
         resource-priority\r\n\
         Content-Length: 0\r\n\r\n"
    );
    assert_eq!(gw.sent.last().unwrap().bytes, expected);
    assert_eq!(gw.receive(request("ACK", 1, "b1", &tag, "")), NOTHING);
    assert_eq!(gw.receive(request("INVITE", 1, "b1", "", "")), NOTHING);
    assert_eq!(gw.wait(7200), NOTHING);
    let bye = request("BYE", 2, "b3", &tag, "Reason: Q.850;cause=16\r\n");
    assert_eq!(gw.receive(bye.clone()), ["200"]);
    assert_eq!(gw.receive(bye), ["200"]);
    gw.sip.hang_up(gw.now, session, None);
    assert_eq!(gw.drain(), NOTHING);
    assert_eq!(gw.finish(), [Ended::Bye(Some(Cause::NORMAL_CLEARING))]);
}

#[test]
fn an_answer_is_repeated_on_any_transport_and_then_withdrawn() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let (mut gw, session, _) = Agent::ringing(transport, "");
        gw.sip.accept(gw.now, session, Reply::new(200));
        gw.drain();
        assert_eq!(gw.wait(12), ["200@500", "200@1500", "200@3500", "200@7500", "200@11500"]);
        assert_eq!(gw.wait(20).last().unwrap(), "BYE@20000");
        assert_eq!(gw.finish(), [Ended::Timeout]);
    }
}

#[test]
fn cancel_ends_a_ringing_call() {
    for ack_branch in ["b1", "other"] {
        let (mut gw, _, tag) = Agent::ringing(Transport::Udp, "");
        assert_eq!(gw.receive(request("CANCEL", 1, "b1", "", "")), ["200", "487"]);
        assert_eq!(gw.wait(1), ["487@500"]);
        gw.receive(request("ACK", 1, ack_branch, &tag, ""));
        assert_eq!(gw.wait(60), NOTHING);
        assert_eq!(gw.finish(), [Ended::Cancelled(None)]);
    }
}

#[test]
fn the_answer_outlives_a_late_cancel_and_bye_waits_for_the_ack() {
    let (mut gw, session, tag) = Agent::ringing(Transport::Udp, "");
    gw.sip.accept(gw.now, session, Reply::new(200));
    assert_eq!(gw.receive(request("CANCEL", 1, "b1", "", "")), ["200", "200"]);
    gw.sip.hang_up(gw.now, session, Some(Cause::CONGESTION));
    assert_eq!(gw.drain(), NOTHING);
    assert_eq!(gw.receive(request("ACK", 1, "b2", &tag, "")), ["BYE"]);
    assert_eq!(gw.last().cause(), Some(Cause::CONGESTION));
    assert_eq!(gw.receive(request("BYE", 2, "b3", &tag, "")), ["200"]);
    assert_eq!(gw.finish(), [Ended::Local]);
}

#[test]
fn long_ringing_is_refreshed_and_bounded() {
    let (mut gw, ..) = Agent::ringing(Transport::Tcp, "");
    assert_eq!(gw.wait(120), ["180@60000", "180@120000"]);
    assert_eq!(gw.wait(3600).last().unwrap(), "480@780000");
    assert_eq!(gw.finish(), [Ended::Timeout]);
}

#[test]
fn bye_follows_only_an_allowed_literal_address_over_udp() {
    let routed =
        "Contact: <sip:a@127.0.0.3>\r\nRecord-Route: <sip:127.0.0.4:5080;lr>, <sip:p;lr>\r\n";
    for (transport, headers, to, uri) in [
        (Transport::Udp, "Contact: <sip:a@127.0.0.3?x=y>\r\n", "127.0.0.3:5060", "sip:a@127.0.0.3"),
        (Transport::Udp, "Contact: <sip:a@192.0.2.1>\r\n", "127.0.0.2:7000", "sip:a@192.0.2.1"),
        (Transport::Udp, "Contact: <sip:a@localhost>\r\n", "127.0.0.2:7000", "sip:a@localhost"),
        (Transport::Udp, "Record-Route: <sip:127.0.0.5>\r\n", "127.0.0.5:5060", "sip:127.0.0.5"),
        (Transport::Udp, routed, "127.0.0.4:5080", "sip:a@127.0.0.3"),
        (Transport::Tcp, routed, "127.0.0.2:7000", "sip:a@127.0.0.3"),
    ] {
        let (mut gw, session, _) = Agent::answered(transport, headers);
        gw.sip.hang_up(gw.now, session, None);
        let bye = gw.sip.poll_transmit().unwrap();
        assert_eq!(bye.flow.remote.to_string(), to);
        assert_eq!(Request::parse_saved(&bye.bytes).unwrap().uri.as_str(), uri);
    }
}

#[test]
fn a_refused_or_crossed_reinvite_leaves_the_call_up() {
    let (mut gw, session, tag) = Agent::answered(Transport::Tcp, "");
    assert_eq!(gw.receive(request("INVITE", 2, "b3", &tag, "")), ["100"]);
    assert!(matches!(gw.sip.poll_event(), Some(Event::Reinvite { .. })));
    assert_eq!(gw.receive(request("INVITE", 3, "b4", &tag, "")), ["500"]);
    gw.sip.reject(gw.now, session, Reply::new(488));
    gw.sip.send_request(gw.now, session, outgoing(Method::Invite)).unwrap();
    assert_eq!(gw.receive(request("INVITE", 4, "b5", &tag, "")), ["488", "INVITE", "491"]);
    assert_eq!(gw.reply(gw.sent.len() - 2, 491, ""), ["ACK"]);
    assert!(matches!(gw.sip.poll_event(), Some(Event::Outcome { response: Some(_), .. })));
    assert_eq!(gw.receive(request("BYE", 3, "b6", &tag, "")), ["500"]);
    assert_eq!(gw.wait(100), NOTHING);
    assert_eq!(gw.receive(request("BYE", 5, "b7", &tag, "")), ["200"]);
    assert_eq!(gw.finish(), [Ended::Bye(None)]);
}

#[test]
fn each_unacceptable_request_gets_its_own_status() {
    let options = request("OPTIONS", 9, "x", "", "");
    for (text, status) in [
        (request("BYE", 2, "x", ";tag=unknown", ""), "481"),
        (request("CANCEL", 1, "x", "", ""), "481"),
        (request("INVITE", 1, "x", "", ""), "482"),
        (request("REGISTER", 1, "x", "", ""), "405"),
        (request("DANCE", 1, "x", "", ""), "501"),
        (request("OPTIONS", 2, "x", "", "Require: dance\r\n"), "420"),
        (request("INVITE", 2, "x", "", "Content-Length: 9\r\n"), "400"),
        (options.replace("9 OPTIONS", "9 BYE"), "400"),
        (options.replace("Call-ID", "X"), "400"),
        (options.replace("SIP/2.0\r", "SIP/3.0\r"), "505"),
    ] {
        let (mut gw, ..) = Agent::ringing(Transport::Udp, "");
        assert_eq!(gw.receive(text.clone()), [status], "{text}");
        assert!(gw.sip.poll_event().is_none());
    }
}

#[test]
fn a_stranger_cannot_end_a_call_and_is_answered_only_inside_the_allowed_networks() {
    let (mut gw, _, tag) = Agent::answered(Transport::Udp, "");
    gw.sip.settings.peers = Networks::default();
    assert_eq!(gw.receive(request("BYE", 2, "b3", &tag, "")), ["403"]);
    gw.sip.wire.allow = Networks::default();
    assert_eq!(gw.receive(request("BYE", 2, "b3", &tag, "")), NOTHING);
    assert!(gw.sip.events.iter().all(|event| matches!(event, Event::Refused { .. })));
    assert_eq!((gw.sip.counters().refused, gw.sip.counters().blocked), (2, 1));
}

#[test]
fn without_forced_rport_the_via_names_the_port() {
    let mut gw = Agent::new(Transport::Udp);
    gw.sip.settings.force_rport = false;
    gw.receive(request("INVITE", 1, "b1", "", "").replace(";rport", ""));
    assert_eq!(gw.sent[0].flow.remote.to_string(), "127.0.0.2:5060");
}

#[test]
fn an_unanswered_invite_follows_timers_a_and_b() {
    let mut ua = Agent::new(Transport::Udp);
    ua.sip.invite(ua.now, ua.flow, outgoing(Method::Invite));
    assert_eq!(ua.drain(), ["INVITE"]);
    assert_eq!(ua.wait(99), [500, 1500, 3500, 7500, 15500, 31500].map(|ms| format!("INVITE@{ms}")));
    assert_eq!(ua.finish(), [Ended::Timeout]);
}

#[test]
fn cancel_waits_for_a_provisional_and_a_crossing_answer_is_cleared() {
    let mut ua = Agent::new(Transport::Udp);
    let session = ua.sip.invite(ua.now, ua.flow, outgoing(Method::Invite));
    ua.sip.hang_up(ua.now, session, None);
    assert_eq!(ua.drain(), ["INVITE"]);
    assert_eq!(ua.reply(0, 100, ""), ["CANCEL"]);
    assert_eq!(ua.reply(0, 200, "x"), ["ACK", "BYE"]);
    assert_eq!(ua.reply(0, 200, "x"), ["ACK"]);
    assert_eq!(ua.finish(), [Ended::Local]);
}

#[test]
fn a_second_fork_is_cleared_and_the_first_is_kept() {
    let mut ua = Agent::new(Transport::Tcp);
    let session = ua.sip.invite(ua.now, ua.flow, outgoing(Method::Invite));
    ua.drain();
    assert_eq!(ua.reply(0, 200, "x"), ["ACK"]);
    assert_eq!(ua.reply(0, 200, "y"), ["ACK", "BYE"]);
    ua.wait(60);
    ua.sip.send_request(ua.now, session, outgoing(Method::Info)).unwrap();
    ua.drain();
    assert_eq!((ua.last().tag("To").unwrap(), ua.last().cseq().unwrap().0), ("x".into(), 2));
    ua.reply(4, 481, "");
    assert_eq!(ua.finish(), [Ended::Rejected(481)]);
}

#[test]
fn over_a_lossy_damaging_network_every_session_ends_exactly_once() {
    for seed in 0..150 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut agents = [Agent::new(Transport::Udp), Agent::new(Transport::Udp)];
        agents[1].sip.rng.seed(2);
        let first = agents[0].sip.invite(agents[0].now, agents[0].flow, outgoing(Method::Invite));
        let (mut begun, mut ended) = ([vec![first], vec![]], [vec![], vec![]]);
        let mut in_flight: [Vec<Bytes>; 2] = Default::default();
        for step in 0..=120 {
            for (side, agent) in agents.iter_mut().enumerate() {
                rng.shuffle(&mut in_flight[side]);
                for bytes in std::mem::take(&mut in_flight[side]) {
                    match rng.u8(..8) {
                        0 => {}
                        1 => mutations(seed, &[&bytes], 1).for_each(|bad| drop(agent.receive(bad))),
                        2 => in_flight[side].extend([bytes.clone(), bytes]),
                        _ => drop(agent.receive(bytes)),
                    }
                }
                let (sip, now) = (&mut agent.sip, agent.now);
                while let Some(event) = sip.poll_event() {
                    match event {
                        Event::Invite { session, .. } => begun[side].push(session),
                        Event::Ended { session, .. } => ended[side].push(session),
                        _ => {}
                    }
                }
                for &session in &begun[side] {
                    match if step > 60 { 0 } else { rng.u8(..30) } {
                        0 => sip.hang_up(now, session, None),
                        1 => sip.reject(now, session, Reply::new(500)),
                        2..8 => drop(sip.send_request(now, session, outgoing(Method::Invite))),
                        8..20 => sip.accept(now, session, Reply::new(200)),
                        _ => {}
                    }
                }
                agent.drain();
                agent.wait(1);
                in_flight[1 - side].extend(agent.sent.drain(..).map(|transmit| transmit.bytes));
            }
        }
        ended.iter_mut().for_each(|sessions| sessions.sort());
        assert_eq!(begun, ended, "seed {seed}");
        assert!(agents.into_iter().all(|agent| agent.finish().is_empty()), "seed {seed}");
    }
}

#[test]
fn a_lost_connection_moves_a_request_then_fails_it_and_leaves_the_call_up() {
    let contact = "Contact: <sip:a@127.0.0.3;transport=tls>\r\n";
    let (mut gw, session, _) = Agent::answered(Transport::Tls, contact);
    gw.sip.send_request(gw.now, session, outgoing(Method::Invite)).unwrap();
    assert_eq!(gw.sip.poll_transmit().unwrap().flow, gw.flow);
    gw.sip.handle_lost(gw.now, gw.flow);
    let detour = gw.sip.poll_transmit().unwrap().flow;
    assert_eq!(detour, Flow { remote: "127.0.0.3:5061".parse().unwrap(), ..gw.flow });
    gw.sip.handle_lost(gw.now, detour);
    let outcome = gw.sip.poll_event();
    assert!(matches!(outcome, Some(Event::Outcome { response: Some(r), .. }) if r.status == 503));
    assert_eq!(gw.wait(100), NOTHING);
    assert!(gw.sip.poll_event().is_none());
}
