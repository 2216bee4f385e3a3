use super::*;
use crate::base::testing::{hex, mutations};

fn coder(codec: Codec, octet_aligned: bool, modes: u16) -> Coder {
    Coder::new(Format { codec, payload_type: 96, octet_aligned, modes }).unwrap()
}

fn every_coder() -> impl Iterator<Item = Coder> {
    let amr = [Codec::Amr, Codec::AmrWb].map(|codec| [(codec, false), (codec, true)]);
    let formats = amr.into_iter().flatten().chain([(Codec::G722, false)]);
    formats.map(|(codec, octet_aligned)| coder(codec, octet_aligned, 0))
}

/// A payload of 500 Hz.
fn encode(coder: &mut Coder, frames: usize) -> Vec<u8> {
    let tone = |n| (8000.0 * (n as f64 * std::f64::consts::TAU / 16.0).sin()) as i16;
    let samples: Vec<i16> = (0..frames * FRAME).map(tone).collect();
    let mut payload = [0; 1000];
    let len = coder.encode(&samples, &mut payload);
    payload[..len].to_vec()
}

#[test]
fn a_tone_keeps_its_level_in_packets_of_three_frames() {
    for mut coder in every_coder() {
        let mut out = [0; 3 * FRAME];
        for _ in 0..5 {
            let payload = encode(&mut coder, 3);
            assert_eq!(coder.decode(&payload, &mut out), out.len());
        }
        let peak = *out.iter().max().unwrap();
        assert!((6000..10_000).contains(&peak), "{peak}");
    }
}

#[test]
fn payloads_are_laid_out_as_in_rfc_4867() {
    // No request, then 12.2 kb/s (244 bits) or 12.65 kb/s (253 bits), of good quality.
    let payload = encode(&mut coder(Codec::Amr, true, 0), 2);
    assert_eq!((&payload[..3], payload.len()), (&[0xf0, 0xbc, 0x3c][..], 3 + 2 * 31));
    let payload = encode(&mut coder(Codec::Amr, false, 0), 1);
    assert_eq!((payload[0], payload[1] >> 6, payload.len()), (0xf3, 0b11, 32));
    let payload = encode(&mut coder(Codec::AmrWb, false, 0b111), 1);
    assert_eq!((payload[0], payload[1] >> 6, payload.len()), (0xf1, 0b01, 33));
}

#[test]
fn mode_requests_are_followed_step_by_step_within_the_mode_set() {
    let mut coder = coder(Codec::Amr, true, 0b1001_0101);
    let mut modes_after = |request: u8| {
        assert_eq!(coder.decode(&[request << 4, 0x7c], &mut [0; FRAME]), FRAME);
        [(); 6].map(|()| encode(&mut coder, 1)[1] >> 3)
    };
    assert_eq!(modes_after(5), [7; 6]);
    assert_eq!(modes_after(0), [4, 4, 2, 2, 0, 0]);
    assert_eq!(modes_after(12), [0; 6]);
    assert_eq!(modes_after(15), [2, 2, 4, 4, 7, 7]);
}

#[test]
fn frames_without_speech_take_their_time() {
    // A silence descriptor and NO_DATA, with SPEECH_LOST between them in AMR-WB.
    let mut out = [0; 3 * FRAME];
    assert_eq!(coder(Codec::Amr, true, 0).decode(&hex("f0 c47c 0000000010"), &mut out), 320);
    assert_eq!(coder(Codec::AmrWb, true, 0).decode(&hex("f0 ccf47c 0000000010"), &mut out), 480);
}

#[test]
fn what_does_not_fit_is_refused() {
    for mut coder in every_coder() {
        let payload = encode(&mut coder, 2);
        assert_eq!(coder.decode(&payload, &mut [0; FRAME]), 0);
        assert_eq!(coder.decode(&[], &mut [0; FRAME]), 0);
        assert_eq!(coder.encode(&[0; FRAME], &mut [0; 10]), 0);
    }
}

#[test]
fn damaged_payloads_never_panic() {
    for mut coder in every_coder() {
        let samples = [encode(&mut coder, 1), encode(&mut coder, 2)];
        for payload in mutations(1, &[&samples[0], &samples[1]], 1000) {
            assert!(coder.decode(&payload, &mut [0; 480]) <= 480);
        }
    }
}

#[test]
fn any_bits_in_any_order_of_frame_types_decode() {
    // The octets in each frame type, from 3GPP TS 26.101 and 26.201.
    let narrow: &[usize] = &[12, 13, 15, 17, 19, 20, 26, 31, 5];
    let wide: &[usize] = &[17, 23, 32, 36, 40, 46, 50, 58, 60, 5];
    let mut rng = fastrand::Rng::with_seed(1);
    for (codec, sizes) in [(Codec::Amr, narrow), (Codec::AmrWb, wide)] {
        let mut coder = coder(codec, true, 0);
        for _ in 0..5000 {
            let index = rng.usize(..=sizes.len());
            let (kind, size) = sizes.get(index).map_or((15, 0), |&size| (index as u8, size));
            let mut payload = vec![0xf0, kind << 3 | u8::from(rng.u8(..8) > 0) << 2];
            payload.extend((0..size).map(|_| rng.u8(..)));
            assert_eq!(coder.decode(&payload, &mut [0; FRAME]), FRAME, "{payload:02x?}");
        }
    }
}

#[test]
fn the_loudest_audio_encodes_in_every_mode() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (codec, modes) in [(Codec::Amr, 8), (Codec::AmrWb, 9), (Codec::G722, 1)] {
        for mode in 0..modes {
            let mut coder = coder(codec, true, 1 << mode);
            for period in [1, 2, 7, 40, 160] {
                let square = std::array::from_fn(|n| [i16::MIN, i16::MAX][n / period % 2]);
                for frame in [square, square, [(); FRAME].map(|()| rng.i16(..)), [0; FRAME]] {
                    assert_ne!(coder.encode(&frame, &mut [0; FRAME]), 0);
                }
            }
        }
    }
}
