//! One TCP or TLS connection.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};

use super::inbox::Share;
use super::{Shared, sockets};
use crate::io::tcp::{self, Stream};
use crate::sip::{Flow, Frame, Framer, Settings, Transmit, Transport};

/// Places in the queue to the endpoint. A connection that has used them is not read.
const SHARE: usize = 16;
/// How long a connection that has nothing more to read stays open for responses.
const LINGER: Duration = Duration::from_secs(2);

pub struct Connection {
    pub shared: Arc<Shared>,
    pub flow: Flow,
    pub outgoing: mpsc::Receiver<Bytes>,
    /// Nothing more will be read.
    pub ended: Arc<AtomicBool>,
    pub stranger: bool,
}

impl Connection {
    /// Returns the messages that were waiting, if the connection could not be set up.
    pub async fn run(mut self, accepted: Option<TcpStream>) -> Vec<Transmit> {
        let (flow, limit) = (self.flow, self.shared.settings.message_timeout);
        let mut stream = match within(limit, self.open(accepted)).await {
            Ok(stream) => stream,
            Err(error) => {
                self.complain(&error);
                self.outgoing.close();
                let waiting = std::iter::from_fn(|| self.outgoing.try_recv().ok());
                return waiting.map(|bytes| Transmit { flow, bytes }).collect();
            }
        };
        let result = self.serve(&mut stream).await;
        self.outgoing.close();
        self.end();
        match result {
            Ok(()) => _ = within(LINGER, stream.shutdown()).await,
            Err(error) => {
                tracing::debug!(remote = %flow.remote, %error, "SIP connection closed");
                self.shared.count_drop();
            }
        }
        Vec::new()
    }

    async fn open(&self, accepted: Option<TcpStream>) -> io::Result<Stream> {
        let Flow { transport, remote, local } = self.flow;
        let is_server = accepted.is_some();
        let stream = tcp::prepare(match accepted {
            Some(stream) => stream,
            None => sockets::connect(local, remote).await?,
        });
        if transport != Transport::Tls {
            return Ok(stream);
        }
        let (tls, settings) = (self.shared.tls.as_ref().zip(self.shared.settings.tls.as_ref()))
            .ok_or_else(|| io::Error::other("there is no [sip.tls] table"))?;
        if is_server {
            return tls.accept(stream).await;
        }
        let name = settings.peer_name.clone().unwrap_or_else(|| remote.ip().to_string());
        tls.connect(&name, stream).await
    }

    /// Ever more rarely, so that a peer that keeps failing cannot fill the log.
    fn complain(&self, error: &io::Error) {
        self.shared.count_drop();
        if self.stranger {
            return;
        }
        let failures = self.shared.failures.fetch_add(1, Ordering::Relaxed);
        if failures < 16 || failures.is_power_of_two() {
            let Flow { transport, remote, .. } = self.flow;
            tracing::warn!(%remote, %transport, %error, "cannot set up a SIP connection");
        }
    }

    fn end(&self) {
        if !self.ended.swap(true, Ordering::Relaxed) && !self.stranger {
            self.shared.post.lost(self.flow);
        }
    }

    async fn serve(&mut self, stream: &mut Stream) -> io::Result<()> {
        let Settings { idle_timeout, message_timeout, .. } = self.shared.settings;
        let (mut framer, share) = (Framer::default(), Share::new(SHARE));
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
                            Frame::Message(bytes) | Frame::Broken(bytes) => {
                                self.shared.post.deliver(&share, self.flow, bytes).await;
                            }
                            Frame::Ping => write(stream, b"\r\n", message_timeout).await?,
                        }
                    }
                    if !reading {
                        self.end();
                        deadline = Some(Instant::now() + LINGER);
                    } else if framer.is_mid_message() {
                        deadline.get_or_insert(Instant::now() + message_timeout);
                    }
                }
                Some(bytes) = self.outgoing.recv() => write(stream, &bytes, message_timeout).await?,
                () = sleep_until(deadline.unwrap_or(Instant::now() + idle_timeout)) => {
                    return if framer.is_mid_message() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(()) };
                }
            }
        }
    }
}

async fn write(stream: &mut Stream, bytes: &[u8], limit: Duration) -> io::Result<()> {
    within(limit, async {
        stream.write_all(bytes).await?;
        stream.flush().await
    })
    .await
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await?
}
