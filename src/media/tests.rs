use std::time::Duration;

use super::*;
use crate::base::testing::{hex, mutations};
use crate::dsp::g711::Law;
use crate::dsp::{dtmf, tone::Tone};
use crate::sip::sdp::Codec;
use crate::sip::sdp::{Keys, Suite};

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
        while let Some((_, mut packet)) = packets.next_if(|packet| packet.0 <= 10 * tick) {
            stream.handle_packet(&mut packet);
        }
        stream.play(block);
    }
    (trunk, stream.stats())
}

fn audible(trunk: &[u8]) -> Vec<u8> {
    trunk.iter().copied().filter(|&octet| octet != SILENCE).collect()
}

/// Where the audio is played intact, but for the start that may be blended with concealment.
fn find(audio: &[u8], trunk: &[u8]) -> Option<usize> {
    trunk.windows(audio.len()).position(|window| window[32..] == audio[32..])
}

/// How long after it was sent the last audio was played, in milliseconds.
fn final_delay(audio: &[u8], trunk: &[u8]) -> usize {
    let last = audio.len() - 160;
    (find(&audio[last..], trunk).unwrap() - last) / 8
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
fn reordering_and_duplicates_are_not_heard_and_loss_fades_to_silence_in_its_place() {
    let mut audio = speech(1000);
    let mut packets = packets(&audio, 20);
    packets.swap(10, 11);
    (packets[10].0, packets[11].0) = (220, 220);
    packets.extend([packets[5].clone(), (700, packets[6].1.clone()), (700, packets[7].1.clone())]);
    packets.drain(20..24);
    let (trunk, stats) = play(packets);
    let concealed = &trunk[21 * 160..24 * 160];
    assert!(!concealed[..160].contains(&SILENCE));
    audio[20 * 160..23 * 160].copy_from_slice(concealed);
    audio[23 * 160..24 * 160].fill(SILENCE);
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
        let heard = [&audio[..8000], &audio[8000 + 160 * cost..]].map(|part| find(part, &trunk));
        assert_eq!(heard, [Some(160), Some(8160 + 160 * cost)], "{ssrc} {sequence} {timestamp}");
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
        assert!(find(&audio[160 * (20 + pause)..], &trunk).is_some(), "{pause}");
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
    assert!(
        [&audio[..4000], &audio[4000..16000], &audio[20800..]]
            .iter()
            .all(|part| find(part, &trunk).is_some())
    );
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
        stream.update(&mut Setup::new(params));
        for block in [SILENCE; 160].chunks(56) {
            stream.record(block, |packet| {
                sent.push(packet.to_vec());
                true
            });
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
fn a_law_is_transcoded_and_unknown_types_are_not_played() {
    let mut stream = Stream::new(Law::Mu, params(), 1);
    stream.handle_packet(&mut hex("8008 0001 00000000 00000007 aa2a"));
    stream.handle_packet(&mut hex("8065 0002 00000002 00000007 010a00a0"));
    let mut trunk = [0; 162];
    stream.play(&mut trunk);
    assert_eq!((audible(&trunk), stream.stats().ignored), (vec![0x80, 0x00], 1));
}

#[test]
fn damaged_packets_never_outgrow_the_buffer() {
    let extended = hex("b100 0001 00000000 00000007 00000009 bede0001 00000000 1122 0002");
    let samples = [&extended[..], &packet(7, 2, 160, &[1; 160]), &packet(7, 3, 320, &[1; 2030])];
    let mut stream = Stream::new(Law::Mu, params(), 1);
    for mut datagram in mutations(3, &samples, 10_000) {
        stream.handle_packet(&mut datagram);
        stream.handle_rtcp(NtpTime::from_unix(Duration::ZERO), &mut datagram);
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
        let mut sent = 0u64;
        for tick in 0..180_000 {
            while sent * interval_ns <= tick * 20_000_000 {
                stream.handle_packet(&mut packet(7, sent as u16, sent as u32 * 160, &audio));
                sent += 1;
            }
            stream.play(&mut block);
            assert!(stream.stats().buffered_ms <= 60, "{:?} at tick {tick}", stream.stats());
        }
        // No more is inserted than the clocks' difference needs.
        assert!(stream.stats().missing_ms <= 760, "{:?}", stream.stats());
    }
}

#[test]
fn the_cushion_grows_with_jitter_and_shrinks_after_it() {
    let audio = speech(16_000);
    let (mut packets, mut rng) = (packets(&audio, 20), fastrand::Rng::with_seed(2));
    packets[..500].iter_mut().for_each(|packet| packet.0 += rng.usize(..80));
    let (trunk, stats) = play(packets);
    assert!(find(&audio[8 * 3000..8 * 9000], &trunk).is_some(), "{stats:?}");
    assert!(final_delay(&audio, &trunk) <= 25, "{stats:?}");
}

#[test]
fn a_baudot_tone_is_carried_across_two_lost_packets() {
    for hz in [1400.0, 1800.0] {
        let mut samples = [0; 3200];
        Tone::new(hz, -10.0).add_to(&mut samples);
        let mut packets = packets(&samples.map(|sample| Law::Mu.encode(sample)), 20);
        packets.drain(10..12);
        let (trunk, _) = play(packets);
        let error = |(&octet, sample)| i16::abs(Law::Mu.decode(octet) - sample);
        assert!(trunk[160..].iter().zip(samples).map(error).max() < Some(300), "{hz} Hz");
    }
}

/// The packets that `ms` of a steady octet make.
fn record(stream: &mut Stream, ms: usize) -> Vec<Vec<u8>> {
    let mut sent = Vec::new();
    stream.record(&vec![0x42; 8 * ms], |packet| {
        sent.push(packet.to_vec());
        true
    });
    sent
}

fn word(packet: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(packet[at..at + 4].try_into().unwrap())
}

fn keys_in(octets: &[u8]) -> String {
    let samples: Vec<_> = octets.iter().map(|&octet| Law::Mu.decode(octet)).collect();
    let mut keys = String::new();
    dtmf::Receiver::default().process(&samples, |key| keys.push(key.symbol()));
    keys
}

#[test]
fn an_event_replaces_audio_keeps_its_timestamp_and_ends_three_times() {
    let mut stream = Stream::new(Law::Mu, Params { events: Some(101), ..params() }, 1);
    "#!".chars().for_each(|symbol| stream.send_dtmf(symbol));
    let sent = record(&mut stream, 180);
    let start = word(&sent[0], 4);
    let seen: Vec<_> = sent.iter().map(|p| (p[1], word(p, 4) - start, word(p, 12))).collect();
    let (end, audio) = ((101, 0, 0x0b8a_0320), |time| (0, time, 0x4242_4242));
    let expected = [
        (0x80 | 101, 0, 0x0b0a_00a0),
        (101, 0, 0x0b0a_0140),
        (101, 0, 0x0b0a_01e0),
        (101, 0, 0x0b0a_0280),
        end,
        end,
        (0x80, 800, 0x4242_4242),
        end,
        audio(960),
        audio(1120),
        (0x80 | 101, 1280, 0x1000_00a0),
    ];
    assert_eq!(seen, expected);
    assert!(sent.windows(2).all(|pair| word(&pair[1], 0) as u16 == word(&pair[0], 0) as u16 + 1));
}

#[test]
fn each_event_received_is_one_tone_and_no_loss() {
    let params = Params { events: Some(101), ..params() };
    let [mut far, mut near] = [1, 2].map(|seed| Stream::new(Law::Mu, params, seed));
    let mut trunk = [0; 16_000];
    for (n, block) in trunk.chunks_mut(160).enumerate() {
        if n == 5 {
            "911*D".chars().for_each(|symbol| far.send_dtmf(symbol));
        }
        record(&mut far, 20).iter_mut().for_each(|packet| assert!(near.handle_packet(packet)));
        near.play(block);
    }
    assert_eq!((keys_in(&trunk).as_str(), near.stats().lost), ("911*D", 0));
}

#[test]
fn a_digit_goes_as_tones_if_events_were_not_agreed() {
    let mut stream = Stream::new(Law::Mu, params(), 1);
    stream.send_dtmf('7');
    let sent = record(&mut stream, 200);
    assert_eq!(keys_in(&sent.iter().flat_map(|p| &p[12..]).copied().collect::<Vec<_>>()), "7");
}

#[test]
fn a_report_counts_loss_across_a_wrap_and_echoes_the_last_sender_report() {
    let mut stream = Stream::new(Law::Mu, params(), 1);
    let at = |ms| NtpTime::from_unix(Duration::from_millis(ms));
    for (n, (_, mut packet)) in packets(&speech(160), 20).into_iter().enumerate() {
        assert!(n == 4 || n == 5 || stream.handle_packet(&mut packet));
        stream.play(&mut [0; 160]);
    }
    let mut sr = hex("80c80006 00000007 11112222 33334444 00000000 00000000 00000000");
    assert!(stream.handle_rtcp(at(0), &mut sr));
    let sent = record(&mut stream, 40);
    let (ssrc, time) = (word(&sent[0], 8), word(&sent[0], 4) + 320);
    let expected = hex(&format!(
        "81c8000c {ssrc:08x} 83aa7e80 80000000 {time:08x} 00000002 00000140 \
         00000007 40000002 00010004 00000000 22223333 00008000 81ca0006 {ssrc:08x} 0110"
    ));
    assert_eq!(stream.report(at(500), false, &mut [0; 128]).unwrap()[..62], expected);
    let last = stream.report(at(900), true, &mut [0; 128]).unwrap().to_vec();
    assert_eq!(
        [0, 8, 36, 40].map(|at| word(&last, at)),
        [0x80c9_0001, 0x81ca_0006, 0x81cb_0001, ssrc]
    );
}

#[test]
fn codec_and_keys_change_mid_call_without_a_break_in_numbering() {
    let ends = |codec: Codec, key: u8| {
        [(1, key), (key, 1)].map(|(local, remote)| {
            let (suite, local, remote) = (Suite::AesCm128Sha1_80, [local; 30], [remote; 30]);
            Params { format: codec.into(), srtp: Some(Keys { suite, local, remote }), ..params() }
        })
    };
    let [mut a, mut b] = ends(Codec::Pcmu, 2).map(|params| Stream::new(Law::Mu, params, 1));
    let mut next = None;
    for (key, codec) in (2..).zip(Codec::ALL) {
        for (stream, params) in [&mut a, &mut b].into_iter().zip(ends(codec, key)) {
            stream.update(&mut Setup::new(params));
        }
        for mut packet in record(&mut b, 200) {
            let numbering = (word(&packet, 0) as u16, word(&packet, 4));
            assert_eq!(numbering, next.unwrap_or(numbering));
            next = Some((numbering.0 + 1, numbering.1 + codec.clock_rate() / 50));
            assert!(a.handle_packet(&mut packet.clone()) && !a.handle_packet(&mut packet));
            a.play(&mut [0; 160]);
        }
    }
    let stats = a.stats();
    assert_eq!((stats.received, stats.refused, stats.missing_ms), (50, 50, 20));
}

#[test]
fn a_stateful_codec_is_decoded_in_order_when_packets_swap() {
    let params = Params { format: Codec::G722.into(), ..params() };
    let mut packets = Vec::new();
    Stream::new(Law::Mu, params, 1).record(&speech(80), |p| {
        packets.push(p.to_vec());
        true
    });
    let [straight, swapped] = [[0, 1, 2, 3], [0, 2, 1, 3]].map(|order| {
        let (mut stream, mut trunk) = (Stream::new(Law::Mu, params, 2), [0; 800]);
        order.iter().for_each(|&n| assert!(stream.handle_packet(&mut packets[n].clone())));
        stream.play(&mut trunk);
        trunk
    });
    assert!(straight == swapped && audible(&straight).len() > 600);
}
