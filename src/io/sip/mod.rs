//! SIP over UDP, TCP and TLS.

mod connections;
mod datagrams;
mod inbox;
mod sockets;
mod stream;
pub mod stun;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use self::connections::{Command, Connections};
use self::inbox::Post;
pub use self::inbox::{Inbox, Input};
use self::sockets::Bound;
use super::capture::{Direction, Tap};
use super::tls::Tls;
use crate::base::Networks;
use crate::sip::{Flow, Settings, Transmit, Transport};

/// Messages waiting for a connection.
const QUEUE: usize = 1024;
/// The pause after a socket error, such as running out of descriptors.
const BACKOFF: Duration = Duration::from_millis(50);

/// The sockets of one SIP endpoint. Dropping it closes them and ends their tasks.
#[derive(Debug)]
pub struct Transports {
    shared: Arc<Shared>,
    udp: Vec<(Bound, Arc<UdpSocket>)>,
    secure: Vec<Bound>,
    streams: mpsc::Sender<Command>,
    tap: Tap,
    _tasks: JoinSet<()>,
}

#[derive(Debug)]
struct Shared {
    settings: Settings,
    allow: Networks,
    tls: Option<Tls>,
    post: Post,
    dropped: AtomicU64,
    /// Peers' connections that could not be set up.
    failures: AtomicU64,
}

impl Transports {
    /// Opens every listening address. Call it inside a tokio runtime.
    pub fn bind(settings: &Settings, allow: &Networks) -> io::Result<(Self, Inbox)> {
        let tls = settings.tls.as_ref().map(|tls| Tls::server(&tls.files));
        let (post, inbox) = inbox::open();
        let shared = Arc::new(Shared {
            settings: settings.clone(),
            allow: allow.clone(),
            tls: tls.transpose().map_err(io::Error::other)?,
            post,
            dropped: AtomicU64::new(0),
            failures: AtomicU64::new(0),
        });
        let (streams, commands) = mpsc::channel(QUEUE);
        let (mut tasks, mut udp, mut secure) = (JoinSet::new(), Vec::new(), Vec::new());
        for mut bound in Bound::plan(&settings.listen) {
            let (socket, listener) = bound.open_pair().map_err(|e| bound.fault("sip", &e))?;
            let socket = Arc::new(socket);
            tasks.spawn(datagrams::receive(shared.clone(), bound, socket.clone()));
            tasks.spawn(connections::accept(listener, Transport::Tcp, streams.clone()));
            udp.push((bound, socket));
        }
        for mut bound in settings.tls.iter().flat_map(|tls| Bound::plan(&tls.listen)) {
            let listener = bound.open_listener().map_err(|e| bound.fault("sip.tls", &e))?;
            tasks.spawn(connections::accept(listener, Transport::Tls, streams.clone()));
            secure.push(bound);
        }
        tasks.spawn(Connections::new(shared.clone()).run(commands));
        Ok((Self { shared, udp, secure, streams, tap: Tap::default(), _tasks: tasks }, inbox))
    }

    /// Copies to `tap` what is sent, and what is taken from `inbox`.
    pub fn set_tap(&mut self, inbox: &mut Inbox, tap: &Tap) {
        (self.tap, inbox.tap) = (tap.clone(), tap.clone());
    }

    /// The flow on which to send a new request to `remote`, if a listening address can reach it.
    pub fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Option<Flow> {
        let bound = match transport {
            Transport::Tls => self.secure.iter().find(|bound| bound.reaches(remote)),
            _ => self.udp.iter().map(|(bound, _)| bound).find(|bound| bound.reaches(remote)),
        };
        bound.map(|bound| Flow { transport, remote, local: bound.facing(remote) })
    }

    /// Never waits. A request that has no way to its peer comes back as [`Input::Lost`].
    pub fn send(&self, transmit: Transmit) {
        self.tap.sip(Direction::Sent, transmit.flow, &transmit.bytes);
        if !transmit.flow.transport.is_reliable() {
            self.send_datagram(&transmit);
        } else if let Err(refused) = self.streams.try_send(Command::Send(transmit))
            && let Command::Send(transmit) = refused.into_inner()
        {
            self.shared.give_up(&transmit);
        }
    }

    fn send_datagram(&self, transmit: &Transmit) {
        use io::ErrorKind::{HostUnreachable, NetworkUnreachable};
        let Some((bound, socket)) = self.udp.iter().find(|(bound, _)| bound.serves(transmit.flow))
        else {
            return self.shared.give_up(transmit);
        };
        let to = bound.in_family(transmit.flow.remote);
        match SockRef::from(&**socket).send_to(&transmit.bytes, &to.into()).map_err(|e| e.kind()) {
            Ok(_) => {}
            Err(HostUnreachable | NetworkUnreachable) => self.shared.give_up(transmit),
            // A full buffer passes, and the transaction retransmits.
            Err(_) => self.shared.count_drop(),
        }
    }

    /// Messages and connections given up because of a limit or a socket error.
    pub fn dropped(&self) -> u64 {
        self.shared.dropped.load(Ordering::Relaxed)
    }
}

impl Shared {
    fn count_drop(&self) {
        self.dropped.fetch_add(1, Ordering::Relaxed);
    }

    fn give_up(&self, transmit: &Transmit) {
        self.count_drop();
        if !is_response(&transmit.bytes) {
            self.post.lost(transmit.flow);
        }
    }

    fn is_peer(&self, remote: SocketAddr) -> bool {
        self.settings.peers.contains(remote.ip())
    }
}

fn is_response(message: &[u8]) -> bool {
    message.starts_with(b"SIP/")
}
