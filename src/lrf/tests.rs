use std::time::Duration;

use super::*;
use crate::base::testing::mutations;
use crate::call::decision::Finding;
use crate::call::routing;
use crate::location::held::{Request, Response};
use crate::location::lost::client::Mapping;

const KEY: &str = "3125110000";
const FIND_SERVICE: &str = "<findService serviceBoundary='value'><location id='a' profile='geodetic-2d'>
    <Point><pos>42 -88</pos></Point></location><service>urn:service:sos.fire</service></findService>";
const BY_NUMBER: &str =
    "<locationRequest><locationType exact='true'>geodetic locationURI</locationType>
    <device><uri>tel:+13125550123</uri></device></locationRequest>";

fn esr(call_id: &str, callback: &str, latitude: u8) -> String {
    format!(
        "<esrRequest><vsp><organizationName>A & B</organizationName></vsp><callId>{call_id}</callId>
        <callback>{callback}</callback><lie><location-key><http://a.example/1?a&b>;x=y</location-key>
        <presence><tuple><geopriv><location-info><Point><pos>{latitude} -88</pos></Point>
        </location-info></geopriv></tuple></presence></lie></esrRequest>"
    )
}

fn esct(call_id: &str) -> String {
    format!("<esct xmlns:xsi=http://a.example><esqk>{KEY}</esqk><callId>{call_id}</callId></esct>")
}

/// One route, with a pool of one key.
struct Rig {
    settings: Settings,
    plan: Plan,
    vpc: Vpc,
    now: Instant,
}

impl Rig {
    fn new() -> Self {
        let route = toml::from_str("name = 'a'\nnumber = '+13125550101'\npool = 'p'").unwrap();
        let routing = routing::Settings { default: Some("a".into()), ..Default::default() };
        let pool = toml::from_str(&format!("name = 'p'\nkeys = '{KEY}'")).unwrap();
        Self {
            settings: Settings::default(),
            plan: Plan::new(&routing, &[route]),
            vpc: Vpc::new(&Default::default(), &[pool]),
            now: Instant::now(),
        }
    }

    fn responder(&self) -> Responder<'_> {
        let Self { settings, plan, vpc, now } = self;
        let utc = Timestamp::UNIX_EPOCH;
        Responder { settings, sip_host: "gw.example", plan, vpc, peer: "peer", now: *now, utc }
    }

    fn ask(&self, document: impl AsRef<[u8]>) -> Option<String> {
        let lrf = self.responder();
        Some(match Query::parse(document.as_ref()) {
            Query::Held(query) => lrf.locate_device(&query),
            Query::FindService(query) => lrf.find_service(&query),
            Query::Esr(query) => lrf.route_call(&query, Finding::default()),
            Query::Esct(query) => lrf.end_call(&query),
            _ => return None,
        })
    }

    fn field(&self, document: &str, name: &str) -> Option<String> {
        let answer = self.ask(document).unwrap();
        xml::read(answer.as_bytes(), |root| Ok::<_, xml::Error>(root.value_of(name))).unwrap()
    }

    fn place(&self) -> Option<String> {
        let record = self.vpc.find(self.now, KEY.parse().unwrap())?;
        Some(record.caller.location.as_ref()?.to_string())
    }
}

#[test]
fn a_repeated_call_keeps_its_key_and_another_caller_cannot_take_it() {
    let rig = Rig::new();
    assert_eq!(rig.field(&esr("1", "3125550123", 41), "esqk").unwrap(), KEY);
    assert_eq!(rig.field(&esr("1", "3125550123", 42), "esqk").unwrap(), KEY);
    let stranger = esr("1", "3125550124", 43);
    assert_eq!(rig.field(&stranger, "result").unwrap(), "500");
    assert_eq!(rig.field(&stranger, "lro").unwrap(), "tel:+13125550101");
    assert_eq!(rig.place().unwrap(), "42.00000, -88.00000");
}

#[test]
fn only_its_own_esct_or_the_guard_timer_frees_a_key() {
    for (call_id, minutes, is_kept) in [("1", 2, false), ("2", 2, true), ("2", 241, false)] {
        let mut rig = Rig::new();
        rig.ask(esr("1", "", 41));
        assert_eq!(rig.field(&esct(call_id), "callId").unwrap(), call_id);
        rig.now += Duration::from_secs(minutes * 60);
        assert_eq!(rig.place().is_some(), is_kept);
    }
}

#[test]
fn a_reference_dies_with_its_call() {
    let mut rig = Rig::new();
    rig.ask(esr("1", "3125550123", 41));
    let response = Response::parse(rig.ask(BY_NUMBER).unwrap().as_bytes()).unwrap();
    let token = response.uris[0].strip_prefix("http://127.0.0.1:9230/location/").unwrap();
    assert!(rig.responder().dereference(token, &Request::default()).unwrap().contains("41 -88"));
    rig.ask(esct("1"));
    rig.now += Duration::from_secs(120);
    assert_eq!(rig.ask(esr("2", "3125550124", 42)).map(|it| it.contains(KEY)), Some(true));
    assert_eq!(rig.responder().dereference(token, &Request::default()), None);
}

#[test]
fn whatever_is_asked_the_answer_is_well_formed() {
    let rig = Rig::new();
    let mapping = rig.ask(FIND_SERVICE).unwrap();
    let documents = [esr("1", "3125550123", 41), esct("1"), FIND_SERVICE.into(), BY_NUMBER.into()];
    let samples: Vec<_> = documents.iter().map(String::as_bytes).collect();
    for answer in mutations(1, &samples, 3000).filter_map(|bytes| rig.ask(bytes)) {
        assert_eq!(xml::read(answer.as_bytes(), |_| Ok::<_, xml::Error>(())), Ok(()), "{answer}");
    }
    for mapping in mutations(1, &[mapping.as_bytes()], 1000).flat_map(|it| Mapping::parse(&it)) {
        assert!(mapping.uris.len() <= 1);
    }
}
