//! Picks one call's messages out of everybody's.

use std::collections::BTreeSet;

use bytes::Buf;
use jiff::{SignedDuration, Timestamp};

use super::{Direction, MTP2_HEADER, Packet, Path};
use crate::ali::Subject;
use crate::ali::e2::Table;
use crate::ali::e2::esposreq::Request;
use crate::ali::e2::tcap::{Component, Package};
use crate::base::Key;
use crate::ss7::{Cic, Msu, PointCode, Service};

const IAM: u8 = 0x01;
const RLC: u8 = 0x10;
const CIC_MASK: u16 = 0x3fff;
/// The class and type of M3UA's DATA, and the tag of its Protocol Data.
const M3UA_DATA: [u8; 2] = [1, 1];
const PROTOCOL_DATA: u16 = 0x0210;
/// How far a message's time may be from the time that the call's record gives it.
const SLACK: SignedDuration = SignedDuration::from_secs(1);

/// What tells a call's messages from the others.
pub struct Call<'a> {
    pub began: Timestamp,
    /// `Timestamp::MAX` while the call lasts.
    pub ended: Timestamp,
    pub call_id: Option<&'a str>,
    pub circuit: Option<Circuit>,
    pub loan: Option<Loan<'a>>,
}

pub struct Circuit {
    pub point_code: PointCode,
    pub cic: Cic,
    pub seized: Timestamp,
}

pub struct Loan<'a> {
    pub key: Key,
    /// When the key may have passed to another call.
    pub until: Timestamp,
    pub table: &'a Table,
}

impl Call<'_> {
    pub fn select(&self, packets: &[Packet]) -> Vec<Packet> {
        let mut chosen: BTreeSet<usize> = self.sip(packets).collect();
        chosen.extend(self.circuit.iter().flat_map(|circuit| self.isup(circuit, packets)));
        chosen.extend(self.loan.iter().flat_map(|loan| self.e2(loan, packets)));
        chosen.into_iter().map(|index| packets[index].clone()).collect()
    }

    fn sip(&self, packets: &[Packet]) -> impl Iterator<Item = usize> {
        packets.iter().enumerate().filter_map(|(index, packet)| {
            let is_ours = matches!(packet.path, Path::Sip(..))
                && call_id(&packet.octets)? == self.call_id?.as_bytes();
            is_ours.then_some(index)
        })
    }

    /// From the IAM nearest the seizure to the RLC, or to the next call's IAM.
    fn isup(&self, circuit: &Circuit, packets: &[Packet]) -> Vec<usize> {
        let messages = packets.iter().enumerate().filter_map(|(index, packet)| {
            Some((index, packet.time, circuit.message_type(packet)?))
        });
        let iams = messages.clone().filter(|&(_, time, kind)| {
            kind == IAM && self.began.duration_since(time) < SLACK && time <= self.ended
        });
        let iam = iams.min_by_key(|(_, time, _)| time.duration_since(circuit.seized).abs());
        let start = iam.map_or(self.began, |(_, time, _)| time);
        let mut chosen = Vec::new();
        for (index, time, kind) in messages.filter(|&(_, time, _)| time >= start) {
            // A call whose messages have left the ring must not be given a later call's.
            let is_stray = chosen.is_empty() && time.duration_since(self.ended) > SLACK;
            if is_stray || (kind == IAM && time > self.ended) {
                break;
            }
            chosen.push(index);
            if kind == RLC {
                break;
            }
        }
        chosen
    }

    /// The queries about the key, and the answer to each on its own link.
    fn e2(&self, loan: &Loan, packets: &[Packet]) -> Vec<usize> {
        let (mut chosen, mut open) = (Vec::new(), BTreeSet::new());
        for (index, packet) in packets.iter().enumerate() {
            let Path::E2(link) = packet.path else { continue };
            match Package::parse(&packet.octets) {
                Ok(Package::Query { id, components })
                    if (self.began..loan.until).contains(&packet.time)
                        && components.iter().any(|each| loan.is_subject_of(each)) =>
                {
                    open.insert((link, id));
                }
                Ok(Package::Response { id, .. } | Package::Abort { id: Some(id), .. })
                    if open.remove(&(link, id)) => {}
                _ => continue,
            }
            chosen.push(index);
        }
        chosen
    }
}

impl Circuit {
    /// `None` unless the packet is ISUP about this circuit.
    fn message_type(&self, packet: &Packet) -> Option<u8> {
        let far = |opc, dpc| if packet.direction == Direction::Sent { dpc } else { opc };
        let read = |point_code: u32, service: Service, data: &[u8]| {
            let &[low, high, kind] = data.first_chunk()?;
            let cic = Cic(u16::from_le_bytes([low, high]) & CIC_MASK);
            (service == Service::ISUP && point_code == self.point_code.value() && cic == self.cic)
                .then_some(kind)
        };
        match packet.path {
            Path::Mtp2(_) => {
                let octets = packet.octets.get(MTP2_HEADER..)?;
                let msu = Msu::parse(self.point_code.variant(), octets).ok()?;
                read(far(msu.opc.value(), msu.dpc.value()), msu.service, &msu.data)
            }
            Path::M3ua { .. } => {
                let (mut label, data) = protocol_data(&packet.octets)?.split_at_checked(12)?;
                read(far(label.get_u32(), label.get_u32()), Service(label.get_u8()), data)
            }
            Path::Sip(..) | Path::E2(_) => None,
        }
    }
}

impl Loan<'_> {
    fn is_subject_of(&self, component: &Component) -> bool {
        matches!(component, Component::Invoke { parameters, .. }
            if Request::parse(parameters, self.table)
                .is_ok_and(|request| request.subject == Some(Subject::Key(self.key))))
    }
}

fn protocol_data(message: &[u8]) -> Option<&[u8]> {
    let mut rest = message.get(8..).filter(|_| message.get(2..4) == Some(&M3UA_DATA))?;
    loop {
        let mut head = rest.get(..4)?;
        let (tag, length) = (head.get_u16(), usize::from(head.get_u16()));
        let value = rest.get(4..length)?;
        if tag == PROTOCOL_DATA {
            return Some(value);
        }
        rest = rest.get(length.next_multiple_of(4)..)?;
    }
}

/// Asks little of the message, because a malformed one is the kind that a trace is taken for.
fn call_id(message: &[u8]) -> Option<&[u8]> {
    let lines = message.trim_ascii_start().split(|&octet| octet == b'\n');
    lines.take_while(|line| !line.trim_ascii().is_empty()).find_map(|line| {
        let (name, value) = line.split_at(line.iter().position(|&octet| octet == b':')?);
        let name = name.trim_ascii_end();
        (name.eq_ignore_ascii_case(b"call-id") || name.eq_ignore_ascii_case(b"i"))
            .then(|| value[1..].trim_ascii())
    })
}
