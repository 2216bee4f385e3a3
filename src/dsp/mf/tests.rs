use super::Signal::*;
use super::*;
use crate::dsp::testing::{Burst, render, speech};

const PAIRS: [(Signal, f64, f64); 15] = [
    (Digit(1), 700.0, 900.0),
    (Digit(2), 700.0, 1100.0),
    (Digit(4), 700.0, 1300.0),
    (Digit(7), 700.0, 1500.0),
    (St3p, 700.0, 1700.0),
    (Digit(3), 900.0, 1100.0),
    (Digit(5), 900.0, 1300.0),
    (Digit(8), 900.0, 1500.0),
    (Stp, 900.0, 1700.0),
    (Digit(6), 1100.0, 1300.0),
    (Digit(9), 1100.0, 1500.0),
    (Kp, 1100.0, 1700.0),
    (Digit(0), 1300.0, 1500.0),
    (St2p, 1300.0, 1700.0),
    (St, 1500.0, 1700.0),
];

fn hear(samples: &[i16], block: usize) -> Vec<Signal> {
    let (mut receiver, mut signals) = (Receiver::default(), Vec::new());
    samples.chunks(block).for_each(|block| receiver.process(block, |signal| signals.push(signal)));
    signals
}

fn read(seed: u64, bursts: &[Burst], noise_dbm0: f64) -> Vec<Signal> {
    hear(&render(seed, bursts, noise_dbm0), 1 + seed as usize * 37 % 199)
}

#[test]
fn speech_is_not_a_signal() {
    assert_eq!(hear(&speech(1, 120), 80), []);
}

#[test]
fn accepts_the_limits_of_frequency_level_twist_and_length_together() {
    let levels = [(0., 0.), (-22., -22.), (0., -6.), (-6., 0.), (-16., -22.), (-22., -16.)];
    let errors = [(0., 0.), (1., 1.), (1., -1.), (-1., 1.), (-1., -1.), (0., 1.), (-1., 0.)];
    let off = |hz: f64, way: f64| hz + way * (hz * 0.015 + 10.0);
    let mut seed = 0;
    for (signal, low, high) in PAIRS {
        let ms = if signal == Kp { 55 } else { 30 };
        for (level, error) in levels.iter().flat_map(|l| errors.map(|e| (l, e))) {
            seed += 1;
            let skew = seed as usize % 9;
            let bursts = [
                (off(low, error.0), level.0, 0, skew + ms),
                (off(high, error.1), level.1, skew, skew + ms),
            ];
            assert_eq!(read(seed, &bursts, -50.0), [signal], "{bursts:?}");
        }
    }
}

#[test]
fn rejects_what_is_short_faint_lopsided_or_not_two_tones() {
    for (seed, (_, low, high)) in (0..).zip(PAIRS) {
        let third = [700.0, 900.0, 1100.0].into_iter().find(|hz| ![low, high].contains(hz));
        let cases: [&[Burst]; 6] = [
            &[(low, 0.0, 0, 10), (high, 0.0, 0, 10)],
            &[(low, -35.0, 0, 100), (high, -35.0, 0, 100)],
            &[(low, -5.0, 0, 100), (high, -15.0, 0, 100)],
            &[(low + 35.0, 0.0, 0, 100)],
            &[(low, -7.0, 0, 100), (high, -7.0, 0, 100), (third.unwrap(), -7.0, 0, 100)],
            &[(1100.0, -7.0, 0, 30), (1700.0, -7.0, 0, 30)],
        ];
        for bursts in cases {
            assert_eq!(read(seed, bursts, -60.0), [], "{bursts:?}");
        }
    }
    assert_eq!(read(1, &[(0.0, -99.0, 0, 5000)], 6.0), []);
}

#[test]
fn reads_through_noise() {
    for (seed, (signal, low, high)) in (0..300).zip(PAIRS.into_iter().cycle()) {
        assert_eq!(read(seed, &[(low, -7.0, 0, 68), (high, -7.0, 0, 68)], -12.0), [signal]);
    }
}

#[test]
fn a_gap_parts_equal_digits_and_a_hit_does_not() {
    for (gap, count) in [(5, 1), (25, 2)] {
        let digit = |at| [700.0, 900.0].map(|hz| (hz, -7.0, at, at + 60));
        for seed in 0..20 {
            assert_eq!(read(seed, &[digit(0), digit(60 + gap)].concat(), -60.0).len(), count);
        }
    }
}

#[test]
fn the_sender_keeps_time_and_is_read_back() {
    let signals: Signals = PAIRS.iter().map(|pair| pair.0).collect();
    let (mut sender, mut receiver) = (Sender::new(signals, Timing::default()), Receiver::default());
    let (mut heard, mut ms, mut more) = (Vec::new(), 0, true);
    while more {
        let mut block = [999; 8];
        more = sender.fill(&mut block);
        receiver.process(&block, |signal| heard.push(signal));
        ms += 1;
    }
    assert_eq!(heard, signals.as_slice());
    assert_eq!(ms, 100 + 14 * 68 + 15 * 68);
}

#[test]
fn signals_read_as_engineers_write_them_and_are_bounded() {
    let mut signals = Signals::from_iter([Kp, Digit(9), Digit(1), Digit(1), St]);
    assert_eq!(signals.to_string(), "KP 911 ST");
    assert_eq!((0..99).filter(|_| signals.push(St)).count(), 43);
}
