use super::*;
use crate::base::Networks;

const OPTIONS: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nl: 0\r\n\r\n";

fn settings() -> Settings {
    Settings { listen: "127.0.0.1:0".parse().unwrap(), ..Settings::default() }
}

async fn soon<T>(work: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(20), work).await.unwrap()
}

async fn is_closed(stream: &mut TcpStream) -> bool {
    !matches!(soon(stream.read(&mut [0])).await, Ok(1))
}

#[tokio::test]
async fn a_full_size_message_goes_out_and_its_answer_comes_back() {
    let (a, mut at_a) = Transports::bind(&settings()).unwrap();
    let (b, mut at_b) = Transports::bind(&settings()).unwrap();
    let bytes =
        Bytes::from(format!("INFO sip:a SIP/2.0\r\nl: 65000\r\n\r\n{}", "x".repeat(65_000)));
    for transport in [Transport::Udp, Transport::Tcp] {
        let out = a.flow_to(transport, b.local_addr());
        a.send(Transmit { flow: out, bytes: bytes.clone() });
        let (flow, received) = soon(at_b.recv()).await.unwrap();
        assert_eq!((flow.local, &received), (b.local_addr(), &bytes));
        b.send(Transmit { flow, bytes: OPTIONS.into() });
        assert_eq!(soon(at_a.recv()).await, Some((out, OPTIONS.into())));
    }
}

#[tokio::test]
async fn a_ping_is_answered_and_a_slow_sender_is_cut_off() {
    let settings = Settings { message_timeout: Duration::from_millis(200), ..settings() };
    let (transports, _messages) = Transports::bind(&settings).unwrap();
    let mut stream = TcpStream::connect(transports.local_addr()).await.unwrap();
    stream.write_all(b"\r\n\r\nINVITE ").await.unwrap();
    assert_eq!(soon(stream.read_u16()).await.unwrap(), 0x0d0a);
    assert!(is_closed(&mut stream).await);
}

#[tokio::test]
async fn strangers_do_not_use_up_the_connection_limit() {
    let peers = Networks::try_from(vec!["127.0.0.2".to_string()]).unwrap();
    let settings = Settings { peers, max_connections: 1, ..settings() };
    let (transports, mut messages) = Transports::bind(&settings).unwrap();
    let (to, mut strangers) = (transports.local_addr(), Vec::new());
    for _ in 0..2 * MAX_STRANGERS {
        strangers.push(TcpStream::connect(to).await.unwrap());
    }
    let from = "127.0.0.2:0".parse().unwrap();
    let mut peer = connect(from, to).await.unwrap();
    peer.write_all(OPTIONS).await.unwrap();
    assert_eq!(soon(messages.recv()).await.unwrap().1, OPTIONS);
    assert!(is_closed(&mut connect(from, to).await.unwrap()).await);
}

#[tokio::test]
async fn dropping_the_transports_ends_every_task() {
    let (transports, mut messages) = Transports::bind(&settings()).unwrap();
    let mut stream = TcpStream::connect(transports.local_addr()).await.unwrap();
    stream.write_all(OPTIONS).await.unwrap();
    soon(messages.recv()).await.unwrap();
    drop(transports);
    assert_eq!(soon(messages.recv()).await, None);
    assert!(is_closed(&mut stream).await);
}
