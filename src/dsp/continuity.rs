//! The tones and loops of a continuity check.

use std::collections::VecDeque;

use esgw_hardware::Block;

use super::g711::Law;
use super::tone::{Detector, Tone};

const LEVEL_DBM0: f32 = -12.0;
/// The most that a loop holds, 100 ms, when blocks arrive in bursts.
const LOOP_SAMPLES: usize = 800;

/// A timeslot's part in a continuity check. Its party is muted unless this is `Off`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Continuity {
    Off,
    /// Sends back whatever arrives.
    Loop,
    /// Sends a tone until told otherwise, and reports the expected one once.
    Check {
        send_hz: u16,
        expect_hz: u16,
    },
    /// Sends a tone for as long as the expected one arrives.
    Transpond {
        expect_hz: u16,
        send_hz: u16,
    },
}

pub struct Tester {
    mode: Continuity,
    tones: Option<(Tone, Detector)>,
    reported: bool,
    looped: VecDeque<u8>,
}

impl Tester {
    pub fn new() -> Self {
        let looped = VecDeque::with_capacity(LOOP_SAMPLES);
        Self { mode: Continuity::Off, tones: None, reported: false, looped }
    }

    pub fn set(&mut self, mode: Continuity) {
        (self.mode, self.reported) = (mode, false);
        self.looped.clear();
        self.tones = match mode {
            Continuity::Off | Continuity::Loop => None,
            Continuity::Check { send_hz, expect_hz }
            | Continuity::Transpond { expect_hz, send_hz } => {
                Some((Tone::new(send_hz.into(), LEVEL_DBM0), Detector::new(expect_hz.into())))
            }
        };
    }

    pub fn is_on(&self) -> bool {
        self.mode != Continuity::Off
    }

    /// Returns true when a check passes.
    pub fn receive(&mut self, law: Law, octets: &[u8]) -> bool {
        if self.mode == Continuity::Loop {
            self.looped.extend(octets.iter().take(LOOP_SAMPLES - self.looped.len()));
        }
        let Some((_, detector)) = &mut self.tones else { return false };
        let linear = &mut [0; Block::MAX_SAMPLES][..octets.len()];
        law.decode_block(octets, linear);
        detector.process(linear);
        matches!(self.mode, Continuity::Check { .. })
            && detector.is_sounding()
            && !std::mem::replace(&mut self.reported, true)
    }

    /// Writes over `octets`, which hold silence.
    pub fn transmit(&mut self, law: Law, octets: &mut [u8]) {
        if self.mode == Continuity::Loop {
            octets.fill_with(|| self.looped.pop_front().unwrap_or(law.silence()));
        }
        if let Some((tone, detector)) = &mut self.tones
            && (matches!(self.mode, Continuity::Check { .. }) || detector.is_sounding())
        {
            let linear = &mut [0; Block::MAX_SAMPLES][..octets.len()];
            tone.add_to(linear);
            law.encode_block(linear, octets);
        }
    }
}
