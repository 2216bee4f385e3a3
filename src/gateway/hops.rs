//! Where a SIP URI can be reached.

use crate::call::Hop;
use crate::io::sip::Transports;
use crate::sip::{Transport, Uri};

/// The hops of a URI whose host is an IP address.
pub fn literal(transports: &Transports, uri: &Uri) -> Vec<Hop> {
    let wanted: &[Transport] = match uri.param("transport").map(str::to_ascii_lowercase).as_deref()
    {
        _ if uri.is_secure() => &[Transport::Tls],
        Some("udp") => &[Transport::Udp],
        Some("tcp") => &[Transport::Tcp],
        _ => &[Transport::Tcp, Transport::Udp],
    };
    let flows =
        wanted.iter().filter_map(|&transport| transports.flow_to(transport, uri.socket_addr()?));
    flows.map(|flow| Hop { uri: uri.clone(), flow }).collect()
}
