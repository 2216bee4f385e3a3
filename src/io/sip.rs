//! SIP over UDP and TCP.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::sip::{Flow, Frame, Framer, MAX_DATAGRAM, Settings, Transmit, Transport};

/// Messages waiting for the endpoint, or for their connection.
const QUEUE: usize = 1024;
/// Room for a burst of large INVITEs. The kernel may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;
/// Connections from outside `peers` have an allowance of their own, and just long enough to get a 403.
const MAX_STRANGERS: usize = 16;
const STRANGER_LIFETIME: Duration = Duration::from_secs(2);
/// How long a connection that has nothing more to read stays open for responses.
const LINGER: Duration = Duration::from_secs(2);
/// When the kernel starts to probe a quiet connection.
const KEEPALIVE: Duration = Duration::from_secs(60);
/// The pause after a socket error, such as running out of descriptors.
const BACKOFF: Duration = Duration::from_millis(50);

/// The sockets of one SIP endpoint. Dropping it closes them and ends their tasks.
#[derive(Debug)]
pub struct Transports {
    shared: Arc<Shared>,
    udp: Arc<UdpSocket>,
    tcp: mpsc::Sender<Transmit>,
    _tasks: JoinSet<()>,
}

#[derive(Debug)]
struct Shared {
    settings: Settings,
    local: SocketAddr,
    received: mpsc::Sender<(Flow, Bytes)>,
    dropped: AtomicU64,
}

impl Transports {
    /// Listens for UDP and TCP on the same port. Call it inside a tokio runtime.
    pub fn bind(settings: &Settings) -> io::Result<(Self, mpsc::Receiver<(Flow, Bytes)>)> {
        let (udp, listener) = bind_pair(settings.listen)?;
        let (received, messages) = mpsc::channel(QUEUE);
        let (tcp, transmits) = mpsc::channel(QUEUE);
        let (settings, local) = (settings.clone(), udp.local_addr()?);
        let shared = Arc::new(Shared { settings, local, received, dropped: AtomicU64::new(0) });
        let udp = Arc::new(udp);
        let mut tasks = JoinSet::new();
        tasks.spawn(receive_datagrams(shared.clone(), udp.clone()));
        tasks.spawn(Connections::new(shared.clone()).run(listener, transmits));
        Ok((Self { shared, udp, tcp, _tasks: tasks }, messages))
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.shared.local
    }

    /// The flow on which to send a new request to `remote`.
    pub fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        Flow { transport, remote, local: self.shared.local_toward(remote) }
    }

    /// Never waits: what cannot be sent is counted, and left to the transaction's timers.
    pub fn send(&self, transmit: Transmit) {
        let sent = match transmit.flow.transport {
            Transport::Udp => {
                let to = in_family_of(self.shared.local, transmit.flow.remote);
                SockRef::from(&*self.udp).send_to(&transmit.bytes, &to.into()).is_ok()
            }
            Transport::Tcp => self.tcp.try_send(transmit).is_ok(),
        };
        if !sent {
            self.shared.count_drop();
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

    fn is_peer(&self, remote: SocketAddr) -> bool {
        self.settings.peers.contains(remote.ip())
    }

    /// The listening address, with a wildcard replaced by the address that faces `remote`.
    fn local_toward(&self, remote: SocketAddr) -> SocketAddr {
        if !self.local.ip().is_unspecified() {
            return self.local;
        }
        // Connecting a datagram socket consults the routing table and sends nothing.
        let routed = std::net::UdpSocket::bind((self.local.ip(), 0)).and_then(|probe| {
            probe.connect(in_family_of(self.local, remote))?;
            probe.local_addr()
        });
        routed.map_or(self.local, |routed| (routed.ip().to_canonical(), self.local.port()).into())
    }

    /// Strangers may fill only half the queue, so that they never keep a peer waiting for room.
    async fn deliver(&self, flow: Flow, bytes: Bytes) {
        let has_room = self.is_peer(flow.remote) || self.received.capacity() > QUEUE / 2;
        if !has_room || self.received.send((flow, bytes)).await.is_err() {
            self.count_drop();
        }
    }
}

fn bind_pair(listen: SocketAddr) -> io::Result<(UdpSocket, TcpListener)> {
    // With port 0, the port that UDP is given may be taken for TCP.
    let mut retries = if listen.port() == 0 { 32 } else { 0 };
    loop {
        let udp = std::net::UdpSocket::bind(listen)?;
        udp.set_nonblocking(true)?;
        let _ = SockRef::from(&udp).set_recv_buffer_size(RECEIVE_BUFFER);
        let tcp = tcp_socket(listen)?;
        tcp.set_reuseaddr(true)?;
        match tcp.bind(udp.local_addr()?).and_then(|()| tcp.listen(1024)) {
            Ok(listener) => return Ok((UdpSocket::from_std(udp)?, listener)),
            Err(_) if retries > 0 => retries -= 1,
            Err(error) => return Err(error),
        }
    }
}

fn tcp_socket(address: SocketAddr) -> io::Result<TcpSocket> {
    if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }
}

/// A dual-stack socket knows IPv4 peers by mapped addresses; flows hold the plain ones.
fn in_family_of(local: SocketAddr, remote: SocketAddr) -> SocketAddr {
    match remote.ip() {
        IpAddr::V4(address) if local.is_ipv6() => (address.to_ipv6_mapped(), remote.port()).into(),
        _ => remote,
    }
}

fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

async fn receive_datagrams(shared: Arc<Shared>, socket: Arc<UdpSocket>) {
    let mut buffer = vec![0; MAX_DATAGRAM];
    loop {
        let Ok((length, remote)) = socket.recv_from(&mut buffer).await else {
            sleep(BACKOFF).await;
            continue;
        };
        let remote = canonical(remote);
        let local = if shared.is_peer(remote) { shared.local_toward(remote) } else { shared.local };
        let flow = Flow { transport: Transport::Udp, remote, local };
        shared.deliver(flow, Bytes::copy_from_slice(&buffer[..length])).await;
    }
}

/// Every TCP connection, whichever end opened it.
struct Connections {
    shared: Arc<Shared>,
    writers: HashMap<SocketAddr, mpsc::Sender<Bytes>>,
    tasks: JoinSet<()>,
    peers: Arc<Semaphore>,
    strangers: Arc<Semaphore>,
}

impl Connections {
    fn new(shared: Arc<Shared>) -> Self {
        Self {
            writers: HashMap::new(),
            tasks: JoinSet::new(),
            peers: Semaphore::new(shared.settings.max_connections.min(Semaphore::MAX_PERMITS))
                .into(),
            strangers: Semaphore::new(MAX_STRANGERS).into(),
            shared,
        }
    }

    async fn run(mut self, listener: TcpListener, mut transmits: mpsc::Receiver<Transmit>) {
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((stream, remote)) => self.start(canonical(remote), Some(stream)),
                    Err(_) => sleep(BACKOFF).await,
                },
                Some(transmit) = transmits.recv() => self.send(transmit),
                Some(_) = self.tasks.join_next() => self.writers.retain(|_, writer| !writer.is_closed()),
            }
        }
    }

    fn send(&mut self, Transmit { flow, bytes }: Transmit) {
        // A stranger is never called back with its 403.
        let may_open = self.shared.is_peer(flow.remote) || !bytes.starts_with(b"SIP/");
        if may_open && self.writers.get(&flow.remote).is_none_or(mpsc::Sender::is_closed) {
            self.start(flow.remote, None);
        }
        if self.writers.get(&flow.remote).is_none_or(|writer| writer.try_send(bytes).is_err()) {
            self.shared.count_drop();
        }
    }

    /// Serves an accepted stream, or opens one.
    fn start(&mut self, remote: SocketAddr, accepted: Option<TcpStream>) {
        let stranger = accepted.is_some() && !self.shared.is_peer(remote);
        let allowance = if stranger { &self.strangers } else { &self.peers };
        let Ok(permit) = allowance.clone().try_acquire_owned() else {
            return self.shared.count_drop();
        };
        let (writer, outgoing) = mpsc::channel(QUEUE);
        self.writers.insert(remote, writer);
        let shared = self.shared.clone();
        self.tasks.spawn(async move {
            let serving = serve(&shared, remote, accepted, outgoing);
            let result =
                if stranger { within(STRANGER_LIFETIME, serving).await } else { serving.await };
            if let Err(error) = result {
                tracing::debug!(%remote, %error, "SIP connection closed");
                shared.count_drop();
            }
            drop(permit);
        });
    }
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await?
}

async fn connect(local: SocketAddr, remote: SocketAddr) -> io::Result<TcpStream> {
    let socket = tcp_socket(local)?;
    // Peers know this end by its listening address.
    socket.bind((local.ip(), 0).into())?;
    socket.connect(in_family_of(local, remote)).await
}

async fn serve(
    shared: &Shared,
    remote: SocketAddr,
    accepted: Option<TcpStream>,
    mut outgoing: mpsc::Receiver<Bytes>,
) -> io::Result<()> {
    let Settings { idle_timeout, message_timeout, .. } = shared.settings;
    let mut stream = match accepted {
        Some(stream) => stream,
        None => within(message_timeout, connect(shared.local, remote)).await?,
    };
    stream.set_nodelay(true)?;
    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
    let local = SocketAddr::new(stream.local_addr()?.ip().to_canonical(), shared.local.port());
    let flow = Flow { transport: Transport::Tcp, remote, local };

    let mut framer = Framer::default();
    let mut buffer = vec![0; 8192];
    let mut reading = true;
    // When the message being read must be complete, or the lingering must end.
    let mut deadline = None;
    loop {
        tokio::select! {
            read = stream.read(&mut buffer), if reading => {
                let length = read?;
                reading = length > 0;
                framer.push(&buffer[..length]);
                while reading && let Some(frame) = framer.pop() {
                    deadline = None;
                    reading = !matches!(frame, Frame::Broken(_));
                    match frame {
                        Frame::Message(bytes) | Frame::Broken(bytes) => shared.deliver(flow, bytes).await,
                        Frame::Ping => within(message_timeout, stream.write_all(b"\r\n")).await?,
                    }
                }
                if !reading {
                    deadline = Some(Instant::now() + LINGER);
                } else if framer.is_mid_message() {
                    deadline.get_or_insert(Instant::now() + message_timeout);
                }
            }
            Some(bytes) = outgoing.recv() => within(message_timeout, stream.write_all(&bytes)).await?,
            () = sleep_until(deadline.unwrap_or(Instant::now() + idle_timeout)) => {
                return if framer.is_mid_message() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(()) };
            }
        }
    }
}

#[cfg(test)]
mod tests;
