use super::*;
use crate::dsp::testing::{Burst, render, speech};

fn keys() -> impl Iterator<Item = (char, f64, f64)> {
    let rows = [("123A", 697.0), ("456B", 770.0), ("789C", 852.0), ("*0#D", 941.0)];
    rows.into_iter().flat_map(|(row, low)| {
        row.chars().zip([1209.0, 1336.0, 1477.0, 1633.0]).map(move |(key, high)| (key, low, high))
    })
}

fn hear(samples: &[i16]) -> String {
    let (mut receiver, mut heard) = (Receiver::default(), String::new());
    samples.chunks(56).for_each(|block| receiver.process(block, |key| heard.push(key.symbol())));
    heard
}

fn read(seed: u64, bursts: &[Burst], noise_dbm0: f64) -> String {
    hear(&render(seed, bursts, noise_dbm0))
}

#[test]
fn accepts_the_limits_of_frequency_level_twist_and_length_together() {
    let levels = [(-3., -3.), (-25., -25.), (0., -8.), (-6., -2.), (-17., -25.), (-25., -21.)];
    let errors = [(1., 1.), (1.015, 1.015), (1.015, 0.985), (0.985, 1.015), (0.985, 0.985)];
    let mut seed = 0;
    for (key, low, high) in keys() {
        for (level, error) in levels.iter().flat_map(|l| errors.map(|e| (l, e))) {
            seed += 1;
            let bursts = [(low * error.0, level.0, 0, 40), (high * error.1, level.1, 0, 40)];
            assert_eq!(read(seed, &bursts, -50.0), key.to_string(), "{bursts:?}");
        }
    }
}

#[test]
fn rejects_what_is_short_faint_lopsided_or_out_of_tune() {
    for (seed, (_, low, high)) in (0..).zip(keys()) {
        let pair = |low, high, dbm0, ms| [(low, -7.0, 0, ms), (high, dbm0, 0, ms)];
        for bursts in [
            pair(low, high, -7.0, 23),
            pair(low, high, -20.0, 100),
            pair(low * 1.035, high, -7.0, 100),
            pair(low * 0.965, high, -7.0, 100),
            pair(low, high * 1.035, -7.0, 100),
            pair(low, high * 0.965, -7.0, 100),
            [(low, -55.0, 0, 100), (high, -55.0, 0, 100)],
        ] {
            assert_eq!(read(seed, &bursts, -70.0), "", "{bursts:?}");
        }
    }
}

#[test]
fn a_pause_parts_equal_keys_and_a_break_does_not_even_in_noise() {
    for (seed, (_, low, high)) in (0..).zip(keys()) {
        for (gap, count) in [(10, 1), (40, 2)] {
            let key = |at| [low, high].map(|hz| (hz, -7.0, at, at + 53));
            assert_eq!(read(seed, &[key(0), key(53 + gap)].concat(), -22.0).len(), count);
        }
    }
}

#[test]
fn speech_is_not_a_key() {
    assert_eq!(hear(&speech(1, 120)), "");
}

#[test]
fn the_sender_is_read_back() {
    let (mut sender, mut samples) = (Sender::default(), vec![1; 17 * 1280]);
    "*110123456789#AD".chars().filter_map(Key::new).for_each(|key| sender.push(key));
    samples.chunks_mut(56).for_each(|block| sender.fill(block));
    assert_eq!(hear(&samples), "*110123456789#AD");
    assert!(!sender.is_sending());
}
