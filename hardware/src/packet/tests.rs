use super::*;

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    socket
}

/// A T1 and the socket of its peer.
fn span() -> (PacketSpan, UdpSocket) {
    let (near, far) = (socket(), socket());
    far.connect(near.local_addr().unwrap()).unwrap();
    (PacketSpan::udp(near, far.local_addr().unwrap(), 24).unwrap(), far)
}

fn message(channels: usize, samples: usize, counter: u16) -> Vec<u8> {
    dynamic::emit(&Block::new(channels, samples), counter, &mut [0; dynamic::MAX_LEN]).to_vec()
}

fn next_block(span: &mut PacketSpan) -> Block {
    let (mut block, start) = (Block::default(), Instant::now());
    while !span.receive(&mut block) {
        assert!(start.elapsed() < Duration::from_secs(10), "nothing arrived");
        thread::yield_now();
    }
    block
}

fn flags_sent(span: &mut PacketSpan, far: &UdpSocket) -> u8 {
    span.send(&Block::new(24, 80));
    let mut buffer = [0; dynamic::MAX_LEN];
    assert_eq!(far.recv(&mut buffer).unwrap(), 6 + 12 + 24 * 80);
    buffer[1]
}

#[test]
fn sends_yellow_until_it_hears_the_peer_and_again_after_a_second_of_nothing() {
    let (mut span, far) = span();
    assert_eq!((span.alarm(), flags_sent(&mut span, &far)), (Some(Alarm::Red), 3));
    far.send(&message(24, 80, 0)).unwrap();
    next_block(&mut span);
    assert_eq!((span.alarm(), flags_sent(&mut span, &far)), (None, 2));
    (0..99).for_each(|_| span.note_silence(SAMPLE * 80));
    assert_eq!(span.alarm(), None);
    span.note_silence(SAMPLE * 80);
    assert_eq!((span.alarm(), flags_sent(&mut span, &far)), (Some(Alarm::Red), 3));
}

#[test]
fn reports_yellow_from_the_peer_without_returning_it() {
    let (mut span, far) = span();
    let mut yellow = message(24, 80, 0);
    yellow[1] = 3;
    far.send(&yellow).unwrap();
    next_block(&mut span);
    assert_eq!((span.alarm(), flags_sent(&mut span, &far)), (Some(Alarm::Yellow), 2));
}

#[test]
fn accepts_any_block_size_and_counts_gaps_across_the_wrap() {
    let (mut span, far) = span();
    for (samples, counter) in [(8, 65535), (160, 0), (40, 5)] {
        far.send(&message(24, samples, counter)).unwrap();
        assert_eq!(next_block(&mut span).samples(), samples);
    }
    assert_eq!(span.counters().gaps, 1);
}

#[test]
fn rejects_strangers_rubbish_and_other_kinds_of_span() {
    let (mut span, far) = span();
    socket().send_to(&message(24, 80, 0), far.peer_addr().unwrap()).unwrap();
    for datagram in [vec![], message(31, 80, 0), message(24, 16, 0)] {
        far.send(&datagram).unwrap();
    }
    assert_eq!(next_block(&mut span).samples(), 16);
    assert_eq!(span.counters().rejected, 3);
}

#[test]
fn its_own_stall_is_not_an_alarm() {
    let (mut span, far) = span();
    far.send(&message(24, 80, 0)).unwrap();
    next_block(&mut span);
    span.looked -= Duration::from_secs(5);
    assert!(!span.receive(&mut Block::default()));
    assert_eq!(span.alarm(), None);
}

#[test]
fn catches_up_after_a_short_stall_and_slips_after_a_long_one() {
    let (mut span, _far) = span();
    span.due = Some(Instant::now() - 10 * (SAMPLE * 80));
    assert!((0..10).all(|_| span.wait(Duration::ZERO) == 80));
    span.due = Some(Instant::now() - Duration::from_secs(5));
    assert_eq!((span.wait(Duration::ZERO), span.counters().slips), (80, 1));
    span.due = Some(Instant::now() + Duration::from_secs(60));
    assert_eq!(span.wait(Duration::ZERO), 0);
}
