//! The audio of the call taker's position.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use rtrb::{Consumer, Producer, RingBuffer};

use super::Sound;
use crate::bench::audio::Probe;
use crate::dsp::g711::Law;
use crate::media::Party;
use crate::media::text::{self, Tty};

const SECOND: usize = 8000;
/// The most that an echo holds when blocks arrive in bursts.
const ECHO_SAMPLES: usize = SECOND / 10;
/// What may wait to be collected from the audio thread.
const UNREAD_SAMPLES: usize = 4 * SECOND;
const UNREAD_CHARACTERS: usize = 256;

/// What the call taker does on each answered call. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct CallTaker {
    /// Has a TTY with these settings.
    pub tty: Option<text::Settings>,
    /// Typed on the TTY.
    pub typed: String,
    /// Played once, before the usual sound.
    pub greeting: Arc<[i16]>,
    pub records: bool,
    /// Keyed after a hook flash.
    pub flash_digits: Option<String>,
    /// Rings a caller who has left a held trunk.
    pub rings_back: bool,
}

pub struct Desk {
    law: Law,
    sound: Sound,
    probe: Probe,
    echo: VecDeque<u8>,
    greeting: Arc<[i16]>,
    played: usize,
    tty: Option<(Tty, Producer<char>)>,
    tape: Option<Producer<i16>>,
}

/// What a desk has taken down, to be collected away from the audio thread.
#[derive(Default)]
pub struct Notes {
    text: Option<Consumer<char>>,
    tape: Option<Consumer<i16>>,
}

impl Desk {
    pub fn new(law: Law, sound: Sound, probe: Probe, taker: &CallTaker) -> (Self, Notes) {
        let tty = taker.tty.as_ref().map(|settings| {
            let mut tty = Tty::new(law, settings);
            taker.typed.chars().for_each(|character| tty.write(character));
            let (writer, reader) = RingBuffer::new(UNREAD_CHARACTERS);
            ((tty, writer), reader)
        });
        let (tty, text) = tty.unzip();
        let (tape, recorded) = taker.records.then(|| RingBuffer::new(UNREAD_SAMPLES)).unzip();
        let (echo, greeting) = (VecDeque::with_capacity(ECHO_SAMPLES), taker.greeting.clone());
        let desk = Self { law, sound, probe, echo, greeting, played: 0, tty, tape };
        (desk, Notes { text, tape: recorded })
    }
}

impl Party for Desk {
    fn hear(&mut self, now: Instant, octets: &[u8]) {
        self.probe.hear(now, octets);
        if self.sound == Sound::Echo {
            self.echo.extend(octets.iter().take(ECHO_SAMPLES - self.echo.len()));
        }
        if let Some((tty, text)) = &mut self.tty {
            tty.hear(now, octets);
            while let Some(character) = tty.read() {
                _ = text.push(character);
            }
        }
        if let Some(tape) = &mut self.tape {
            octets.iter().for_each(|&octet| _ = tape.push(self.law.decode(octet)));
        }
    }

    fn speak(&mut self, now: Instant, octets: &mut [u8]) {
        match self.sound {
            Sound::Probe => self.probe.speak(now, octets),
            Sound::Echo => octets.fill_with(|| self.echo.pop_front().unwrap_or(self.law.silence())),
            Sound::Silence => octets.fill(self.law.silence()),
        }
        for (octet, &sample) in octets.iter_mut().zip(&self.greeting[self.played..]) {
            *octet = self.law.encode(sample);
            self.played += 1;
        }
        if let Some((tty, _)) = &mut self.tty {
            tty.speak_over(octets);
        }
    }

    fn prefetch(&self) {
        self.probe.prefetch();
    }

    fn needs_clear_path(&self) -> bool {
        self.tty.as_ref().is_some_and(|(tty, _)| tty.needs_clear_path())
    }
}

impl Notes {
    pub fn are_kept(&self) -> bool {
        self.text.is_some() || self.tape.is_some()
    }

    pub fn take_text(&mut self) -> String {
        std::iter::from_fn(|| self.text.as_mut()?.pop().ok()).collect()
    }

    pub fn take_audio(&mut self) -> Vec<i16> {
        std::iter::from_fn(|| self.tape.as_mut()?.pop().ok()).collect()
    }
}
