//! How fast this machine runs the receivers and G.711.

use std::hint::black_box;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::dsp::g711::Law;
use crate::dsp::hdlc::{self, Rate};
use crate::dsp::mf::{self, Signal};
use crate::dsp::{SAMPLE_RATE, baudot, dtmf, tone};

/// 20 s of signal, handled 20 ms at a time.
const LENGTH: usize = 160_000;
const BLOCK: usize = 160;
const RUNS: usize = 5;
const RUN: Duration = Duration::from_millis(200);
const MESSAGE: &str =
    "NEED HELP AT 12 MAIN ST APT 4 THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG GA ";

#[derive(Debug, Serialize)]
pub struct Speed {
    pub name: &'static str,
    /// For one core: the median run.
    pub channels: u64,
    /// The signals, characters or frames found in 20 s.
    pub decoded: u32,
}

pub fn signal_processing() -> Vec<Speed> {
    let (mf, law) = (mf_signal(), black_box(Law::Mu));
    let mut octets = vec![0; LENGTH];
    law.encode_block(&mf, &mut octets);
    let mut receivers =
        (mf::Receiver::default(), dtmf::Receiver::default(), baudot::Receiver::default());
    let (mut coded, mut linear) = ([0; BLOCK], [0; BLOCK]);
    let hdlc = |name, length| {
        let mut decoder = hdlc::Decoder::new(Rate::K64);
        time(name, &frames(length), |block, found| {
            decoder.process(block, |frame| *found += u32::from(frame.is_ok()))
        })
    };
    vec![
        time("mf", &mf, |block, found| receivers.0.process(block, |_| *found += 1)),
        time("dtmf", &dtmf_signal(), |block, found| receivers.1.process(block, |_| *found += 1)),
        time("baudot", &baudot_signal(), |block, found| {
            receivers.2.process(block, |_| *found += 1)
        }),
        hdlc("hdlc-fisu", 3),
        hdlc("hdlc-60", 60),
        time("g711-encode", &mf, |block, _| law.encode_block(block, black_box(&mut coded))),
        time("g711-decode", &octets, |block, _| law.decode_block(block, black_box(&mut linear))),
        time("g711-transcode", &octets, |block, _| {
            coded.copy_from_slice(block);
            law.transcode(black_box(Law::A), black_box(&mut coded));
        }),
    ]
}

fn time<T>(name: &'static str, signal: &[T], mut handle: impl FnMut(&[T], &mut u32)) -> Speed {
    let mut pass = || {
        let mut found = 0;
        signal.chunks(BLOCK).for_each(|block| handle(black_box(block), &mut found));
        black_box(found)
    };
    let decoded = pass();
    let mut runs = [(); RUNS].map(|()| {
        let (began, mut samples) = (Instant::now(), 0);
        while began.elapsed() < RUN {
            pass();
            samples += signal.len();
        }
        (samples as f64 / began.elapsed().as_secs_f64()) as u64 / u64::from(SAMPLE_RATE)
    });
    runs.sort_unstable();
    Speed { name, channels: runs[RUNS / 2], decoded }
}

fn mf_signal() -> Vec<i16> {
    let digits = "003125550123".bytes().map(|digit| Signal::Digit(digit - b'0'));
    let signals = [Signal::Kp].into_iter().chain(digits).chain([Signal::St]).collect();
    let start = || mf::Sender::new(signals, mf::Timing::default());
    let mut sender = start();
    in_noise(-45.0, |block| {
        if !sender.fill(block) {
            sender = start();
        }
    })
}

fn dtmf_signal() -> Vec<i16> {
    let (mut sender, mut keys) = (dtmf::Sender::default(), "0123456789*#".chars().cycle());
    in_noise(-45.0, |block| {
        keys.next().and_then(dtmf::Key::new).into_iter().for_each(|key| sender.push(key));
        sender.fill(block);
    })
}

fn baudot_signal() -> Vec<i16> {
    let (mut sender, mut text) = (baudot::Sender::new(-14.0), MESSAGE.chars().cycle());
    in_noise(-55.0, |block| sender.fill(block, || text.next()))
}

fn in_noise(dbm0: f32, fill: impl FnMut(&mut [i16])) -> Vec<i16> {
    let (mut samples, mut rng) = (vec![0; LENGTH], fastrand::Rng::with_seed(1));
    samples.chunks_mut(BLOCK).for_each(fill);
    // Even noise has the power of a sine whose peak is this much lower.
    let peak = (tone::amplitude(dbm0) * 1.5f32.sqrt()) as i16;
    samples.iter().map(|sample| sample.saturating_add(rng.i16(-peak..=peak))).collect()
}

fn frames(length: usize) -> Vec<u8> {
    let (mut octets, mut rng) = (vec![0; LENGTH], fastrand::Rng::with_seed(1));
    hdlc::Encoder::new(Rate::K64).fill(&mut octets, |frame| {
        rng.fill(&mut frame[..length]);
        length
    });
    octets
}
