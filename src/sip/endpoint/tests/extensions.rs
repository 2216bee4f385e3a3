//! Reliable provisional responses, session timers and rate limits.

use super::*;

const OFFER: &str = "Supported: 100rel\r\n\r\nv=0\r\na=des:qos mandatory local sendrecv";

/// Has sent its answer in a reliable 183; returns the session, its `;tag=` and the RAck header.
fn progressing() -> (Agent, SessionId, String, String) {
    let mut gw = Agent::new(Transport::Udp);
    gw.receive(request("INVITE", 1, "b1", "", OFFER));
    let Some(Event::Invite { session, .. }) = gw.sip.poll_event() else { panic!() };
    gw.sip.progress(gw.now, session, Reply::new(183).with_sdp("v=0"));
    assert_eq!(gw.drain(), ["183"]);
    let tag = format!(";tag={}", gw.last().tag("To").unwrap());
    let rack = format!("RAck: {} 1 INVITE\r\n", gw.last().header("RSeq").unwrap());
    (gw, session, tag, rack)
}

#[test]
fn the_answer_waits_for_prack_and_does_not_repeat_the_sdp() {
    let (mut gw, session, tag, rack) = progressing();
    gw.sip.accept(gw.now, session, Reply::new(200).with_sdp("v=0"));
    assert_eq!(gw.wait(1), ["183@500"]);
    assert_eq!(gw.receive(request("PRACK", 2, "b2", &tag, "RAck: 0 1 INVITE\r\n")), ["481"]);
    assert_eq!(gw.receive(request("PRACK", 3, "b3", &tag, &rack)), ["200", "200"]);
    assert_eq!((gw.last().cseq(), gw.last().sdp()), (Some((1, Method::Invite)), None));
}

#[test]
fn a_missing_prack_delays_the_answer_by_two_seconds_at_most() {
    let (mut gw, session, tag, rack) = progressing();
    gw.sip.accept(gw.now, session, Reply::new(200).with_sdp("v=0"));
    assert_eq!(gw.wait(2), ["183@500", "183@1500", "200@2000"]);
    assert!(gw.last().sdp().is_some());
    assert_eq!(gw.receive(request("PRACK", 2, "b2", &tag, &rack)), ["200"]);
}

#[test]
fn an_offer_in_prack_is_answered_before_the_queue_moves() {
    let (mut gw, session, tag, rack) = progressing();
    gw.sip.progress(gw.now, session, Reply::new(180));
    assert_eq!(gw.receive(request("PRACK", 2, "b2", &tag, &format!("{rack}\r\nv=0"))), NOTHING);
    let Some(Event::Request { transaction, .. }) = gw.sip.poll_event() else { panic!() };
    gw.sip.respond(gw.now, transaction, Reply::new(200).with_sdp("v=0"));
    assert_eq!(gw.drain(), ["200"]);
    assert_eq!(gw.wait(0), ["180@0"]);
}

#[test]
fn a_caller_acknowledges_each_reliable_response_once_and_in_order_across_a_wrap() {
    let mut ua = Agent::new(Transport::Tcp);
    ua.sip.invite(ua.now, ua.flow, outgoing(Method::Invite));
    ua.drain();
    let invite = Request::parse_saved(&ua.sent[0].bytes).unwrap();
    for (rseq, pracks) in [(u32::MAX, 1), (u32::MAX, 0), (1, 0), (0, 1)] {
        let reply = Reply::new(183).with_header("Require", "100rel").with_header("RSeq", rseq);
        assert_eq!(ua.receive(reply.answering(&invite, "x").emit()), vec!["PRACK"; pracks]);
    }
    assert_eq!(ua.last().header("RAck"), Some("0 1 INVITE"));
}

#[test]
fn this_end_refreshes_at_half_time_with_a_method_that_the_peer_allows() {
    for (allow, sent) in [("UPDATE", "UPDATE@45000"), ("BYE", "INVITE@45000")] {
        let headers = format!("Session-Expires: 90\r\nAllow: {allow}\r\n");
        let (mut gw, ..) = Agent::answered(Transport::Tcp, &headers);
        assert_eq!(gw.last().header("Session-Expires"), Some("90;refresher=uas"));
        for _ in 0..2 {
            assert_eq!(gw.wait(45), [sent]);
            assert_eq!(gw.last().header("Session-Expires"), Some("90;refresher=uac"));
            gw.reply(gw.sent.len() - 1, 200, "");
        }
        assert!(gw.sip.poll_event().is_none());
    }
}

#[test]
fn a_silent_refresher_is_probed_and_keeps_its_call_while_media_flows() {
    let headers = "Supported: timer\r\nSession-Expires: 90\r\nAllow: UPDATE\r\n";
    let (mut gw, session, _) = Agent::answered(Transport::Tcp, headers);
    assert_eq!(gw.wait(60), ["UPDATE@60000"]);
    gw.sip.note_media(gw.now, session);
    assert_eq!(gw.wait(150), ["UPDATE@92000", "BYE@124000"]);
    assert_eq!(gw.finish(), [Ended::Timeout]);
}

#[test]
fn neither_an_unknown_extension_nor_an_unanswered_info_costs_a_call() {
    let (mut gw, session, _) = Agent::answered(Transport::Tcp, "Require: dance\r\n");
    gw.sip.send_request(gw.now, session, outgoing(Method::Info)).unwrap();
    assert_eq!(gw.drain(), ["INFO"]);
    assert_eq!(gw.wait(600), NOTHING);
}

#[test]
fn a_peer_over_its_rate_is_refused_new_calls_only() {
    let (mut gw, _, tag) = Agent::answered(Transport::Tcp, "");
    gw.sip.buckets = Buckets::new(1.try_into().unwrap(), 1.try_into().unwrap());
    let invite = |cseq| request("INVITE", cseq, "x", "", "");
    assert_eq!(gw.receive(invite(5)), ["100"]);
    assert_eq!(gw.receive(invite(6)), ["503"]);
    assert_eq!(gw.receive(invite(5)), ["100"]);
    assert_eq!(gw.receive(request("CANCEL", 5, "x", "", "")), ["200", "487"]);
    assert_eq!(gw.receive(request("BYE", 2, "b3", &tag, "")), ["200"]);
    gw.wait(1);
    assert_eq!(gw.receive(invite(7)), ["100"]);
    assert_eq!(gw.sip.counters().overloaded, 1);
}

#[test]
fn the_transactions_of_a_thousand_calls_a_second_leave_room_for_more() {
    let mut agent = Agent::new(Transport::Udp);
    for number in 0..64_000 {
        agent.now += Duration::from_micros(500);
        let options = request("OPTIONS", number, &number.to_string(), "", "");
        agent.sip.handle_message(agent.now, agent.flow, options.into());
        while agent.sip.poll_event().is_some() {}
    }
    assert_eq!((agent.sip.servers.len(), agent.sip.counters().overloaded), (64_000, 0));
}
