use std::time::Duration;

use super::esposreq::Response;
use super::tcap::{Component, Package};
use super::*;
use crate::ali::Found;
use crate::ali::testing::{reader, three_callers};
use crate::base::testing::{hex, mutations};
use crate::vpc::{Caller, Mobile};

const QUERY: &str = "E2 27 C7 04 00000001 E8 1F E9 1D CF 01 07 D1 02 0101
    30 14 80 04 414C4931 81 01 01 82 09 0400210A 0252110010";
const ANSWER: &str = "E4 33 C7 04 00000001 E8 2B EA 29 CF 01 07 30 24 80 01 01
    A1 14 80 06 1A0102 01AF72 81 0A 0381 3C82A2 CBE906 13 00 82 09 0200210A 1352551032";

fn exchange_with(settings: &Settings, query: &str) -> Vec<u8> {
    let (vpc, now) = three_callers();
    let mut link = Link::new(reader(&vpc), settings);
    link.handle_input(now, &hex(query));
    link.poll_transmit().unwrap_or_default()
}

fn exchange(query: &str) -> Vec<u8> {
    exchange_with(&Settings::default(), query)
}

fn result(answer: &[u8]) -> Response {
    let Ok(Package::Response { components, .. }) = Package::parse(answer) else { panic!() };
    let [Component::Result { parameters, .. }] = &components[..] else { panic!("{components:?}") };
    Response::parse(parameters, &Table::default()).unwrap()
}

#[test]
fn pipelined_queries_are_answered_wherever_the_stream_is_cut() {
    let ((vpc, now), settings) = (three_callers(), Settings::default());
    let indefinite = QUERY.replace("E2 27", "E2 80").replace("E8 1F", "E8 80") + "0000 0000";
    let stream = hex(&[QUERY, &indefinite, &QUERY.replace("E2 27", "E2 82 0027")].concat());
    for size in 1..=stream.len() {
        let mut link = Link::new(reader(&vpc), &settings);
        stream.chunks(size).for_each(|chunk| link.handle_input(now, chunk));
        assert_eq!(link.poll_transmit(), Some(hex(ANSWER).repeat(3)));
        assert_eq!(link.poll_timeout(), None);
    }
}

#[test]
fn a_heartbeat_is_answered_whatever_its_key() {
    let answer = exchange(&QUERY.replace("81 01 01", "81 01 04"));
    assert_eq!(answer, hex("E4 12 C7 04 00000001 E8 0A EA 08 CF 01 07 30 03 80 01 05"));
}

#[test]
fn an_address_travels_as_escaped_ascii() {
    let answer = exchange(&QUERY.replace("0252110010", "0252110020"));
    assert!(answer.ends_with(b"<STN>Pena &lt;&amp;&gt;</STN><HNO>12</HNO>"));
    assert_eq!(result(&answer).found.location.unwrap().to_string(), "12 Pena <&>");
}

#[test]
fn a_caller_without_a_location_still_has_a_callback_number() {
    let found = Found { callback: "3125550123".parse().ok(), ..Found::default() };
    let expected = Response { position_result: 4, found };
    assert_eq!(result(&exchange(&QUERY.replace("0252110010", "0252110030"))), expected);
}

#[test]
fn an_update_waits_for_its_rebid_while_later_queries_are_answered() {
    let ((vpc, now), settings) = (three_callers(), Settings::default());
    let location = result(&hex(ANSWER)).found.location;
    let (mobile, esn) = (Some(Mobile::default()), "42".parse().ok());
    let caller = Caller { location: location.clone(), mobile, esn, ..Caller::default() };
    let lease = vpc.allocate(now.instant, "a", caller).unwrap();
    let update = QUERY.replace("81 01 01", "81 01 03").replace("0252110010", "0252110040");
    let mut link = Link::new(reader(&vpc), &settings);
    for (is_located, position_result) in [(true, 2), (false, 3)] {
        link.handle_input(now, &hex(&[&update, QUERY].concat()));
        assert_eq!((link.poll_transmit(), link.poll_rebid()), (Some(hex(ANSWER)), Some(lease)));
        if is_located {
            vpc.update(now.instant + Duration::from_secs(1), lease, location.clone().unwrap());
        }
        link.handle_rebid(now, lease);
        let answer = link.poll_transmit().unwrap();
        assert_eq!(result(&answer).position_result, position_result);
        assert!(answer.ends_with(b"<ESN>42</ESN><CLS>WPH2</CLS>"));
    }
}

#[test]
fn each_fault_gets_its_own_error_reject_or_abort() {
    let error = |code| format!("E4 12 C7 04 00000001 E8 0A EB 08 CF 01 07 D4 01 {code} F2 00");
    let reject = |code| format!("E4 13 C7 04 00000001 E8 0B EC 09 CF 01 07 D5 02 {code} F2 00");
    let abort = |cause| format!("F6 09 C7 04 00000001 D7 01 {cause}");
    for (good, bad, answer) in [
        ("0252110010", "0252110090", error("04")),
        ("0252110010", "02521100F0", error("03")),
        ("81 01 01", "81 01 09", error("03")),
        ("D1 02 0101", "D1 02 0102", reject("0202")),
        ("81 01 01", "8E 01 01", reject("0203")),
        ("E9 1D", "E0 1D", reject("0101")),
        ("E8 1F", "E8 20", abort("03")),
        ("E2 27", "E5 27", abort("04")),
        ("E2 27", "E7 27", abort("01")),
        ("E2 27", "E4 27", String::new()),
    ] {
        assert_eq!(exchange(&QUERY.replace(good, bad)), hex(&answer), "{bad}");
    }
}

#[test]
fn garbage_an_oversized_package_or_a_stalled_one_ends_the_link() {
    let ((vpc, now), settings) = (three_callers(), Settings::default());
    for (stream, wait) in
        [("474554", 0), ("E2 84 7FFFFFFF", 0), (&"E280".repeat(9), 0), ("E2 27", 10)]
    {
        let mut link = Link::new(reader(&vpc), &settings);
        link.handle_input(now, &hex(stream));
        link.handle_timeout(now.instant + Duration::from_secs(wait));
        assert!(link.is_broken(), "{stream}");
        assert_eq!(link.poll_transmit(), Some(hex("F6 05 C7 00 D7 01 03")));
    }
}

#[test]
fn configuration_overrides_the_table() {
    let text = "company_id = 'ESGW'\n[table]\noperation_family = 9\nrequest_tags.key = 0x85
        result_tags.company_id = 0x9f824b";
    let query = QUERY.replace("D1 02 0101", "D1 02 0901").replace("82 09", "85 09");
    let answer = exchange_with(&toml::from_str(text).unwrap(), &query);
    assert!(answer.ends_with(b"\x9f\x82\x4b\x04ESGW"));
}

#[test]
fn any_stream_gets_only_well_formed_packages_back() {
    let ((vpc, now), settings) = (three_callers(), Settings::default());
    for stream in mutations(1, &[&hex(QUERY), &hex(ANSWER)], 20_000) {
        let mut link = Link::new(reader(&vpc), &settings);
        link.handle_input(now, &stream);
        let mut output = link.poll_transmit().unwrap_or_default();
        while !output.is_empty() {
            let length = tcap::frame(&output).unwrap().unwrap();
            assert!(Package::parse(output.drain(..length).as_slice()).is_ok());
        }
    }
}
