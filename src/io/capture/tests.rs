use super::*;
use crate::ali::e2::Table;
use crate::base::testing::{hex, mutations};
use crate::base::{SpanId, Timeslot};
use crate::ss7::Cic;

const LINK: Slot = Slot { span: SpanId(1), timeslot: Timeslot(24) };
/// DATA from 1-1-1 to 1-1-2 with a routing context, and an IAM's first octets for CIC 5.
const DATA: &str =
    "01000101 00000024 00060008 00000007 02100013 00010101 00010102 05020000 05000100";

fn ends() -> Ends {
    let address = "127.0.0.1:2905".parse().unwrap();
    Ends { local: address, remote: address }
}

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}

fn call_on_cic_5(began: i64, ended: i64) -> Call<'static> {
    let circuit = Circuit { point_code: "1-1-2".parse().unwrap(), cic: Cic(5), seized: at(began) };
    Call {
        began: at(began),
        ended: at(ended),
        call_id: Some("a"),
        circuit: Some(circuit),
        loan: None,
    }
}

#[test]
fn the_ring_drops_the_oldest_and_keeps_no_fisu() {
    let tap = Tap::new(&Settings { buffer: 1 });
    for number in 0..20_000u32 {
        tap.mtp2(Direction::Sent, LINK, &number.to_be_bytes());
        tap.mtp2(Direction::Sent, LINK, &[0; 3]);
    }
    let kept = tap.since(Timestamp::MIN);
    assert_eq!(kept.len(), (1 << 20) / kept[0].cost());
    assert_eq!(kept.last().unwrap().octets[..], 19_999u32.to_be_bytes());
}

#[test]
fn every_sdes_key_is_masked() {
    assert_eq!(
        mask_keys(b"a=crypto:1 S inline:a+/9|2^20|1:4;INLINE:bb==\r\na=x"),
        b"a=crypto:1 S inline:XXXX|2^20|1:4;INLINE:XX==\r\na=x"
    );
}

#[test]
fn a_stream_is_cut_into_messages_that_a_call_can_claim() {
    let tap = Tap::new(&Settings::default());
    let [_, mut sent] = tap.streams(Path::M3ua { ends: ends(), is_sctp: false });
    hex(DATA).repeat(2).chunks(7).for_each(|part| sent.feed(part));
    let packets = tap.since(Timestamp::MIN);
    assert_eq!(
        packets.iter().map(|each| &each.octets[..]).collect::<Vec<_>>(),
        [hex(DATA), hex(DATA)]
    );
    let now = Timestamp::now().as_second();
    assert_eq!(call_on_cic_5(now - 5, now + 5).select(&packets[..1]).len(), 1);
}

#[test]
fn a_circuits_earlier_and_later_calls_are_left_out() {
    let packets =
        [(8, 5, 1), (10, 5, 16), (10, 5, 1), (11, 6, 1), (20, 5, 12), (21, 5, 16), (21, 5, 1)].map(
            |(second, cic, kind)| Packet {
                time: at(second),
                path: Path::Mtp2(LINK),
                direction: Direction::Sent,
                octets: [hex("80800b 85 020101 010101 00"), vec![cic, 0, kind]].concat().into(),
            },
        );
    let mut packets = packets.to_vec();
    packets[2].time += jiff::SignedDuration::from_millis(1);
    let chosen = call_on_cic_5(10, 20).select(&packets);
    assert_eq!(chosen.iter().map(|packet| packet.octets[13]).collect::<Vec<_>>(), [1, 12, 16]);
    assert!(call_on_cic_5(1, 3).select(&packets).is_empty());
}

#[test]
fn any_octets_can_be_kept_searched_and_exported() {
    let (tap, table) = (Tap::new(&Settings::default()), Table::default());
    let flow = Flow { transport: Transport::Udp, local: ends().local, remote: ends().remote };
    let seeds = [&hex(DATA)[..], &hex("e208 c70400000001 e800"), b"BYE\r\ni: a\r\n\r\ninline:k"];
    for octets in mutations(1, &seeds, 1000) {
        tap.sip(Direction::Sent, flow, &octets);
        tap.mtp2(Direction::Sent, LINK, &octets);
        for path in [Path::E2(ends()), Path::M3ua { ends: ends(), is_sctp: true }] {
            tap.streams(path)[0].feed(&octets);
        }
    }
    let loan = Loan { key: "3125110001".parse().unwrap(), until: Timestamp::MAX, table: &table };
    let call = Call { ended: Timestamp::MAX, loan: Some(loan), ..call_on_cic_5(0, 0) };
    let chosen = call.select(&tap.since(Timestamp::MIN));
    assert!(!chosen.is_empty());
    assert_eq!(pcapng(&chosen).len() % 4, 0);
}
