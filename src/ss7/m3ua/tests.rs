use std::time::Duration;

use super::*;
use crate::base::testing::{hex, mutations};
use crate::ss7::{Service, Transport};

const ASP: &str =
    "{ connect = ['127.0.0.1:1', '127.0.0.1:2'], reaches = ['1-1-2'], routing_context = 7 }";
const ASPUP: &str = "01000301 00000008";
const ASPUP_ACK: &str = "01000304 00000008";
const ASPAC: &str = "01000401 00000010 00060008 00000007";
const ASPAC_ACK: &str = "01000403 00000008";
const DAUD: &str = "01000203 00000018 00060008 00000007 00120008 00010102";
const BEAT: &str = "01000303 00000008";
const DATA: &str = "01000101 0000001c 02100013 00010102 00010101 05020009 01001000";
const FAR: PointCode = PointCode::Ansi { network: 1, cluster: 1, member: 2 };

/// The test is the far end of every association.
struct Rig {
    now: Instant,
    transport: Transport,
}

impl Rig {
    fn new(associations: &str) -> Self {
        let text = format!("point_code = '1-1-1'\nassociation = [{associations}]");
        let now = Instant::now();
        Self { now, transport: Transport::new(now, &toml::from_str(&text).unwrap()) }
    }

    fn active(count: usize) -> Self {
        let mut rig = Self::new(&vec![ASP; count].join(","));
        for id in 0..count {
            rig.input(id, Input::Connected);
            rig.input(id, Input::Received(hex(&[ASPUP_ACK, ASPAC_ACK].concat()).into()));
        }
        rig.outputs();
        assert!(rig.events().contains(&Event::Resume(FAR)));
        rig
    }

    fn input(&mut self, id: usize, input: Input) -> &mut Self {
        self.transport.handle_m3ua(self.now, Id(id), input);
        self
    }

    /// An octet at a time, as TCP might deliver it.
    fn receive(&mut self, message: &str) -> &mut Self {
        hex(message)
            .into_iter()
            .fold(self, |rig, octet| rig.input(0, Input::Received(vec![octet].into())))
    }

    fn wait(&mut self, ms: u64) -> &mut Self {
        self.now += Duration::from_millis(ms);
        self.transport.handle_timeout(self.now);
        self
    }

    fn send(&mut self, sls: u8) -> &mut Self {
        let (network, service, opc) = (Network::National, Service::ISUP, "1-1-1".parse().unwrap());
        let data = hex("010010").into();
        self.transport
            .send(self.now, Msu { network, priority: 1, service, dpc: FAR, opc, sls, data });
        self
    }

    fn outputs(&mut self) -> Vec<(Id, Output)> {
        std::iter::from_fn(|| self.transport.poll_m3ua()).collect()
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.transport.poll_event(self.now)).collect()
    }

    #[track_caller]
    fn expect(&mut self, messages: &[&str]) {
        let send = |text: &&str| {
            let stream = text.starts_with("01000101").into();
            (Id(0), Output::Send { stream, message: hex(text).into() })
        };
        assert_eq!(self.outputs(), messages.iter().map(send).collect::<Vec<_>>());
    }
}

#[test]
fn an_asp_comes_up_audits_and_carries_traffic() {
    let mut rig = Rig::new(ASP);
    rig.input(0, Input::Connected).expect(&[ASPUP]);
    rig.wait(2000).expect(&[ASPUP]);
    rig.receive(ASPUP_ACK).expect(&[ASPAC]);
    rig.receive(ASPAC_ACK).expect(&[DAUD]);
    assert_eq!(rig.events(), [Event::Association(Id(0), None), Event::Resume(FAR)]);
    rig.send(9).expect(&[
        "01000101 00000024 00060008 00000007 02100013 00010101 00010102 05020109 01001000",
    ]);
    assert!(
        matches!(&rig.receive(DATA).events()[..], [Event::Transfer(msu)] if msu.data == hex("010010"))
    );
}

#[test]
fn registration_gives_the_routing_context() {
    let mut rig = Rig::new(&ASP.replace("routing_context = 7", "register = true"));
    rig.input(0, Input::Connected).receive(ASPUP_ACK);
    rig.expect(&[ASPUP, "01000901 0000001c 02070014 020a0008 00000001 020b0008 00010101"]);
    rig.receive("01000902 00000024 0208001c 020a0008 00000001 02120008 00000000 00060008 00000007");
    rig.expect(&[ASPAC]);
}

#[test]
fn reconnection_backs_off_through_the_addresses_and_reports_once() {
    let mut rig = Rig::new(ASP);
    for (pause, port) in
        [0, 250, 500, 1000, 2000, 4000, 5000, 5000].into_iter().zip([1, 2].repeat(4))
    {
        assert_eq!(rig.transport.poll_timeout(), Some(rig.now + Duration::from_millis(pause)));
        assert_eq!(
            rig.wait(pause).outputs(),
            [(Id(0), Output::Connect(([127, 0, 0, 1], port).into()))]
        );
        rig.input(0, Input::Closed).outputs();
    }
    assert_eq!(rig.events(), [Event::Association(Id(0), Some(Failure::Connection))]);
}

#[test]
fn a_silent_peer_is_given_up() {
    let mut rig = Rig::active(1);
    rig.wait(3000).expect(&[BEAT]);
    rig.receive("01000306 00000008").wait(3000).expect(&[BEAT]);
    assert_eq!(
        rig.wait(3000).events(),
        [Event::Association(Id(0), Some(Failure::Silence)), Event::Pause(FAR)]
    );
}

#[test]
fn an_unavailable_cluster_is_audited_until_it_returns() {
    let mut rig = Rig::active(1);
    assert_eq!(rig.receive("01000201 00000010 00120008 08010100").events(), [Event::Pause(FAR)]);
    rig.wait(30_000).expect(&[BEAT, DAUD]);
    assert_eq!(rig.receive("01000202 00000010 00120008 00010102").events(), [Event::Resume(FAR)]);
}

#[test]
fn an_unavailable_user_part_resumes_by_time_or_by_traffic() {
    let dupu = "01000205 00000018 00120008 00010102 02040008 00020005";
    let mut rig = Rig::active(1);
    assert_eq!(rig.receive(dupu).receive(dupu).events(), [Event::UserUnavailable(FAR)]);
    assert_eq!(rig.wait(5000).events(), [Event::Resume(FAR)]);
    assert_eq!(rig.receive(dupu).receive(DATA).events()[1], Event::Resume(FAR));
}

#[test]
fn a_displaced_asp_stands_by_until_it_is_needed() {
    let mut rig = Rig::active(1);
    rig.receive("01000001 00000010 000d0008 00020002").wait(2500).expect(&[]);
    assert!(rig.events().contains(&Event::Pause(FAR)));
    rig.receive("01000001 00000010 000d0008 00010004").expect(&[ASPAC]);
}

#[test]
fn two_associations_share_the_load_until_one_fails() {
    let mut rig = Rig::active(2);
    let used = |rig: &mut Rig| {
        rig.send(0).send(1).outputs().iter().map(|(id, _)| id.0).collect::<Vec<_>>()
    };
    assert_eq!(used(&mut rig), [0, 1]);
    rig.input(0, Input::Closed).outputs();
    assert_eq!(rig.events().last(), Some(&Event::LastPath(FAR)));
    assert_eq!(used(&mut rig), [1, 1]);
}

#[test]
fn mistakes_are_answered_with_their_error_codes() {
    for (message, code) in [
        ("01000701 00000008", "03"),
        ("01000309 00000008", "04"),
        (ASPUP, "06"),
        ("01000101 00000008", "16"),
        ("01000101 00000010 00060008 00000008", "19"),
    ] {
        Rig::active(1)
            .receive(message)
            .expect(&[&format!("01000000 00000010 000c0008 000000{code}")]);
    }
    assert_eq!(Rig::active(1).receive("01000101 7fffffff").outputs()[1].1, Output::Close);
}

#[test]
fn damaged_messages_never_leave_an_asp_without_a_timer() {
    let samples = [ASPUP, ASPUP_ACK, ASPAC, ASPAC_ACK, DAUD, DATA].map(hex);
    let samples = samples.each_ref().map(Vec::as_slice);
    let mut rig = Rig::new(&format!("{ASP}, {{ listen = '127.0.0.1:1', reaches = ['1-1-2'] }}"));
    for (turn, octets) in mutations(1, &samples, 5000).enumerate() {
        let id = turn % 2;
        rig.input(id, Input::Connected).input(id, Input::Received(samples[1 - id].to_vec().into()));
        rig.input(id, Input::Received(octets.into())).wait(100).outputs();
        assert!(rig.transport.poll_timeout().is_some());
    }
    assert!(rig.transport.counters().malformed > 0);
}
