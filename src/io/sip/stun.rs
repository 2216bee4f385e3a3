//! As much of STUN (RFC 5389) as a keep-alive on a SIP port needs (RFC 5626 section 8).

use std::net::{IpAddr, SocketAddr};

const COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const BINDING_REQUEST: [u8; 2] = [0x00, 0x01];
const BINDING_SUCCESS: [u8; 2] = [0x01, 0x01];
const XOR_MAPPED_ADDRESS: [u8; 2] = [0x00, 0x20];

/// The response, if the datagram is a binding request.
pub fn answer(datagram: &[u8], from: SocketAddr) -> Option<Vec<u8>> {
    let header = datagram.first_chunk::<20>()?;
    // The cookie and the transaction ID, which also mask the address.
    let mask = &header[4..];
    if !header.starts_with(&BINDING_REQUEST) || !mask.starts_with(&COOKIE) {
        return None;
    }
    let masked = |bytes: &[u8]| bytes.iter().zip(mask).map(|(a, b)| a ^ b).collect::<Vec<_>>();
    let (family, length, address) = match from.ip() {
        IpAddr::V4(ip) => (1, 8, masked(&ip.octets())),
        IpAddr::V6(ip) => (2, 20, masked(&ip.octets())),
    };
    let port = masked(&from.port().to_be_bytes());
    let attribute = [&XOR_MAPPED_ADDRESS[..], &[0, length, 0, family], &port, &address].concat();
    Some([&BINDING_SUCCESS[..], &[0, length + 4], mask, &attribute].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn maps_the_address_as_rfc_5769_does() {
        let request = b"\0\x01\0\0\x21\x12\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae";
        let from = "192.0.2.1:32853".parse().unwrap();
        let attribute = b"\0\x20\0\x08\0\x01\xa1\x47\xe1\x12\xa6\x43";
        let expected = [b"\x01\x01\0\x0c", &request[4..], attribute].concat();
        assert_eq!(answer(request, from), Some(expected));
        assert!((0..20).all(|length| answer(&request[..length], from).is_none()));
        assert_eq!(answer(b"OPTIONS sip:a SIP/2.0\r\n\r\n", from), None);
    }
}
