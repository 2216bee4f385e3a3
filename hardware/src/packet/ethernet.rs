//! TDMoE framing: an Ethernet header, a subaddress, then the dynamic-span message.

use std::io::{self, IoSlice, Read};
use std::str::FromStr;

use socket2::Socket;

const ETHERTYPE: u16 = 0xd00d;
/// Destination, source, EtherType and subaddress.
pub(super) const HEADER: usize = 16;

/// An Ethernet address, written `02:00:00:00:00:01`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mac([u8; 6]);

impl FromStr for Mac {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let octet = |part: &str| u8::from_str_radix(part, 16).ok().filter(|_| part.len() == 2);
        let octets: Option<Vec<u8>> = text.split([':', '-']).map(octet).collect();
        octets
            .and_then(|octets| octets.try_into().ok())
            .map(Self)
            .ok_or("write an Ethernet address like \"02:00:00:00:00:01\"")
    }
}

#[derive(Debug)]
pub(super) struct Wire {
    socket: Socket,
    /// Of the frames sent.
    header: [u8; HEADER],
}

impl Wire {
    pub fn open(interface: &str, peer: Mac, subaddress: u16) -> io::Result<Self> {
        let (socket, own) = bind(interface)?;
        super::prepare(&socket)?;
        Ok(Self { socket, header: header(peer, own, subaddress) })
    }

    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        let length = (&self.socket).read(buffer)?;
        Ok(message(&self.header, &buffer[..length]))
    }

    pub fn send(&self, message: &[u8]) -> io::Result<usize> {
        self.socket.send_vectored(&[IoSlice::new(&self.header), IoSlice::new(message)])
    }
}

fn header(to: Mac, from: Mac, subaddress: u16) -> [u8; HEADER] {
    let mut header = [0; HEADER];
    header[..6].copy_from_slice(&to.0);
    header[6..12].copy_from_slice(&from.0);
    header[12..14].copy_from_slice(&ETHERTYPE.to_be_bytes());
    header[14..].copy_from_slice(&subaddress.to_be_bytes());
    header
}

/// The message of a frame that comes from the peer and has this span's subaddress.
fn message<'a>(sent: &[u8; HEADER], frame: &'a [u8]) -> Option<&'a [u8]> {
    let (header, message) = frame.split_first_chunk::<HEADER>()?;
    (header[6..12] == sent[..6] && header[12..] == sent[12..]).then_some(message)
}

/// A packet socket on the interface, and the interface's own address.
#[cfg(target_os = "linux")]
fn bind(interface: &str) -> io::Result<(Socket, Mac)> {
    use std::os::fd::AsRawFd;

    let check = |result: i32| if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) };
    let name = std::ffi::CString::new(interface)?;
    // SAFETY: the name is a C string that outlives the call.
    let index = unsafe { libc::if_nametoindex(name.as_ptr()) };
    check(index as i32 - 1)?;
    // With no protocol until it is bound, the socket cannot collect another interface's frames.
    let socket = Socket::new(socket2::Domain::PACKET, socket2::Type::RAW, None)?;
    // SAFETY: `sockaddr_ll` is plain integers, for which zero is valid.
    let mut address: libc::sockaddr_ll = unsafe { std::mem::zeroed() };
    address.sll_family = libc::AF_PACKET as u16;
    address.sll_protocol = ETHERTYPE.to_be();
    address.sll_ifindex = index as i32;
    let mut length = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the pointer and length describe `address`.
    check(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length) })?;
    // SAFETY: the kernel writes at most `length` octets to `address`.
    check(unsafe {
        libc::getsockname(socket.as_raw_fd(), (&raw mut address).cast(), &mut length)
    })?;
    let [own @ .., _, _] = address.sll_addr;
    Ok((socket, Mac(own)))
}

#[cfg(not(target_os = "linux"))]
fn bind(_: &str) -> io::Result<(Socket, Mac)> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "TDMoE needs Linux"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_peers_frames_for_this_subaddress_are_taken() {
        let [own, peer, stranger] = ["02:00:00:00:00:01", "02-00-00-00-00-0A", "02:00:00:00:00:03"]
            .map(|text| text.parse().unwrap());
        let sent = header(peer, own, 7);
        assert_eq!(sent, [2, 0, 0, 0, 0, 10, 2, 0, 0, 0, 0, 1, 0xd0, 0x0d, 0, 7]);
        let taken = |from, subaddress| {
            message(&sent, &[&header(own, from, subaddress)[..], b"span"].concat())
                .map(<[u8]>::to_vec)
        };
        assert_eq!(taken(peer, 7).unwrap(), b"span");
        assert_eq!([taken(peer, 8), taken(stranger, 7), taken(own, 7)], [None, None, None]);
        assert_eq!(message(&sent, &sent[..15]), None);
    }
}
