//! What ALI databases and location servers send.

use std::sync::LazyLock;

use jiff::Timestamp;

use crate::ali::e2::tcap::{self, Package};
use crate::ali::testing::{reader, three_callers};
use crate::ali::{e2, mlp, serial};
use crate::config::Config;
use crate::location::lost::client::Mapping;
use crate::location::mlp::{Answer, Incoming};
use crate::location::{Details, adddata, geodetic, held, pidf, xml};
use crate::lrf::{self, Query, Responder};
use crate::vpc::Vpc;

static BENCH: LazyLock<Config> = LazyLock::new(|| Config::bench().unwrap());

fn assert_well_formed(document: &str) {
    assert_eq!(xml::read(document.as_bytes(), |_| Ok::<_, xml::Error>(())), Ok(()), "{document}");
}

pub fn location(input: &[u8]) {
    adddata::read(input, &mut Details::default());
    _ = Mapping::parse(input);
    if let Ok(response) = held::Response::parse(input) {
        assert_well_formed(&response.emit("pres:a@example.com", Timestamp::UNIX_EPOCH));
    }
    for location in pidf::parse_all(input).into_iter().flatten().chain(geodetic::parse(input)) {
        let document = pidf::emit("pres:a@example.com", &location);
        assert!(
            pidf::parse_all(document.as_bytes()).is_ok_and(|read| !read.is_empty()),
            "{location}: {document}"
        );
        if let Some(shape) = &location.shape {
            BENCH.atlas.zone_at(shape.centre());
            assert!(
                geodetic::parse(&geodetic::emit(shape, location.confidence)).is_some(),
                "{shape}"
            );
        }
    }
}

pub fn lrf(input: &[u8]) {
    let (settings, plan, vpc) =
        (lrf::Settings::default(), BENCH.plan(), Vpc::new(&BENCH.vpc, &BENCH.pools));
    let (now, utc) = (std::time::Instant::now(), Timestamp::UNIX_EPOCH);
    let lrf = Responder {
        settings: &settings,
        sip_host: "gw.example",
        plan: &plan,
        vpc: &vpc,
        peer: "peer",
        now,
        utc,
    };
    assert_well_formed(&match Query::parse(input) {
        Query::Held(query) => lrf.locate_device(&query),
        Query::FindService(query) => lrf.find_service(&query),
        Query::Esr(query) => lrf.route_call(&query, Default::default()),
        Query::Esct(query) => lrf.end_call(&query),
        _ => return,
    });
}

pub fn mlp(input: &[u8]) {
    mlp::client::decode(input);
    let Ok(Incoming::Request(request)) = Incoming::parse(input) else { return };
    let ((vpc, now), version) = (three_callers(), request.version);
    let lookup = mlp::Lookup::new(reader(&vpc), &mlp::Settings::default(), now, request);
    let answer = lookup
        .map_or_else(Answer::Refused, |lookup| lookup.answer(reader(&vpc), now))
        .emit(version, now.utc);
    assert!(Answer::parse(answer.as_bytes()).is_some(), "{answer}");
}

pub fn e2(input: &[u8]) {
    let ((vpc, now), settings) = (three_callers(), e2::Settings::default());
    e2::client::decode(input, &settings.table);
    let mut link = e2::Link::new(reader(&vpc), &settings);
    input.chunks(37).for_each(|chunk| link.handle_input(now, chunk));
    let mut output = link.poll_transmit().unwrap_or_default();
    while !output.is_empty() {
        let length = tcap::frame(&output).unwrap().unwrap();
        assert!(Package::parse(output.drain(..length).as_slice()).is_ok());
    }
}

pub fn serial(input: &[u8]) {
    let ((vpc, now), settings) = (three_callers(), serial::Settings::default());
    serial::client::frame(input);
    serial::client::decode(input, &settings);
    let mut link = serial::Link::default();
    link.handle_input(reader(&vpc), &settings, now, input);
    assert!(link.poll_transmit().is_ascii());
}
