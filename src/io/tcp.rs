//! The accept loop that the TCP services share.

use std::io;
use std::net::SocketAddr;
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

/// Runs `handler` in a task of its own for each admitted connection. Never returns; dropping the
/// future closes the listener and every connection.
pub async fn serve<F>(
    listener: TcpListener,
    peers: Networks,
    tls: Option<Tls>,
    handler: impl Fn(Stream, SocketAddr) -> F,
) where
    F: Future<Output = ()> + Send + 'static,
{
    let mut refused = 0u64;
    let mut refuse = |peer: SocketAddr, reason: &str| {
        refused = refused.wrapping_add(1);
        // Ever more rarely, so that a scan cannot fill the log.
        if refused < 16 || refused.is_power_of_two() {
            tracing::warn!(%peer, refused, "refused a connection: {reason}");
        }
    };
    let (mut handshakes, mut connections) = (JoinSet::new(), JoinSet::new());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(Ok((secured, peer))) = handshakes.join_next() => {
                match secured {
                    Ok(stream) => _ = connections.spawn(handler(stream, peer)),
                    Err(error) => refuse(peer, &format!("TLS failed: {error}")),
                }
                continue;
            }
        };
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok((_, peer)) if !peers.admit(peer.ip()) => {
                refuse(peer, "not a configured peer");
            }
            Ok((_, peer)) if handshakes.len() + connections.len() >= MAX_CONNECTIONS => {
                refuse(peer, "too many are open");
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

/// A failure to open the `listen` address of a table, with the remedy.
pub fn cannot_listen(table: &str, address: SocketAddr, error: &io::Error) -> io::Error {
    let message = format!(
        "cannot listen on {address}: {error}; free the port or change `listen` in [{table}]"
    );
    io::Error::new(error.kind(), message)
}

pub async fn connect(address: SocketAddr) -> io::Result<Stream> {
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

    async fn greeting(peers: Networks) -> String {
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
        assert_eq!(greeting(Networks::loopback()).await, "hello");
        let nobody = Networks::default();
        assert_eq!(greeting(nobody.clone()).await, "");
        assert_eq!(nobody.refusals(), 1);
    }
}
