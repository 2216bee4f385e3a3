use super::decoder::FrameError::{self, *};
use super::*;
use crate::base::testing::mutations;

const FLAG: &str = "01111110";

fn encode(rate: Rate, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut line = vec![0; frames.iter().map(|frame| 2 * frame.len() + 8).sum()];
    let (mut encoder, mut frames) = (Encoder::new(rate), frames.iter());
    for block in line.chunks_mut(7) {
        encoder.fill(block, |buffer| {
            let frame = frames.next().map_or(&[][..], Vec::as_slice);
            buffer[..frame.len()].copy_from_slice(frame);
            frame.len()
        });
    }
    line
}

fn decode(rate: Rate, line: &[u8]) -> Vec<Result<Vec<u8>, FrameError>> {
    let mut results = Vec::new();
    Decoder::new(rate).process(line, |result| results.push(result.map(<[u8]>::to_vec)));
    results
}

/// Octets from bits in line order; a last partial octet is dropped.
fn line(bits: &[&str]) -> Vec<u8> {
    let bits = bits.concat().replace(' ', "");
    (0..bits.len() / 8).map(|at| u8::from_str_radix(&bits[8 * at..][..8], 2).unwrap()).collect()
}

#[test]
fn the_check_string_has_its_published_fcs_on_the_line() {
    let text = "10001100 01001100 11001100 00101100 10101100 01101100 11101100 00011100 10011100";
    let expected = line(&[FLAG, text, "01110110 00001001", FLAG]); // 0x906e
    assert_eq!(encode(Rate::K64, &[b"123456789".to_vec()])[..13], expected);
    assert_eq!(decode(Rate::K64, &expected), [Ok(b"123456789".to_vec())]);
}

#[test]
fn a_zero_follows_five_ones_and_56k_sets_the_lowest_bit() {
    let frames = [vec![0xff, 0xff, 0]];
    assert_eq!(encode(Rate::K64, &frames)[..3], line(&[FLAG, "11111011 11101111"]));
    assert_eq!(encode(Rate::K56, &frames)[..3], line(&["0111111 1  0111110 1  1111101 1"]));
}

#[test]
fn frames_of_every_length_cross_at_both_rates() {
    let mut rng = fastrand::Rng::with_seed(1);
    let frames: Vec<Vec<u8>> =
        (3..=MAX_FRAME).map(|len| (0..len).map(|_| rng.u8(..) | rng.u8(..)).collect()).collect();
    for rate in [Rate::K64, Rate::K56] {
        let expected: Vec<_> = frames.iter().cloned().map(Ok).collect();
        assert_eq!(decode(rate, &encode(rate, &frames)), expected);
    }
}

#[test]
fn each_fault_is_named() {
    let faults = |bits: &[&str]| decode(Rate::K64, &line(bits));
    let zeros = |octets: usize| "0".repeat(8 * octets);
    assert_eq!(faults(&[FLAG, &"1111110".repeat(16)]), [], "flags may share a zero");
    assert_eq!(faults(&[FLAG, &zeros(4), FLAG]), [Err(TooShort)]);
    assert_eq!(faults(&[FLAG, &zeros(5), FLAG]), [Err(BadFcs)]);
    assert_eq!(faults(&[FLAG, &zeros(283), FLAG]), [Err(TooLong)]);
    let dead = faults(&[FLAG, &"1".repeat(8 * 33)]);
    assert_eq!(dead, [Err(Abort), Err(OctetCounting), Err(OctetCounting)]);
}

#[test]
fn the_frame_after_any_damage_is_read() {
    let frame = vec![0xff, 0x7e, 0x01, 0x03];
    for rate in [Rate::K64, Rate::K56] {
        let good = encode(rate, std::slice::from_ref(&frame));
        for damaged in mutations(2, &[&good], 2000) {
            let results = decode(rate, &[damaged, good.clone()].concat());
            assert_eq!(results.last(), Some(&Ok(frame.clone())));
            assert!(results.iter().flatten().all(|read| *read == frame));
        }
    }
}
