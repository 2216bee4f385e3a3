//! Loopback delivers a datagram within the call that sends it, so these run on virtual time.

use std::time::{Duration, Instant};

use super::leg::Leg;
use super::*;
use crate::dsp::g711::Law;
use crate::media::{Params, Party};

struct Call {
    leg: Leg,
    control: Control,
    address: SocketAddr,
    now: Instant,
    sequence: u16,
}

fn peer() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_nonblocking(true).unwrap();
    socket
}

fn params(peer: &UdpSocket) -> Params {
    Params::plain(peer.local_addr().unwrap(), crate::sip::sdp::Codec::Pcmu)
}

impl Call {
    fn new(peer: &UdpSocket, allow: Networks) -> Self {
        let socket = Ports::new(Settings::default()).open(&allow).unwrap();
        let address = socket.advertised();
        let (leg, control) = socket.into_leg(Law::Mu, params(peer), 1);
        Self { leg, control, address, now: Instant::now(), sequence: 0 }
    }

    /// Every 20 ms each sender sends a packet full of its octet. Returns the distinct octets played.
    fn run(&mut self, ms: usize, senders: &[(&UdpSocket, u8)]) -> Vec<u8> {
        let mut played = vec![0; 8 * ms];
        for block in played.chunks_mut(160) {
            self.sequence += 1;
            let timestamp = (160 * u32::from(self.sequence)).to_be_bytes();
            for &(sender, octet) in senders {
                let packet =
                    [&[0x80, 0], &self.sequence.to_be_bytes()[..], &timestamp, &[octet; 164]];
                sender.send_to(&packet.concat(), self.address).unwrap();
            }
            for half in block.chunks_mut(80) {
                self.now += Duration::from_millis(10);
                self.leg.speak(self.now, half);
                self.leg.hear(self.now, &[0x42; 80]);
            }
        }
        played.retain(|&octet| octet != 0xff);
        played.dedup();
        played
    }
}

fn packets_at(peer: &UdpSocket) -> usize {
    std::iter::from_fn(|| peer.recv(&mut [0; 200]).ok()).count()
}

#[test]
fn ranges_hold_whole_pairs() {
    assert_eq!("20000-29999".parse(), Ok(Settings::default().ports));
    assert_eq!("65531-65535".parse(), Ok(PortRange { first: 65532, count: 2 }));
    for text in ["", "20000", "0-9", "9-8", "8-8", "65535-65535", "2-70000"] {
        assert!(text.parse::<PortRange>().is_err(), "{text}");
    }
}

#[test]
fn ports_are_even_go_round_and_run_out() {
    let ports =
        Ports::new(Settings { ports: "31901-31909".parse().unwrap(), ..Settings::default() });
    let open = || ports.open(&Networks::loopback());
    let freed = open().unwrap().advertised();
    let held: Vec<_> = std::iter::from_fn(|| open().ok()).collect();
    assert!(held.iter().all(|socket| socket.advertised().port() % 2 == 0));
    assert_eq!(held.last().unwrap().advertised(), freed);
    assert_eq!(open().unwrap_err().kind(), ErrorKind::AddrInUse);
}

#[test]
fn audio_flows_both_ways_without_the_backlog_and_follows_an_update() {
    let (first, second) = (peer(), peer());
    let mut call = Call::new(&first, Networks::loopback());
    assert_eq!(call.run(20, &[(&first, 1)]), [0u8; 0]);
    assert_eq!(call.run(200, &[(&first, 2)]), [2]);
    assert!(call.control.update(params(&second)));
    assert_eq!(call.run(200, &[(&second, 3)]), [2, 3]);
    assert_eq!((packets_at(&first), packets_at(&second)), (11, 10));
    let stats = call.control.stats().stream;
    assert_eq!((stats.sent, stats.received), (21, 20));
}

#[test]
fn another_sender_is_heard_only_while_the_negotiated_one_is_not() {
    let (caller, other) = (peer(), peer());
    let mut call = Call::new(&caller, Networks::loopback());
    assert_eq!(call.run(100, &[(&other, 1)]), [1]);
    assert_eq!(call.run(200, &[(&other, 1), (&caller, 2)]), [1, 2]);
    assert_eq!(call.run(3000, &[(&other, 1), (&caller, 2)]), [2]);
    assert_eq!(call.run(1900, &[(&other, 1)]), [2]);
    assert_eq!(call.run(200, &[(&other, 1)]), [1]);
    assert_eq!(packets_at(&other), 0);
}

#[test]
fn nothing_passes_to_or_from_outside_the_allowed_networks() {
    let caller = peer();
    let mut call = Call::new(&caller, Networks::try_from(vec!["127.0.0.2".to_owned()]).unwrap());
    assert_eq!(call.run(200, &[(&caller, 1)]), [0u8; 0]);
    let stats = call.control.stats();
    assert_eq!((packets_at(&caller), stats.refused, stats.unsent), (0, 9, 10));
}
