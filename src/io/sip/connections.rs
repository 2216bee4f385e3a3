//! Every TCP and TLS connection, whichever end opened it, and the choice of one for a message.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::sockets::canonical;
use super::stream::Connection;
use super::{BACKOFF, QUEUE, Shared, is_response};
use crate::sip::{Flow, Message, Transmit, Transport};

/// Connections from outside `peers` have an allowance of their own, and just long enough to get a 403.
pub const MAX_STRANGERS: usize = 16;
const STRANGER_LIFETIME: Duration = Duration::from_secs(2);

pub enum Command {
    Serve(Flow, TcpStream),
    Send(Transmit),
}

pub async fn accept(listener: TcpListener, transport: Transport, to: mpsc::Sender<Command>) {
    loop {
        let accepted = listener.accept().await.and_then(|(stream, remote)| {
            let (remote, local) = (canonical(remote), canonical(stream.local_addr()?));
            Ok(Command::Serve(Flow { transport, remote, local }, stream))
        });
        match accepted {
            Ok(command) => _ = to.send(command).await,
            Err(_) => sleep(BACKOFF).await,
        }
    }
}

struct Writer {
    queue: mpsc::Sender<Bytes>,
    ended: Arc<AtomicBool>,
    /// When the peer opened it, if the peer did.
    accepted: Option<Instant>,
}

impl Writer {
    /// A connection that the peer has half closed still takes the responses that are owed on it.
    fn takes(&self, message: &[u8]) -> bool {
        !self.queue.is_closed() && (is_response(message) || !self.ended.load(Ordering::Relaxed))
    }
}

pub struct Connections {
    shared: Arc<Shared>,
    writers: HashMap<Flow, Writer>,
    /// A task that cannot open its connection hands back what was waiting for it.
    tasks: JoinSet<Vec<Transmit>>,
    peers: Arc<Semaphore>,
    strangers: Arc<Semaphore>,
}

impl Connections {
    pub fn new(shared: Arc<Shared>) -> Self {
        let limit = shared.settings.max_connections.min(Semaphore::MAX_PERMITS);
        Self {
            shared,
            writers: HashMap::new(),
            tasks: JoinSet::new(),
            peers: Semaphore::new(limit).into(),
            strangers: Semaphore::new(MAX_STRANGERS).into(),
        }
    }

    pub async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        loop {
            tokio::select! {
                command = commands.recv() => match command {
                    Some(Command::Serve(flow, stream)) => self.start(flow, Some(stream)),
                    Some(Command::Send(transmit)) => self.send(transmit),
                    None => return,
                },
                Some(unsent) = self.tasks.join_next() => {
                    self.writers.retain(|_, writer| !writer.queue.is_closed());
                    unsent.into_iter().flatten().for_each(|transmit| self.divert(&transmit));
                }
            }
        }
    }

    fn send(&mut self, mut transmit: Transmit) {
        if self.writer(&transmit).is_none() && is_response(&transmit.bytes) {
            // A stranger is never called back with its 403.
            if !self.shared.is_peer(transmit.flow.remote) {
                return self.shared.count_drop();
            }
            transmit.flow.remote = sent_by(&transmit);
        }
        if self.writer(&transmit).is_none() {
            self.start(transmit.flow, None);
        }
        self.write(self.writer(&transmit), &transmit);
    }

    /// The last resort for a peer that cannot be called: the newest connection from its address.
    fn divert(&self, transmit: &Transmit) {
        let peer = |flow: &Flow| (flow.transport, flow.remote.ip());
        let newest = (self.writers.iter())
            .filter(|(flow, _)| peer(flow) == peer(&transmit.flow))
            .map(|(_, writer)| writer)
            .filter(|writer| writer.accepted.is_some() && !writer.ended.load(Ordering::Relaxed))
            .max_by_key(|writer| writer.accepted);
        self.write(newest, transmit);
    }

    fn writer(&self, transmit: &Transmit) -> Option<&Writer> {
        self.writers.get(&transmit.flow).filter(|writer| writer.takes(&transmit.bytes))
    }

    fn write(&self, writer: Option<&Writer>, transmit: &Transmit) {
        if writer.is_none_or(|writer| writer.queue.try_send(transmit.bytes.clone()).is_err()) {
            self.shared.give_up(transmit);
        }
    }

    /// Serves an accepted stream, or opens one.
    fn start(&mut self, flow: Flow, stream: Option<TcpStream>) {
        let accepted = stream.is_some().then(Instant::now);
        let stranger = accepted.is_some() && !self.shared.is_peer(flow.remote);
        let allowance = if stranger { &self.strangers } else { &self.peers };
        let Ok(permit) = allowance.clone().try_acquire_owned() else {
            return self.shared.count_drop();
        };
        let (queue, outgoing) = mpsc::channel(QUEUE);
        let ended = Arc::<AtomicBool>::default();
        self.writers.insert(flow, Writer { queue, ended: ended.clone(), accepted });
        let connection =
            Connection { shared: self.shared.clone(), flow, outgoing, ended, stranger };
        self.tasks.spawn(async move {
            let _permit = permit;
            if stranger {
                timeout(STRANGER_LIFETIME, connection.run(stream)).await.unwrap_or_default()
            } else {
                connection.run(stream).await
            }
        });
    }
}

/// Where a response goes once its connection is gone: the same host, at the port in the top Via
/// (RFC 3261 18.2.2).
fn sent_by(Transmit { flow, bytes }: &Transmit) -> SocketAddr {
    let port = match Message::parse(bytes) {
        Ok(Message::Response(response)) => response.via().and_then(|via| via.port),
        _ => None,
    };
    (flow.remote.ip(), port.unwrap_or(flow.transport.default_port())).into()
}
