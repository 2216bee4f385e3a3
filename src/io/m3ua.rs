//! The sockets under the M3UA associations: kernel SCTP, or TCP.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use esgw_hardware::sctp;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc::{self, Receiver, Sender};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{debug, warn};

use super::capture::{Ends, Path, StreamTap, Tap};
use crate::base::Networks;
use crate::ss7;
use crate::ss7::m3ua::{Id, Input, Output, Protocol, Settings};

/// M3UA's payload protocol identifier.
const PPID: u32 = 3;
/// The most messages that wait for one socket. A peer further behind is disconnected.
const SEND_QUEUE: usize = 16_384;
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
/// The most reads that wait for the signalling task, and the size of each.
const RECEIVE_QUEUE: usize = 64;
const READ_SIZE: usize = 8192;
/// The pause after each accepted connection, which limits their rate and the log's.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// An SCTP stream and a message for it.
type Outgoing = (u16, Bytes);

enum Report {
    Accepted(Id, TcpStream),
    /// From the connection with this serial number.
    Input(Id, u64, Input),
}

struct Association {
    settings: Settings,
    /// Tells the present connection's reports from an earlier one's.
    serial: u64,
    /// Dropping it ends the connection, once what is queued has been sent.
    outgoing: Option<Sender<Outgoing>>,
}

/// Dropping it closes every socket.
pub struct Associations {
    associations: Vec<Association>,
    reporter: Sender<Report>,
    reports: Receiver<Report>,
    tasks: JoinSet<()>,
    tap: Tap,
}

impl Associations {
    pub fn open(ss7: Option<&ss7::Settings>, allow: &Networks) -> io::Result<Self> {
        let (reporter, reports) = mpsc::channel(RECEIVE_QUEUE);
        let (mut associations, mut tasks) = (Vec::new(), JoinSet::new());
        for (index, settings) in ss7.iter().flat_map(|ss7| &ss7.associations).enumerate() {
            let Some(&address) = settings.listen.as_ref().or(settings.connect.first()) else {
                return Err(io::Error::other("an association has no address"));
            };
            // Made even where it is not used yet, so that a fault shows at start-up.
            let socket = socket(settings, address)?;
            if settings.listen.is_some() {
                let admitted = [settings.peers.clone(), allow.clone()];
                tasks.spawn(accept(Id(index), socket.listen(8)?, admitted, reporter.clone()));
            }
            associations.push(Association {
                settings: settings.clone(),
                serial: 0,
                outgoing: None,
            });
        }
        Ok(Self { associations, reporter, reports, tasks, tap: Tap::default() })
    }

    /// Copies the messages of later connections to `tap`.
    pub fn tapped(self, tap: &Tap) -> Self {
        Self { tap: tap.clone(), ..self }
    }

    /// Dropping the future loses nothing.
    pub async fn next(&mut self) -> (Id, Input) {
        loop {
            match self.reports.recv().await {
                Some(Report::Accepted(id, stream)) => self.begin(id, async { Ok(stream) }),
                Some(Report::Input(id, serial, input))
                    if self.associations[id.0].serial == serial =>
                {
                    return (id, input);
                }
                _ => {}
            }
        }
    }

    pub fn send(&mut self, id: Id, output: Output) {
        let Some(association) = self.associations.get_mut(id.0) else { return };
        match output {
            Output::Connect(address) => {
                let socket = socket(&association.settings, address);
                self.begin(id, async move { socket?.connect(address).await });
            }
            Output::Send { stream, message } => {
                association.outgoing.take_if(|queue| queue.try_send((stream, message)).is_err());
            }
            Output::Close => {
                association.outgoing = None;
                association.serial = association.serial.wrapping_add(1);
            }
        }
    }

    /// Runs a connection in place of the association's last.
    fn begin(
        &mut self,
        id: Id,
        opening: impl Future<Output = io::Result<TcpStream>> + Send + 'static,
    ) {
        while self.tasks.try_join_next().is_some() {}
        let association = &mut self.associations[id.0];
        let (queue, outgoing) = mpsc::channel(SEND_QUEUE);
        association.outgoing = Some(queue);
        association.serial = association.serial.wrapping_add(1);
        let connection = Connection {
            id,
            serial: association.serial,
            protocol: association.settings.transport,
            reporter: self.reporter.clone(),
            tap: self.tap.clone(),
        };
        self.tasks.spawn(async move {
            if let Err(error) = connection.run(opening, outgoing).await {
                debug!(association = %id, %error, "connection ended");
            }
            connection.report(Input::Closed).await;
        });
    }
}

struct Connection {
    id: Id,
    serial: u64,
    protocol: Protocol,
    reporter: Sender<Report>,
    tap: Tap,
}

impl Connection {
    async fn run(
        &self,
        opening: impl Future<Output = io::Result<TcpStream>>,
        mut outgoing: Receiver<Outgoing>,
    ) -> io::Result<()> {
        let mut stream = tokio::select! {
            biased;
            stream = opening => stream?,
            () = async { while outgoing.recv().await.is_some() {} } => return Ok(()),
        };
        match self.protocol {
            Protocol::Sctp => sctp::set_nodelay(&stream)?,
            Protocol::Tcp => stream.set_nodelay(true)?,
        }
        let ends = Ends { local: stream.local_addr()?, remote: stream.peer_addr()? };
        let is_sctp = matches!(self.protocol, Protocol::Sctp);
        let [received, sent] = self.tap.streams(Path::M3ua { ends, is_sctp });
        self.report(Input::Connected).await;
        let (reader, writer) = stream.split();
        tokio::select! {
            result = self.read(reader, received) => result,
            result = self.write(writer, outgoing, sent) => result,
        }
    }

    async fn read(&self, reader: ReadHalf<'_>, mut tap: StreamTap) -> io::Result<()> {
        let mut buffer = BytesMut::with_capacity(READ_SIZE);
        loop {
            // SCTP returns one message a read, which `read_buf` would take for a drained socket.
            reader.readable().await?;
            match reader.try_read_buf(&mut buffer) {
                Ok(0) => return Ok(()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                result => result?,
            };
            tap.feed(&buffer);
            self.report(Input::Received(Bytes::copy_from_slice(&buffer))).await;
            buffer.clear();
        }
    }

    async fn write(
        &self,
        mut writer: WriteHalf<'_>,
        mut outgoing: Receiver<Outgoing>,
        mut tap: StreamTap,
    ) -> io::Result<()> {
        while let Some((stream, message)) = outgoing.recv().await {
            tap.feed(&message);
            let sending = async {
                match self.protocol {
                    Protocol::Sctp => {
                        let socket: &TcpStream = writer.as_ref();
                        socket
                            .async_io(Interest::WRITABLE, || {
                                sctp::send(socket, stream, PPID, &message)
                            })
                            .await
                    }
                    Protocol::Tcp => writer.write_all(&message).await,
                }
            };
            timeout(SEND_TIMEOUT, sending).await??;
        }
        Ok(())
    }

    async fn report(&self, input: Input) {
        // This fails only while everything is being dropped.
        _ = self.reporter.send(Report::Input(self.id, self.serial, input)).await;
    }
}

/// A one-to-one SCTP socket connects, listens and reads as a TCP socket does, so tokio's serve both.
fn socket(settings: &Settings, address: SocketAddr) -> io::Result<TcpSocket> {
    let open = |protocol| Socket::new(Domain::for_address(address), Type::STREAM, Some(protocol));
    let socket = match settings.transport {
        Protocol::Tcp => open(socket2::Protocol::TCP)?,
        Protocol::Sctp => open(socket2::Protocol::SCTP).map_err(|error| {
            let remedy = "load the kernel's module with `modprobe sctp`, or set transport = \"tcp\" in [[ss7.association]]";
            io::Error::new(error.kind(), format!("cannot open an SCTP socket: {error}; {remedy}"))
        })?,
    };
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    if let Some(local) = settings.listen.or(settings.bind) {
        socket.bind(&local.into()).map_err(|error| {
            let remedy = "free the port, or change `listen` or `bind` in [[ss7.association]]";
            io::Error::new(error.kind(), format!("cannot use {local}: {error}; {remedy}"))
        })?;
    }
    Ok(TcpSocket::from_std_stream(socket.into()))
}

async fn accept(id: Id, listener: TcpListener, admitted: [Networks; 2], reporter: Sender<Report>) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) if admitted.iter().all(|list| list.contains(peer.ip())) => {
                _ = reporter.send(Report::Accepted(id, stream)).await;
            }
            Ok((_, peer)) => {
                warn!(association = %id, %peer, "refused a connection: not in both `peers` and `allow`")
            }
            Err(error) => warn!(association = %id, %error, "cannot accept a connection"),
        }
        sleep(ACCEPT_PAUSE).await;
    }
}
