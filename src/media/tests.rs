use super::*;
use crate::base::testing::{hex, mutations};
use crate::dsp::g711::Law;
use crate::sip::sdp::Codec;

const SILENCE: u8 = 0xff;

fn params() -> Params {
    Params::plain("127.0.0.1:4000".parse().unwrap(), Codec::Pcmu)
}

fn packet(ssrc: u32, sequence: u16, timestamp: u32, payload: &[u8]) -> Vec<u8> {
    let (sequence, timestamp) = (sequence.to_be_bytes(), timestamp.to_be_bytes());
    [&[0x80, 0], &sequence[..], &timestamp, &ssrc.to_be_bytes(), payload].concat()
}

/// Loud audio with no silent octet.
fn speech(ms: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..8 * ms).map(|_| rng.u8(..0x60)).collect()
}

/// Each packet with the millisecond it arrives. Both counters wrap early on.
fn packets(audio: &[u8], ptime: usize) -> Vec<(usize, Vec<u8>)> {
    let numbered = |(n, payload)| {
        let timestamp = ((8 * ptime * n) as u32).wrapping_sub(800);
        (ptime * n, packet(7, (n as u16).wrapping_sub(3), timestamp, payload))
    };
    audio.chunks(8 * ptime).enumerate().map(numbered).collect()
}

/// What the trunk hears, in 10 ms blocks, until 600 ms after the last arrival.
fn play(mut packets: Vec<(usize, Vec<u8>)>) -> (Vec<u8>, Stats) {
    packets.sort_by_key(|packet| packet.0);
    let mut stream = Stream::new(Law::Mu, params(), 1);
    let mut trunk = vec![0; 80 * (packets.last().unwrap().0 / 10 + 60)];
    let mut packets = packets.into_iter().peekable();
    for (tick, block) in trunk.chunks_mut(80).enumerate() {
        while let Some((_, packet)) = packets.next_if(|packet| packet.0 <= 10 * tick) {
            stream.handle_packet(&packet);
        }
        stream.play(block);
    }
    (trunk, stream.stats())
}

fn audible(trunk: &[u8]) -> Vec<u8> {
    trunk.iter().copied().filter(|&octet| octet != SILENCE).collect()
}

/// How long after it was sent the last audio was played, in milliseconds.
fn final_delay(audio: &[u8], trunk: &[u8]) -> usize {
    let end = |octets: &[u8]| octets.iter().rposition(|&octet| octet != SILENCE).unwrap();
    (end(trunk) - end(audio)) / 8
}

#[test]
fn any_packet_size_is_played_bit_exact_20_ms_later() {
    let audio = speech(4200);
    for ptime in [5, 10, 20, 30, 60, 150] {
        let (trunk, stats) = play(packets(&audio, ptime));
        assert!(trunk[160..][..audio.len()] == audio, "{ptime} ms");
        assert_eq!((stats.lost, stats.discarded, stats.relocks, stats.shed_ms), (0, 0, 0, 0));
    }
}

#[test]
fn reordering_and_duplicates_are_not_heard_and_loss_is_silence_in_its_place() {
    let mut audio = speech(1000);
    let mut packets = packets(&audio, 20);
    packets.swap(10, 11);
    (packets[10].0, packets[11].0) = (220, 220);
    packets.extend([packets[5].clone(), (700, packets[6].1.clone()), (700, packets[7].1.clone())]);
    packets.drain(20..24);
    audio[20 * 160..24 * 160].fill(SILENCE);
    let (trunk, stats) = play(packets);
    assert!(trunk[160..][..audio.len()] == audio);
    assert_eq!((stats.lost, stats.discarded, stats.relocks), (4, 3, 0));
}

#[test]
fn a_jump_in_numbering_costs_a_few_packets_at_most() {
    let audio = speech(2000);
    let jumps: [(u32, i16, i32, usize); 7] = [
        (7, 20000, 0, 0),
        (8, 0, 0, 1),
        (7, 0, 1 << 30, 1),
        (7, 0, -800, 1),
        (7, -9000, -5_000_000, 1),
        (8, 555, 555, 1),
        (7, -50, -8000, 4),
    ];
    for (ssrc, sequence, timestamp, cost) in jumps {
        let packets = audio.chunks(160).enumerate().map(|(n, payload)| {
            let (ssrc, s, t) = if n < 50 { (7, 0, 0) } else { (ssrc, sequence, timestamp) };
            (20 * n, packet(ssrc, (n as i16 + s) as u16, (160 * n as i32 + t) as u32, payload))
        });
        let (trunk, _) = play(packets.collect());
        let expected = [&audio[..8000], &audio[8000 + 160 * cost..]].concat();
        assert!(audible(&trunk) == expected, "{ssrc} {sequence} {timestamp}");
        assert_eq!(final_delay(&audio, &trunk), 20);
    }
}

#[test]
fn a_talk_spurt_after_suppressed_silence_is_whole_and_on_time() {
    for pause in [3, 10, 11, 12, 200] {
        let audio = speech(5000);
        let mut packets = packets(&audio, 20);
        packets.drain(20..20 + pause);
        let (trunk, stats) = play(packets);
        assert_eq!(audible(&trunk).len(), audio.len() - 160 * pause, "{pause}");
        assert_eq!((final_delay(&audio, &trunk), stats.discarded), (20, 0));
    }
}

fn stalled(audio: &[u8], ms: usize) -> (Vec<u8>, Stats) {
    let mut packets = packets(audio, 20);
    packets.iter_mut().skip(25).for_each(|packet| packet.0 = packet.0.max(500 + ms));
    play(packets)
}

#[test]
fn a_burst_after_a_stall_is_heard_whole_and_its_delay_is_shed_in_a_pause() {
    let mut audio = speech(5000);
    audio[8 * 2000..8 * 2600].fill(SILENCE);
    let (trunk, _) = stalled(&audio, 300);
    assert!(audible(&trunk) == audible(&audio));
    assert_eq!(final_delay(&audio, &trunk), 20);
}

#[test]
fn delay_is_shed_even_without_a_pause() {
    let audio = speech(6000);
    for ms in [300, 1500] {
        let (trunk, stats) = stalled(&audio, ms);
        assert_eq!((final_delay(&audio, &trunk), stats.shed_ms), (20, ms as u64 - 20));
    }
}

#[test]
fn numbering_is_continuous_through_silence_hold_and_a_change_of_law() {
    let (mut stream, mut sent) = (Stream::new(Law::Mu, params(), 1), Vec::new());
    let a_law = Params { format: Codec::Pcma.into(), ..params() };
    for params in [params(), params(), Params { send: false, ..params() }, a_law] {
        stream.update(params);
        for block in [SILENCE; 160].chunks(56) {
            stream.record(block, |packet| sent.push(packet.to_vec()));
        }
    }
    let word = |at: usize| u32::from_be_bytes(sent[0][at..at + 4].try_into().unwrap());
    let expected = [(0x80, 0, 0, 0xff), (0, 1, 160, 0xff), (0x88, 2, 480, 0xd5)];
    let expected = expected.map(|(second, n, time, octet)| {
        let mut packet = packet(word(8), word(0) as u16 + n, word(4) + time, &[octet; 160]);
        packet[1] = second;
        packet
    });
    assert_eq!(sent, expected);
}

#[test]
fn a_law_is_transcoded_and_events_are_not_played() {
    let mut stream = Stream::new(Law::Mu, params(), 1);
    stream.handle_packet(&hex("8008 0001 00000000 00000007 aa2a"));
    stream.handle_packet(&hex("8065 0002 00000002 00000007 010a00a0"));
    let mut trunk = [0; 320];
    stream.play(&mut trunk);
    assert_eq!((audible(&trunk), stream.stats().ignored), (vec![0x80, 0x00], 1));
}

#[test]
fn damaged_packets_never_outgrow_the_buffer() {
    let extended = hex("b100 0001 00000000 00000007 00000009 bede0001 00000000 1122 0002");
    let samples = [&extended[..], &packet(7, 2, 160, &[1; 160]), &packet(7, 3, 320, &[1; 2030])];
    let mut stream = Stream::new(Law::Mu, params(), 1);
    for datagram in mutations(3, &samples, 10_000) {
        stream.handle_packet(&datagram);
        assert!(stream.stats().buffered_ms <= 512);
        stream.play(&mut [0; 8]);
    }
    assert_eq!(stream.stats().received + stream.stats().ignored, 10_000);
}

/// The clocks differ by 200 parts per million, which is 720 ms in the hour.
#[test]
fn drift_in_either_direction_is_absorbed_for_an_hour_without_growing_delay() {
    for interval_ns in [19_996_000, 20_004_000] {
        let mut stream = Stream::new(Law::Mu, params(), 1);
        let (audio, mut block) = (speech(20), [0; 160]);
        let (mut sent, mut gaps) = (0u64, 0);
        for tick in 0..180_000 {
            while sent * interval_ns <= tick * 20_000_000 {
                stream.handle_packet(&packet(7, sent as u16, sent as u32 * 160, &audio));
                sent += 1;
            }
            stream.play(&mut block);
            gaps += u32::from(block.contains(&SILENCE));
            assert!(stream.stats().buffered_ms <= 60, "{:?} at tick {tick}", stream.stats());
        }
        // No more is inserted than the clocks' difference needs.
        assert!(gaps <= 38, "{gaps} gaps");
    }
}
