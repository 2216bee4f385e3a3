//! Listening addresses, in either family, specific or wildcard.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};

use crate::base::Listen;
use crate::io::tcp::cannot_listen;
use crate::sip::Flow;

/// Room for a burst of large INVITEs. The kernel may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;
const BACKLOG: i32 = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub address: SocketAddr,
    dual_stack: bool,
}

impl Bound {
    /// `[::]` takes IPv4 too, unless the list gives IPv4 an address of its own on that port.
    pub fn plan(Listen(all): &Listen) -> impl Iterator<Item = Self> {
        all.iter().map(|&address| {
            let has_ipv4 = all.iter().any(|own| own.is_ipv4() && own.port() == address.port());
            Self { address, dual_stack: address.ip().is_unspecified() && !has_ipv4 }
        })
    }

    /// UDP and TCP on the same port.
    pub fn open_pair(&mut self) -> io::Result<(UdpSocket, TcpListener)> {
        // With port 0, the port that TCP is given may be taken for UDP.
        let mut retries = if self.address.port() == 0 { 32 } else { 0 };
        loop {
            let mut attempt = *self;
            let listener = attempt.open_listener()?;
            match attempt.open(Type::DGRAM) {
                Ok(udp) => {
                    let _ = udp.set_recv_buffer_size(RECEIVE_BUFFER);
                    *self = attempt;
                    return Ok((UdpSocket::from_std(udp.into())?, listener));
                }
                Err(_) if retries > 0 => retries -= 1,
                Err(error) => return Err(error),
            }
        }
    }

    pub fn open_listener(&mut self) -> io::Result<TcpListener> {
        let socket = self.open(Type::STREAM)?;
        socket.listen(BACKLOG)?;
        let listener = TcpListener::from_std(socket.into())?;
        self.address = listener.local_addr()?;
        Ok(listener)
    }

    fn open(self, kind: Type) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(self.address), kind, None)?;
        socket.set_nonblocking(true)?;
        socket.set_reuse_address(kind == Type::STREAM)?;
        if self.address.is_ipv6() {
            socket.set_only_v6(!self.dual_stack)?;
        }
        socket.bind(&self.address.into())?;
        Ok(socket)
    }

    pub fn fault(self, table: &str, error: &io::Error) -> io::Error {
        cannot_listen(table, self.address, error)
    }

    pub fn reaches(self, remote: SocketAddr) -> bool {
        self.dual_stack || self.address.is_ipv4() == remote.is_ipv4()
    }

    pub fn serves(self, flow: Flow) -> bool {
        let covers = self.address.ip().is_unspecified() || self.address.ip() == flow.local.ip();
        covers && self.address.port() == flow.local.port() && self.reaches(flow.remote)
    }

    /// The listening address, with a wildcard replaced by the address that faces `remote`.
    pub fn facing(self, remote: SocketAddr) -> SocketAddr {
        if !self.address.ip().is_unspecified() {
            return self.address;
        }
        // Connecting a datagram socket consults the routing table and sends nothing.
        let routed =
            Socket::new(Domain::for_address(remote), Type::DGRAM, None).and_then(|probe| {
                probe.connect(&remote.into())?;
                std::net::UdpSocket::from(probe).local_addr()
            });
        routed.map_or(self.address, |routed| (routed.ip(), self.address.port()).into())
    }

    /// A dual-stack socket knows IPv4 peers by mapped addresses; flows hold the plain ones.
    pub fn in_family(self, remote: SocketAddr) -> SocketAddr {
        match remote.ip() {
            IpAddr::V4(ip) if self.dual_stack => (ip.to_ipv6_mapped(), remote.port()).into(),
            _ => remote,
        }
    }
}

pub fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

/// Connects from the listening address, because peers know this end by it.
pub async fn connect(local: SocketAddr, remote: SocketAddr) -> io::Result<TcpStream> {
    let socket = if local.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.bind((local.ip(), 0).into())?;
    socket.connect(remote).await
}
