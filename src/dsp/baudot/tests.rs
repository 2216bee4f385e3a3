use std::f64::consts::TAU;

use super::alphabet::Encoder;
use super::*;
use crate::dsp::{g711::Law, testing, tone};

/// Every code in turn, made without the sender, after 10 ms of carrier and in noise 15 dB down.
fn modulate(seed: u64, dbm0: f32, pitch: f64, bit_ms: f64, stop_bits: f64) -> Vec<i16> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (peak, mut phase) = (f64::from(tone::amplitude(dbm0)), 0.0);
    let mut line = vec![0; rng.usize(..200)];
    for n in 0..(32.0 * (6.0 + stop_bits) * bit_ms * 8.0) as usize + 80 {
        let bits = (n as f64 / 8.0 - 10.0) / bit_ms;
        let (code, bit) = ((bits / (6.0 + stop_bits)) as u32, (bits % (6.0 + stop_bits)) as u32);
        let mark = bits < 0.0 || (0xc0 | code << 1) >> bit & 1 == 1;
        phase += TAU * pitch * if mark { 1400.0 } else { 1800.0 } / 8000.0;
        let sample = peak * (phase.sin() + 0.435 * (rng.f64() - 0.5));
        line.push(Law::Mu.decode(Law::Mu.encode(sample as i16)));
    }
    line.extend([0; 160]);
    line
}

fn codes(line: &[i16], block: usize) -> Vec<u8> {
    let (mut receiver, mut codes) = (Receiver::default(), Vec::new());
    line.chunks(block).for_each(|block| receiver.process(block, |code| codes.push(code)));
    codes
}

#[test]
fn every_code_is_read_at_every_corner_of_the_limits() {
    for corner in 0..48 {
        let (dbm0, bit_ms) = ([-5.0, -45.0][corner % 2], [21.6, 22.4][corner / 2 % 2]);
        let (pitch, stop) = ([0.95, 1.0, 1.05][corner / 4 % 3], [1.0, 1.5, 2.0, 2.0][corner / 12]);
        let line = modulate(corner as u64, dbm0, pitch, bit_ms, stop);
        let read = codes(&line, [8, 160, 56][corner % 3]);
        assert_eq!(read, Vec::from_iter(0..32), "{dbm0} dBm0, x{pitch}, {bit_ms} ms, {stop}");
    }
}

#[test]
fn speech_noise_and_faint_tones_are_not_text() {
    assert_eq!(codes(&testing::speech(1, 300), 160), [0u8; 0]);
    assert_eq!(codes(&testing::render(1, &[(1800.0, -10.0, 5000, 9000)], -25.0), 160), [0u8; 0]);
    assert_eq!(codes(&modulate(1, -55.0, 1.0, 22.0, 2.0), 160), [0u8; 0]);
}

#[test]
fn a_burst_has_a_lead_shifts_after_spaces_and_a_hold() {
    let (mut sender, mut text, mut line) = (Sender::new(-10.0), "A 1 2 B".chars(), vec![0; 30000]);
    sender.fill(&mut line, || text.next());
    assert_eq!(codes(&line, 160), [0x1f, 3, 4, 0x1b, 0x17, 4, 0x1b, 0x13, 4, 0x1f, 0x19]);
    let last = line.iter().rposition(|&sample| sample != 0).unwrap();
    assert_eq!((last + 4) / 8, 154 + 11 * 176 + 308);
    assert!(!sender.is_sending());
}

#[test]
fn the_shift_is_repeated_every_72_characters() {
    let mut encoder = Encoder::default();
    assert!((0..150).filter(|_| encoder.encode('E').0.is_some()).eq([0, 72, 144]));
}

#[test]
fn a_space_unshifts_only_when_asked() {
    for (unshift, expected) in [(false, "1 3"), (true, "1 E")] {
        let mut decoder = Decoder::new(unshift);
        let read = [0x1b, 0x17, 4, 1].into_iter().filter_map(|code| decoder.decode(code));
        assert_eq!(read.collect::<String>(), expected);
    }
}

#[test]
fn other_characters_get_the_nearest_spelling() {
    let text = "\u{feff}Pen\u{303}a café #4 “I’m” <5%>\x07火\u{fffd}";
    assert_eq!(String::from_iter(text.chars().filter_map(spell)), "PENA CAFE $4 \"I'M\" (5/)''");
}
