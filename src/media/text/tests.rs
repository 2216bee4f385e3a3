use std::time::Instant;

use super::*;
use crate::base::testing::{hex, mutations};
use crate::dsp::g711::Law;
use crate::media::{Params, Party, Stream};
use crate::sip::sdp::{Codec, TextParams};

fn params() -> TextParams {
    let remote = ([127, 0, 0, 1], 4000).into();
    TextParams { remote, t140: 98, red: Some(100), send: true, srtp: None }
}

fn ms(count: usize) -> Duration {
    Duration::from_millis(count as u64)
}

fn plain(sequence: u16, text: &[u8]) -> Vec<u8> {
    let timestamp = u32::from(sequence.wrapping_add(10)) * 300;
    [&[0x80, 98][..], &sequence.to_be_bytes(), &timestamp.to_be_bytes(), &[7; 4], text].concat()
}

fn receive(packets: &[Vec<u8>]) -> String {
    let (mut receiver, mut text, now) = (Receiver::default(), String::new(), Instant::now());
    for packet in packets {
        receiver.handle_packet(now, &params(), packet, |c| text.push(c));
    }
    receiver.handle_timeout(now + ms(1000), |c| text.push(c));
    text
}

/// The packets for a character every 300 ms.
fn send(text: &str) -> Vec<Vec<u8>> {
    let (mut sender, mut text, start) = (Sender::new(1), text.chars(), Instant::now());
    let packet = |n: usize| {
        text.next().into_iter().for_each(|c| sender.push(c));
        let mut packet = [0; 256];
        let len = sender.poll_transmit(start + ms(300 * n), &params(), &mut packet)?;
        Some(packet[..len].to_vec())
    };
    (0..20).filter_map(packet).collect()
}

#[test]
fn each_block_is_sent_three_times_and_then_nothing() {
    let packets = send("AB");
    assert_eq!(Vec::from_iter(packets.iter().map(|packet| packet[1])), [0xe4, 100, 100, 100]);
    assert_eq!(packets[0][12..], hex("e2000000 e2000000 62 efbbbf41"));
    assert_eq!(packets[2][12..], hex("e2096004 e204b001 62 efbbbf41 42"));
    assert_eq!(packets[3][12..], hex("e2096001 e204b000 62 42"));
}

#[test]
fn two_lost_packets_are_repaired_and_a_third_is_marked() {
    let pick =
        |kept: &[usize]| receive(&Vec::from_iter(kept.iter().map(|&n| send("ABCDEF")[n].clone())));
    assert_eq!(pick(&[2, 5]), "ABCDEF");
    assert_eq!(pick(&[0, 4, 5]), "A\u{fffd}CDEF");
    assert_eq!(pick(&[0, 5, 0, 2, 5]), "ABCDEF");
}

#[test]
fn text_survives_splitting_wrapping_controls_and_renumbering() {
    let packets = [
        plain(65535, b"\xef\xbb\xbfcaf\xc3"),
        plain(1, b"\xc2\x9b1;31m\x1ba\xc3!"),
        plain(0, b"\xa9\x08"),
        plain(900, b"x"),
        plain(5, b"y"),
    ];
    assert_eq!(receive(&packets), "café\x08\u{fffd}!\u{fffd}xy");
}

#[test]
fn damaged_packets_never_stop_later_text() {
    let (packets, mut receiver, now) = (send("Aé火"), Receiver::default(), Instant::now());
    let samples = Vec::from_iter(packets.iter().map(Vec::as_slice));
    for packet in mutations(1, &samples, 20000) {
        receiver.handle_packet(now, &params(), &packet, drop);
    }
    let mut text = String::new();
    receiver.handle_packet(now, &params(), &plain(1, b"  HELP"), |c| text.push(c));
    assert!(text.ends_with("HELP"), "{text}");
}

fn tty(text: &str) -> Tty {
    let mut tty = Tty::new(Law::Mu, &Settings::default());
    text.chars().for_each(|c| tty.write(c));
    tty
}

fn read(tty: &mut Tty) -> String {
    std::iter::from_fn(|| tty.read()).collect()
}

/// The caller types while the PSAP does. Returns the milliseconds between their tones.
fn turn_gap(question: &str) -> usize {
    let (mut psap, mut gateway, now) = (tty(question), tty(""), Instant::now());
    let (mut gap, mut echo) = (0, [[0xff; 160]; 4]);
    for block in 0..500 {
        if block == 20 {
            "12 Elm\r\nga".chars().for_each(|c| gateway.write(c));
        }
        let (mut down, mut up) = ([0; 160], [0; 160]);
        psap.speak(now, &mut down);
        gateway.speak(now, &mut up);
        let returned = std::mem::replace(&mut echo[block % 4], up);
        psap.hear(now, &up);
        gateway.hear(now, if down == [0xff; 160] { &returned } else { &down });
        assert!(up == [0xff; 160] || (gateway.needs_clear_path() && gateway.hears_tones()));
        gap += usize::from(gateway.has_text_to_send() && up == down);
    }
    assert_eq!((read(&mut gateway), read(&mut psap)), (question.into(), "12 ELM\u{2028}GA".into()));
    assert!(!gateway.needs_clear_path() && !gateway.hears_tones());
    20 * gap
}

#[test]
fn text_waits_for_ga_or_a_pause_and_its_echo_is_not_read() {
    assert!(turn_gap("WHERE GA") < 100);
    assert!((1500..2000).contains(&turn_gap("OMEGA")));
}

#[test]
fn a_steady_tone_delays_text_but_does_not_stop_it() {
    let (mut gateway, now) = (tty(""), Instant::now());
    let (mut linear, mut tone) = ([0; 160], [0; 160]);
    crate::dsp::tone::Tone::new(1400.0, -10.0).add_to(&mut linear);
    Law::Mu.encode_block(&linear, &mut tone);
    (0..5).for_each(|_| gateway.hear(now, &tone));
    gateway.write('A');
    let start = (0..2000).position(|_| {
        let mut voice = [0x55; 160];
        gateway.hear(now, &tone);
        gateway.speak_over(&mut voice);
        voice != [0x55; 160]
    });
    assert_eq!(start, Some(1500));
}

const LINE: &str = "NEED HELP AT 1234 W MAIN ST, APT 56. MY FATHER FELL AND IS NOT BREATHING GA ";

/// Insertions, deletions and substitutions, as a percentage of what was typed.
fn error_rate(typed: &str, read: &str) -> f64 {
    let mut row = Vec::from_iter(0..=typed.len());
    for got in read.bytes() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (n, wanted) in typed.bytes().enumerate() {
            let best = (diagonal + usize::from(got != wanted)).min(row[n].min(row[n + 1]) + 1);
            diagonal = std::mem::replace(&mut row[n + 1], best);
        }
    }
    100.0 * row[typed.len()] as f64 / typed.len() as f64
}

/// Types five characters a second through `network` to a TTY, and returns the error rate.
fn measure(mut network: impl FnMut(Instant, Option<char>, &mut [u8; 160])) -> f64 {
    let (typed, mut psap, mut text, start) =
        (LINE.repeat(40), tty(""), String::new(), Instant::now());
    let mut keys = typed.chars();
    for block in 0..typed.len() * 10 + 500 {
        let (now, mut octets) = (start + ms(20 * block), [0; 160]);
        network(now, (block % 10 == 0).then(|| keys.next()).flatten(), &mut octets);
        psap.hear(now, &octets);
        text.extend(psap.read());
    }
    error_rate(&typed, &text)
}

#[test]
fn error_rate_of_real_time_text() {
    for loss in [0, 2, 5] {
        let (mut caller, mut receiver, mut gateway) =
            (Sender::new(1), Receiver::default(), tty(""));
        let mut rng = fastrand::Rng::with_seed(1);
        let rate = measure(|now, key, octets| {
            key.into_iter().for_each(|key| caller.push(key));
            let mut packet = [0; 256];
            if let Some(len) = caller.poll_transmit(now, &params(), &mut packet)
                && rng.u8(..100) >= loss
            {
                receiver.handle_packet(now, &params(), &packet[..len], |c| gateway.write(c));
            }
            receiver.handle_timeout(now, |c| gateway.write(c));
            gateway.speak(now, octets);
        });
        println!("real-time text, {loss} % loss: {rate:.2} % of characters wrong");
        assert!(rate <= if loss == 0 { 0.0 } else { 1.0 });
    }
}

#[test]
fn error_rate_of_tones_in_g711() {
    for (loss, limit) in [(0, 0.0), (2, 15.0), (5, 30.0)] {
        let audio = Params::plain(params().remote, Codec::Pcmu);
        let (mut phone, mut gateway) =
            (Stream::new(Law::Mu, audio, 1), Stream::new(Law::Mu, audio, 2));
        let (mut caller, mut rng) = (tty(""), fastrand::Rng::with_seed(1));
        let rate = measure(|now, key, octets| {
            key.into_iter().for_each(|key| caller.write(key));
            caller.speak(now, octets);
            phone.record(octets, |packet| {
                if rng.u8(..100) >= loss {
                    gateway.handle_packet(&mut packet.to_vec());
                }
                true
            });
            gateway.play(octets);
        });
        println!("tones in G.711, {loss} % loss: {rate:.2} % of characters wrong");
        assert!(rate <= limit);
    }
}
