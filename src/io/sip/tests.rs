use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connections::MAX_STRANGERS;
use super::datagrams::PEER_SHARE;
use super::sockets::connect;
use super::*;

const OPTIONS: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nl: 0\r\n\r\n";

fn settings() -> Settings {
    Settings { listen: "127.0.0.1:0".parse::<SocketAddr>().unwrap().into(), ..Settings::default() }
}

async fn soon<T>(work: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(20), work).await.unwrap()
}

fn bind(settings: &Settings) -> (Transports, Inbox) {
    Transports::bind(settings, &Networks::loopback()).unwrap()
}

fn address(transports: &Transports) -> SocketAddr {
    transports.udp[0].0.address
}

async fn message(inbox: &mut Inbox) -> (Flow, Bytes) {
    match soon(inbox.recv()).await {
        Some(Input::Message(flow, bytes)) => (flow, bytes),
        other => panic!("{other:?}"),
    }
}

async fn is_closed(stream: &mut TcpStream) -> bool {
    !matches!(soon(stream.read(&mut [0])).await, Ok(1))
}

#[tokio::test]
async fn a_full_size_message_goes_out_and_its_answer_comes_back() {
    let (a, mut at_a) = bind(&settings());
    let (b, mut at_b) = bind(&settings());
    let bytes =
        Bytes::from(format!("INFO sip:a SIP/2.0\r\nl: 65000\r\n\r\n{}", "x".repeat(65_000)));
    for transport in [Transport::Udp, Transport::Tcp] {
        let out = a.flow_to(transport, address(&b)).unwrap();
        a.send(Transmit { flow: out, bytes: bytes.clone() });
        let (flow, received) = message(&mut at_b).await;
        assert_eq!((flow.local, &received), (address(&b), &bytes));
        b.send(Transmit { flow, bytes: OPTIONS.into() });
        assert_eq!(message(&mut at_a).await, (out, OPTIONS.into()));
    }
}

#[tokio::test]
async fn a_ping_is_answered_and_a_slow_sender_is_cut_off() {
    let settings = Settings { message_timeout: Duration::from_millis(200), ..settings() };
    let (transports, _messages) = bind(&settings);
    let mut stream = TcpStream::connect(address(&transports)).await.unwrap();
    stream.write_all(b"\r\n\r\nINVITE ").await.unwrap();
    assert_eq!(soon(stream.read_u16()).await.unwrap(), 0x0d0a);
    assert!(is_closed(&mut stream).await);
}

#[tokio::test]
async fn strangers_do_not_use_up_the_connection_limit() {
    let peers = Networks::try_from(vec!["127.0.0.2".to_string()]).unwrap();
    let settings = Settings { peers, max_connections: 1, ..settings() };
    let (transports, mut messages) = bind(&settings);
    let (to, mut strangers) = (address(&transports), Vec::new());
    for _ in 0..2 * MAX_STRANGERS {
        strangers.push(TcpStream::connect(to).await.unwrap());
    }
    let from = "127.0.0.2:0".parse().unwrap();
    let mut peer = connect(from, to).await.unwrap();
    peer.write_all(OPTIONS).await.unwrap();
    assert_eq!(message(&mut messages).await.1, OPTIONS);
    assert!(is_closed(&mut connect(from, to).await.unwrap()).await);
}

#[tokio::test]
async fn dropping_the_transports_ends_every_task() {
    let (transports, mut messages) = bind(&settings());
    let mut stream = TcpStream::connect(address(&transports)).await.unwrap();
    stream.write_all(OPTIONS).await.unwrap();
    message(&mut messages).await;
    drop(transports);
    assert_eq!(soon(messages.recv()).await, None);
    assert!(is_closed(&mut stream).await);
}

#[tokio::test]
async fn a_refused_connection_is_reported() {
    let (transports, mut inbox) = bind(&settings());
    let deaf = tokio::net::TcpSocket::new_v4().unwrap();
    deaf.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let flow = transports.flow_to(Transport::Tcp, deaf.local_addr().unwrap()).unwrap();
    transports.send(Transmit { flow, bytes: OPTIONS.into() });
    assert_eq!(soon(inbox.recv()).await, Some(Input::Lost(flow)));
}

#[tokio::test]
async fn a_flood_of_new_requests_leaves_room_for_calls_and_connections() {
    const BYE: &[u8] = b"BYE sip:a SIP/2.0\r\nt: <sip:a>;tag=1\r\n\r\n";
    let (transports, mut inbox) = bind(&settings());
    let (to, flood) = (address(&transports), UdpSocket::bind("127.0.0.1:0").await.unwrap());
    while transports.dropped() == 0 {
        flood.send_to(OPTIONS, to).await.unwrap();
        tokio::task::yield_now().await;
    }
    flood.send_to(BYE, to).await.unwrap();
    let mut stream = TcpStream::connect(to).await.unwrap();
    stream.write_all(&[OPTIONS, b"\r\n\r\n"].concat()).await.unwrap();
    // The pong shows that the request before it is in the queue.
    soon(stream.read_u16()).await.unwrap();
    for _ in 0..PEER_SHARE {
        assert_eq!(message(&mut inbox).await.1, OPTIONS);
    }
    let (mut bye, mut tcp) = (false, false);
    while !(bye && tcp) {
        let (flow, bytes) = message(&mut inbox).await;
        bye |= bytes == BYE;
        tcp |= flow.transport == Transport::Tcp;
    }
}

#[test]
fn a_wildcard_gives_way_to_the_address_that_faces_the_peer() {
    let listen = "0.0.0.0:5060".parse::<SocketAddr>().unwrap().into();
    let bound = Bound::plan(&listen).next().unwrap();
    assert_eq!(bound.facing("127.0.0.1:7000".parse().unwrap()).to_string(), "127.0.0.1:5060");
}
