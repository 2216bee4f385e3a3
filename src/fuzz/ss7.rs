//! Each level of SS7, with its state machine behind its parser.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::records;
use crate::base::{Slot, SpanId, Timeslot};
use crate::ss7::isup::{self, Circuit, Isup, Message};
use crate::ss7::m3ua::{Id, Input};
use crate::ss7::{Cic, Msu, Network, Service, Transport, Variant};

/// An empty record is a long wait.
fn wait_before(record: &[u8]) -> Duration {
    Duration::from_millis(if record.is_empty() { 20_000 } else { 10 })
}

fn settle(transport: &mut Transport, now: Instant) {
    transport.handle_timeout(now);
    while transport.poll_event(now).is_some()
        || transport.poll_transmit().is_some()
        || transport.poll_m3ua().is_some()
    {}
}

pub fn isup(input: &[u8]) {
    for (variant, codes) in [(Variant::Ansi, ["1-1-1", "1-1-2"]), (Variant::Itu, ["1", "2"])] {
        let ([dpc, opc], mut now) = (codes.map(|code| code.parse().unwrap()), Instant::now());
        let settings: isup::Settings = toml::from_str(&format!("point_code = '{opc}'")).unwrap();
        let mut isup = Isup::new(variant, Network::National, dpc);
        (1..=4).for_each(|cic| {
            isup.add_circuit(Circuit { point_code: opc, cic: Cic(cic) }, &settings)
        });
        isup.handle_resume(now, opc);
        for record in records(input) {
            if let Ok((cic, message)) = Message::parse(variant, record) {
                assert_eq!(Message::parse(variant, &message.emit(variant, cic)).unwrap().0, cic);
            }
            now += wait_before(record);
            let data = Bytes::copy_from_slice(record);
            isup.handle_msu(
                now,
                Msu {
                    network: Network::National,
                    priority: 0,
                    service: Service::ISUP,
                    dpc,
                    opc,
                    sls: 0,
                    data,
                },
            );
            isup.handle_timeout(now);
            while let Some(msu) = isup.poll_transmit() {
                Message::parse(variant, &msu.data).unwrap();
            }
            while isup.poll_event().is_some() {}
        }
    }
}

/// Signal units, on a link that has aligned.
pub fn mtp(input: &[u8]) {
    let links = "[{ span = 1, timeslot = 24, code = 0 }, { span = 2, timeslot = 24, code = 1 }]";
    let text = format!(
        "point_code = '1-1-1'\nlink_set = [{{ adjacent = '1-1-2', reaches = ['1-1-3'], links = {links} }}]"
    );
    let mut now = Instant::now();
    let mut transport = Transport::new(now, &toml::from_str(&text).unwrap());
    let slot = Slot { span: SpanId(1), timeslot: Timeslot(24) };
    transport.handle_alarm(now, slot, false);
    transport.handle_unit(now, slot, &[0xff, 0xff, 1, 2]);
    now += Duration::from_millis(700);
    settle(&mut transport, now);
    for record in [&[0xff, 0xff, 0][..]].into_iter().chain(records(input)) {
        now += wait_before(record);
        transport.handle_unit(now, slot, record);
        settle(&mut transport, now);
    }
}

/// The same stream, to an end that connects and to one that listens.
pub fn m3ua(input: &[u8]) {
    let ends = "{ connect = ['127.0.0.1:1'], reaches = ['1-1-2'] }, { listen = '127.0.0.1:2', reaches = ['1-1-2'] }";
    let mut now = Instant::now();
    let mut transport = Transport::new(
        now,
        &toml::from_str(&format!("point_code = '1-1-1'\nassociation = [{ends}]")).unwrap(),
    );
    [0, 1].into_iter().for_each(|id| transport.handle_m3ua(now, Id(id), Input::Connected));
    for record in records(input) {
        now += wait_before(record);
        for id in [0, 1] {
            transport.handle_m3ua(now, Id(id), Input::Received(Bytes::copy_from_slice(record)));
        }
        settle(&mut transport, now);
    }
}
