//! Loopback delivers a datagram within the call that sends it, so these run on virtual time.

use std::time::{Duration, Instant};

use super::leg::Leg;
use super::*;
use crate::dsp::g711::Law;
use crate::media::{Params, Party};
use crate::sip::sdp::{Keys, Suite};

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
    let remote = peer.local_addr().unwrap();
    Params { rtcp: remote, ..Params::plain(remote, crate::sip::sdp::Codec::Pcmu) }
}

impl Call {
    fn new(peer: &UdpSocket, allow: Networks) -> Self {
        Self::with(Settings::default(), params(peer), allow)
    }

    fn with(settings: Settings, params: Params, allow: Networks) -> Self {
        let socket = Ports::new(settings).open(&allow).unwrap();
        let address = socket.advertised();
        let (leg, control) = socket.into_leg(Law::Mu, params, 1);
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
        // Concealment and blending never fill a whole block with one octet.
        let steady =
            |block: &&[u8]| block[0] != 0xff && block.iter().all(|&octet| octet == block[0]);
        let mut played: Vec<_> = played.chunks(160).filter(steady).map(|block| block[0]).collect();
        played.dedup();
        played
    }
}

fn packets_at(peer: &UdpSocket) -> usize {
    std::iter::from_fn(|| peer.recv(&mut [0; 200]).ok()).filter(|&len| len == 172).count()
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
    let stats = call.control.stats();
    assert_eq!((stats.sent, stats.received), (21, 20));
}

#[test]
fn another_sender_is_heard_only_while_the_negotiated_one_is_not() {
    let (caller, other) = (peer(), peer());
    let mut call = Call::new(&caller, Networks::loopback());
    assert_eq!(call.run(100, &[(&other, 1)]), [1]);
    assert_eq!(call.run(200, &[(&other, 1), (&caller, 2)]), [1, 2]);
    assert_eq!(call.run(3000, &[(&other, 1), (&caller, 2)]), [2]);
    assert_eq!(packets_at(&other), 5);
    assert_eq!(call.run(1900, &[(&other, 1)]), [2]);
    assert_eq!(packets_at(&other), 0);
    assert_eq!(call.run(300, &[(&other, 1)]), [1]);
    assert!(packets_at(&other) > 0);
}

#[test]
fn a_latched_call_is_moved_by_an_offer_but_not_by_a_stranger_or_by_stragglers() {
    let (named, behind_nat, stranger, moved) = (peer(), peer(), peer(), peer());
    let mut call = Call::new(&named, Networks::loopback());
    assert_eq!(call.run(3000, &[(&behind_nat, 1), (&stranger, 2)]), [1]);
    assert_eq!([&named, &behind_nat, &stranger].map(packets_at), [1, 149, 0]);
    call.control.update(params(&moved));
    assert_eq!(call.run(200, &[(&behind_nat, 1)]), [1]);
    assert_eq!([&behind_nat, &moved].map(packets_at), [0, 10]);
}

#[test]
fn a_burst_is_not_left_waiting_in_the_socket() {
    let caller = peer();
    let mut call = Call::new(&caller, Networks::loopback());
    call.run(500, &[(&caller, 1)]);
    call.run(20, &[(&caller, 1); 10]);
    call.run(220, &[(&caller, 1)]);
    // The first packet is stale, and the last is yet to be read.
    assert!(call.control.stats().received >= 25 + 10 + 11 - 2);
}

#[test]
fn with_latching_off_audio_goes_where_sdp_says() {
    let (named, other) = (peer(), peer());
    let settings = Settings { latch: false, ..Settings::default() };
    let mut call = Call::with(settings, params(&named), Networks::loopback());
    assert_eq!(call.run(200, &[(&other, 1)]), [1]);
    assert_eq!([&named, &other].map(packets_at), [10, 0]);
}

#[test]
fn under_srtp_a_sender_without_the_key_is_neither_heard_nor_latched() {
    let (named, forger) = (peer(), peer());
    let keys = Keys { suite: Suite::AesCm128Sha1_80, local: [1; 30], remote: [2; 30] };
    let params = Params { srtp: Some(keys), ..params(&named) };
    let mut call = Call::with(Settings::default(), params, Networks::loopback());
    assert_eq!(call.run(200, &[(&forger, 1)]), [0u8; 0]);
    assert!(forger.recv(&mut [0; 200]).is_err());
    assert_eq!((named.recv(&mut [0; 200]).unwrap(), call.control.stats().refused), (182, 9));
}

#[test]
fn nothing_passes_to_or_from_outside_the_allowed_networks() {
    let caller = peer();
    let mut call = Call::new(&caller, Networks::try_from(vec!["127.0.0.2".to_owned()]).unwrap());
    assert_eq!(call.run(200, &[(&caller, 1)]), [0u8; 0]);
    let stats = call.control.stats();
    assert_eq!((packets_at(&caller), stats.refused, stats.unsent), (0, 9, 10));
}
