//! The party of one call: its audio and its text, either of which may come and go.

use std::hint::black_box;
use std::time::Instant;

use esgw_hardware::Block;

use super::leg::Leg;
use super::text::TextLeg;
use crate::dsp::g711::Law;
use crate::media::Party;
use crate::sip::sdp::TextParams;

/// Changes that can wait for the audio thread.
const MAX_CHANGES: usize = 16;

/// The streams that stand after an offer and answer.
pub struct Change {
    pub audio: bool,
    pub is_answered: bool,
    pub text: Option<TextParams>,
    /// Comes with the first text, so that the audio thread need not allocate.
    pub text_leg: Option<Box<TextLeg>>,
}

pub struct Session {
    law: Law,
    audio: Leg,
    has_audio: bool,
    text: Option<Box<TextLeg>>,
    has_text: bool,
    /// Until somebody is there to read it, the caller's text waits.
    is_attended: bool,
    changes: rtrb::Consumer<Change>,
}

impl Session {
    /// It has no streams until the first change.
    pub fn new(law: Law, audio: Leg) -> (Self, rtrb::Producer<Change>) {
        let (producer, changes) = rtrb::RingBuffer::new(MAX_CHANGES);
        (
            Self {
                law,
                audio,
                has_audio: false,
                text: None,
                has_text: false,
                is_attended: false,
                changes,
            },
            producer,
        )
    }

    fn apply_changes(&mut self) {
        while let Ok(Change { audio, text, text_leg, is_answered }) = self.changes.pop() {
            self.is_attended |= is_answered;
            (self.has_audio, self.has_text) = (audio, text.is_some());
            self.text = self.text.take().or(text_leg);
            if let (Some(leg), Some(params)) = (&mut self.text, text) {
                leg.update(params);
            }
        }
    }
}

impl Party for Session {
    fn hear(&mut self, now: Instant, octets: &[u8]) {
        self.apply_changes();
        let mut tones = false;
        if let (Some(text), true) = (&mut self.text, self.has_text) {
            text.hear(now, octets);
            tones = text.tty.hears_tones();
            self.is_attended |= tones;
        } else if let Some(text) = self.text.as_mut().filter(|text| text.tty.has_text_to_send()) {
            // What is left to send still waits for its turn.
            text.tty.hear(now, octets);
        }
        if self.has_audio && tones {
            self.audio.hear(now, &[self.law.silence(); Block::MAX_SAMPLES][..octets.len()]);
        } else if self.has_audio {
            self.audio.hear(now, octets);
        }
    }

    fn speak(&mut self, now: Instant, octets: &mut [u8]) {
        self.apply_changes();
        // Audio plays on beneath tones, so that none piles up behind them.
        if self.has_audio {
            self.audio.speak(now, octets);
        } else {
            octets.fill(self.law.silence());
        }
        if let Some(text) = &mut self.text {
            if self.has_text {
                text.read(now);
            }
            if self.is_attended {
                text.tty.speak_over(octets);
            }
        }
    }

    fn prefetch(&self) {
        black_box(self.changes.is_empty());
        self.audio.prefetch();
    }

    fn needs_clear_path(&self) -> bool {
        let in_use = |text: &&TextLeg| self.has_text || text.tty.has_text_to_send();
        let text = self.text.as_deref().filter(in_use);
        text.is_some_and(|text| text.tty.needs_clear_path()) || self.audio.needs_clear_path()
    }
}
