//! Keying.

use std::collections::VecDeque;

use super::Key;
use crate::dsp::tone::Tone;

/// Samples of tone, and of the pause after it: 80 ms each.
const LENGTH: usize = 640;
const LEVEL_DBM0: f32 = -8.0;
const MAX_WAITING: usize = 32;

/// Plays keys in the order given.
#[derive(Debug)]
pub struct Sender {
    waiting: VecDeque<Key>,
    /// The present key's tones, and the samples since it began.
    playing: Option<([Tone; 2], usize)>,
}

impl Default for Sender {
    fn default() -> Self {
        Self { waiting: VecDeque::with_capacity(MAX_WAITING), playing: None }
    }
}

impl Sender {
    /// Drops the key if 32 are waiting.
    pub fn push(&mut self, key: Key) {
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push_back(key);
        }
    }

    pub fn clear(&mut self) {
        self.waiting.clear();
        self.playing = None;
    }

    pub fn is_sending(&self) -> bool {
        self.playing.is_some() || !self.waiting.is_empty()
    }

    /// Overwrites `samples`, padding with silence.
    pub fn fill(&mut self, samples: &mut [i16]) {
        samples.fill(0);
        for sample in samples.chunks_mut(1) {
            let begin = |key: Key| (key.hz().map(|hz| Tone::new(hz, LEVEL_DBM0)), 0);
            self.playing = self.playing.or_else(|| self.waiting.pop_front().map(begin));
            let Some((tones, elapsed)) = &mut self.playing else { return };
            if *elapsed < LENGTH {
                tones.iter_mut().for_each(|tone| tone.add_to(sample));
            }
            *elapsed += 1;
            self.playing.take_if(|(_, elapsed)| *elapsed == 2 * LENGTH);
        }
    }
}
