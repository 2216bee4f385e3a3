use super::*;
use crate::dsp::g711::Law;

const KP: [f64; 2] = [1100.0, 1700.0];
const NINE: [f64; 2] = [1100.0, 1500.0];
const ONE: [f64; 2] = [700.0, 900.0];
const ST: [f64; 2] = [1500.0, 1700.0];

/// Two sines through mu-law, where the digital milliwatt has an RMS of 16,020.
fn pair(hz: [f64; 2], dbm0: [f64; 2], ms: usize) -> Vec<i16> {
    let sine = |tone: usize, at: usize| {
        let turns = hz[tone] * at as f64 / 8000.0 + 0.37 * tone as f64;
        16020.0
            * 2f64.sqrt()
            * 10f64.powf(dbm0[tone] / 20.0)
            * (turns * std::f64::consts::TAU).sin()
    };
    (0..8 * ms)
        .map(|at| Law::Mu.decode(Law::Mu.encode((sine(0, at) + sine(1, at)) as i16)))
        .collect()
}

fn silence(ms: usize) -> Vec<i16> {
    vec![0; 8 * ms]
}

#[derive(Clone, Copy)]
struct Sender {
    delay: usize,
    kp: usize,
    digit: usize,
    gap: usize,
    pitch: f64,
    dbm0: [f64; 2],
}

const GOOD: Sender = Sender { delay: 70, kp: 100, digit: 68, gap: 68, pitch: 1.0, dbm0: [-7.0; 2] };

impl Sender {
    fn send_911(self) -> Vec<i16> {
        let mut samples = silence(self.delay);
        for hz in [KP, NINE, ONE, ONE, ST] {
            let ms = if hz == KP { self.kp } else { self.digit };
            samples.extend(pair(hz.map(|hz| hz * self.pitch), self.dbm0, ms));
            samples.extend(silence(self.gap));
        }
        samples
    }
}

fn failures(samples: &[i16]) -> Vec<String> {
    let checks = judge(&analyse(samples), Some(0));
    checks.into_iter().filter(|check| !check.held).map(|check| check.text).collect()
}

#[test]
fn every_pair_is_named_and_measured_even_far_outside_the_limits() {
    let mut names = ["1", "2", "3", "4", "5", "6", "7", "8", "9", "0"]
        .into_iter()
        .chain(["ST3P", "STP", "KP", "ST2P", "ST"]);
    for (low, high) in (1..6).flat_map(|high| (0..high).map(move |low| (low, high))) {
        let name = names.next().unwrap();
        for (pitch, dbm0, ms) in
            [(1.0, [-7.0, -7.0], 68), (1.035, [-22.0, -25.0], 20), (0.97, [-4.0, -14.0], 150)]
        {
            let hz = [low, high].map(|place| (700.0 + 200.0 * f64::from(place)) * pitch);
            let bursts = analyse(&[silence(31), pair(hz, dbm0, ms), silence(20)].concat());
            let [burst] = bursts[..] else { panic!("{bursts:?}") };
            assert_eq!(burst.name(), name);
            assert!((burst.start_ms - 31.0).abs() <= 1.0, "{burst:?}");
            assert!((burst.length_ms - ms as f32).abs() <= 1.0, "{burst:?}");
            for tone in 0..2 {
                assert!((f64::from(burst.hz[tone]) / hz[tone] - 1.0).abs() < 0.003, "{burst:?}");
                assert!((f64::from(burst.dbm0[tone]) - dbm0[tone]).abs() < 0.3, "{burst:?}");
            }
        }
    }
}

#[test]
fn each_fault_fails_its_own_check() {
    assert_eq!(failures(&GOOD.send_911()), [""; 0]);
    for (sender, start, limit) in [
        (Sender { delay: 10, ..GOOD }, "MF delay from wink to KP 10.", "50 to 5000 ms"),
        (Sender { kp: 120, ..GOOD }, "MF KP length 1", "93 to 107 ms"),
        (Sender { digit: 45, ..GOOD }, "MF digit length 4", "61 to 75 ms"),
        (Sender { gap: 40, ..GOOD }, "MF gap between digits 40.", "61 to 75 ms"),
        (Sender { pitch: 1.02, ..GOOD }, "MF frequency error 2.0 %", "-1.5 to 1.5 %"),
        (Sender { dbm0: [-10.5; 2], ..GOOD }, "MF level -10.", "-8 to -6 dBm0"),
    ] {
        let failures = failures(&sender.send_911());
        let [text] = &failures[..] else { panic!("{failures:?}") };
        assert!(text.starts_with(start) && text.ends_with(limit), "{text}");
    }
    let twisted = failures(&Sender { dbm0: [-7.0, -11.5], ..GOOD }.send_911());
    assert!(twisted.iter().any(|text| text.starts_with("MF twist 4.")), "{twisted:?}");
}

#[test]
fn silence_and_other_sounds_fail() {
    assert_eq!(failures(&silence(500)), ["no MF tones were heard"]);
    let dial_tone = [pair([350.0, 440.0], [-13.0; 2], 200), silence(20)].concat();
    assert_eq!(failures(&dial_tone), ["350 + 440 Hz at 0 ms, expected an MF signal"]);
}

#[test]
fn a_lost_frame_or_an_early_end_is_not_the_senders_fault() {
    let good = GOOD.send_911();
    for at in (8 * 170..good.len() - 80).step_by(8 * 30) {
        let (before, after) = (&good[..at], &good[at + 80..]);
        assert_eq!(failures(&[before, after].concat()), [""; 0], "dropped at {at}");
        assert_eq!(failures(&[before, &silence(10), after].concat()), [""; 0], "blank at {at}");
    }
    let bursts = analyse(&good[..good.len() - 8 * 100]);
    assert!(bursts[4].cut && judge(&bursts, None).iter().all(|check| !check.text.contains("slip")));
}
