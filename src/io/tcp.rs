//! The accept loop that the TCP services share.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::tls::Tls;
use crate::base::Networks;

const MAX_CONNECTIONS: usize = 256;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// Finds peers that vanish without closing, which would otherwise keep their places for ever.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(60)).with_interval(Duration::from_secs(10));

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// A connection, whatever carries it.
pub type Stream = Box<dyn Duplex>;

/// Who may connect. Clones share one count of refusals.
#[derive(Clone, Debug)]
pub struct Peers {
    allowed: Networks,
    refused: Arc<AtomicU64>,
}

impl From<Networks> for Peers {
    fn from(allowed: Networks) -> Self {
        Self { allowed, refused: Arc::default() }
    }
}

impl Peers {
    /// Connections closed unread, as strangers, as one too many, or for a failed handshake.
    pub fn refused(&self) -> u64 {
        self.refused.load(Ordering::Relaxed)
    }

    fn refuse(&self, peer: SocketAddr, reason: &str) {
        self.refused.fetch_add(1, Ordering::Relaxed);
        let refused = self.refused();
        // Ever more rarely, so that a scan cannot fill the log.
        if refused < 16 || refused.is_power_of_two() {
            tracing::warn!(%peer, refused, "refused a connection: {reason}");
        }
    }
}

/// Runs `handler` in a task of its own for each admitted connection. Never returns; dropping the
/// future closes the listener and every connection.
pub async fn serve<F>(
    listener: TcpListener,
    peers: Peers,
    tls: Option<Tls>,
    handler: impl Fn(Stream, SocketAddr) -> F,
) where
    F: Future<Output = ()> + Send + 'static,
{
    let (mut handshakes, mut connections) = (JoinSet::new(), JoinSet::new());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(Ok((secured, peer))) = handshakes.join_next() => {
                match secured {
                    Ok(stream) => _ = connections.spawn(handler(stream, peer)),
                    Err(error) => peers.refuse(peer, &format!("TLS failed: {error}")),
                }
                continue;
            }
        };
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok((_, peer)) if !peers.allowed.admit(peer.ip()) => {
                peers.refuse(peer, "not a configured peer");
            }
            Ok((_, peer)) if handshakes.len() + connections.len() >= MAX_CONNECTIONS => {
                peers.refuse(peer, "too many are open");
            }
            Ok((stream, peer)) => match tls.clone() {
                Some(tls) => {
                    _ = handshakes.spawn(async move { (tls.accept(prepare(stream)).await, peer) })
                }
                None => _ = connections.spawn(handler(prepare(stream), peer)),
            },
            // Running out of descriptors passes; the service must outlast it.
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

pub async fn connect(address: SocketAddr) -> std::io::Result<Stream> {
    TcpStream::connect(address).await.map(prepare)
}

/// Turns on keep-alives and turns off Nagle's delay.
pub fn prepare(stream: TcpStream) -> Stream {
    let tuned = stream.set_nodelay(true).and(SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE));
    if let Err(error) = tuned {
        tracing::debug!(%error, "cannot set socket options");
    }
    Box::new(stream)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    async fn greeting(peers: Peers) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, peers, None, |mut stream, _| async move {
            stream.write_all(b"hello").await.unwrap();
        }));
        let mut text = String::new();
        connect(address).await.unwrap().read_to_string(&mut text).await.unwrap();
        text
    }

    #[tokio::test]
    async fn only_listed_peers_are_served() {
        assert_eq!(greeting(Networks::loopback().into()).await, "hello");
        let nobody = Peers::from(Networks::default());
        assert_eq!(greeting(nobody.clone()).await, "");
        assert_eq!(nobody.refused(), 1);
    }
}
