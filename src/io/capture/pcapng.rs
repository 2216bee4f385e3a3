//! The pcapng format. Each packet is an exported PDU, which names the dissector that reads it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use bytes::BufMut;

use super::{Direction, Ends, Packet, Path};
use crate::sip::Transport;

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE_DESCRIPTION: u32 = 1;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const LINKTYPE_WIRESHARK_UPPER_PDU: u16 = 252;

const END: u16 = 0;
const IF_NAME: u16 = 2;
const EPB_FLAGS: u16 = 2;

// Tags of an exported PDU. The destination's tag follows the source's.
const DISSECTOR: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV6_SOURCE: u16 = 22;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const SCTP: u32 = 1;
const TCP: u32 = 2;
const UDP: u32 = 3;

/// A big-endian file with an interface for each protocol and each signalling link.
pub fn pcapng(packets: &[Packet]) -> Vec<u8> {
    let (mut file, mut interfaces) = (Vec::new(), BTreeMap::new());
    block(&mut file, SECTION_HEADER, |body| {
        body.put_u32(BYTE_ORDER_MAGIC);
        body.put_slice(&[0, 1, 0, 0]); // Version 1.0.
        body.put_i64(-1); // The section's length is not given.
    });
    // Some readers take a file without an interface for a damaged one.
    if packets.is_empty() {
        describe_interface(&mut file, "none");
    }
    for packet in packets {
        let next = interfaces.len() as u32;
        let interface = *interfaces.entry(interface_name(packet.path)).or_insert_with_key(|name| {
            describe_interface(&mut file, name);
            next
        });
        let pdu = exported_pdu(packet);
        let flags: u32 = if packet.direction == Direction::Received { 1 } else { 2 };
        block(&mut file, ENHANCED_PACKET, |body| {
            body.put_u32(interface);
            body.put_i64(packet.time.as_microsecond());
            body.put_u32(pdu.len() as u32);
            body.put_u32(pdu.len() as u32);
            put_padded(body, &pdu);
            option(body, EPB_FLAGS, &flags.to_be_bytes());
            option(body, END, &[]);
        });
    }
    file
}

fn interface_name(path: Path) -> String {
    match path {
        Path::Sip(transport, _) => format!("SIP over {transport}"),
        Path::Mtp2(slot) => format!("link {slot}"),
        Path::M3ua { .. } => "M3UA".into(),
        Path::E2(_) => "E2".into(),
    }
}

fn describe_interface(file: &mut Vec<u8>, name: &str) {
    block(file, INTERFACE_DESCRIPTION, |body| {
        body.put_u16(LINKTYPE_WIRESHARK_UPPER_PDU);
        body.put_bytes(0, 6); // Reserved, and no limit on a packet's length.
        option(body, IF_NAME, name.as_bytes());
        option(body, END, &[]);
    });
}

fn exported_pdu(packet: &Packet) -> Vec<u8> {
    // A tag's length counts its padding, so the names come padded.
    let (dissector, ports): (&[u8], _) = match packet.path {
        Path::Sip(Transport::Udp, ends) => (b"sip\0", Some((UDP, ends))),
        Path::Sip(_, ends) => (b"sip\0", Some((TCP, ends))),
        Path::Mtp2(_) => (b"mtp2", None),
        Path::M3ua { ends, is_sctp } => (b"m3ua", Some((if is_sctp { SCTP } else { TCP }, ends))),
        Path::E2(ends) => (b"ansi_tcap\0\0\0", Some((TCP, ends))),
    };
    let mut pdu = Vec::new();
    option(&mut pdu, DISSECTOR, dissector);
    if let Some((port_type, Ends { local, remote })) = ports {
        let is_sent = packet.direction == Direction::Sent;
        option(&mut pdu, PORT_TYPE, &port_type.to_be_bytes());
        address(&mut pdu, u16::from(!is_sent), local);
        address(&mut pdu, u16::from(is_sent), remote);
    }
    option(&mut pdu, END, &[]);
    pdu.put_slice(&packet.octets);
    pdu
}

/// `end` is 0 for the source and 1 for the destination.
fn address(pdu: &mut Vec<u8>, end: u16, address: SocketAddr) {
    match address.ip().to_canonical() {
        IpAddr::V4(ip) => option(pdu, IPV4_SOURCE + end, &ip.octets()),
        IpAddr::V6(ip) => option(pdu, IPV6_SOURCE + end, &ip.octets()),
    }
    option(pdu, SOURCE_PORT + end, &u32::from(address.port()).to_be_bytes());
}

fn block(file: &mut Vec<u8>, kind: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    let mut body = Vec::new();
    fill(&mut body);
    let length = body.len() as u32 + 12;
    file.put_u32(kind);
    file.put_u32(length);
    file.put_slice(&body);
    file.put_u32(length);
}

fn option(out: &mut Vec<u8>, code: u16, value: &[u8]) {
    out.put_u16(code);
    out.put_u16(value.len() as u16);
    put_padded(out, value);
}

fn put_padded(out: &mut Vec<u8>, value: &[u8]) {
    out.put_slice(value);
    out.put_bytes(0, value.len().next_multiple_of(4) - value.len());
}
