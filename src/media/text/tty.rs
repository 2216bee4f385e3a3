//! A text telephone on a timeslot. It is half duplex, so it waits for its turn.

use std::collections::VecDeque;
use std::time::Instant;

use esgw_hardware::Block;

use super::{MAX_QUEUE, NEW_LINE, Settings, enqueue};
use crate::dsp::{self, baudot, g711::Law};
use crate::media::Party;

/// Samples for which the echo of the last tone sent may still be coming back: 100 ms.
const ECHO_TAIL: usize = 800;
/// Samples for which the path stays clear after tones, so that a canceller does not flap: 2 s.
const CLEAR_PATH_HOLD: usize = 16000;

/// Its clock is the samples that pass.
pub struct Tty {
    law: Law,
    turn_pause: usize,
    turn_timeout: usize,

    sender: baudot::Sender,
    outgoing: VecDeque<char>,
    typed_return: bool,
    since_sent: usize,
    waited: usize,

    receiver: baudot::Receiver,
    decoder: baudot::Decoder,
    incoming: VecDeque<char>,
    since_heard: usize,
    /// The last characters heard, newest last.
    latest: [char; 2],
    heard_return: bool,
    go_ahead: bool,
}

impl Tty {
    pub fn new(law: Law, settings: &Settings) -> Self {
        Self {
            law,
            turn_pause: dsp::samples(settings.turn_pause),
            turn_timeout: dsp::samples(settings.turn_timeout),
            sender: baudot::Sender::new(settings.level.min(0).into()),
            outgoing: VecDeque::with_capacity(MAX_QUEUE),
            typed_return: false,
            since_sent: usize::MAX,
            waited: 0,
            receiver: baudot::Receiver::default(),
            decoder: baudot::Decoder::new(settings.unshift_on_space),
            incoming: VecDeque::with_capacity(MAX_QUEUE),
            since_heard: usize::MAX,
            latest: [' '; 2],
            heard_return: false,
            go_ahead: false,
        }
    }

    /// Queues any character, to be sent in its nearest spelling.
    pub fn write(&mut self, character: char) {
        let after_return = std::mem::replace(&mut self.typed_return, character == '\r');
        match character {
            '\n' if after_return => {}
            '\r' | '\n' | NEW_LINE | '\u{2029}' => {
                enqueue(&mut self.outgoing, '\r');
                enqueue(&mut self.outgoing, '\n');
            }
            _ => {
                if let Some(spelt) = baudot::spell(character) {
                    enqueue(&mut self.outgoing, spelt);
                }
            }
        }
    }

    /// The next character heard. A new line is U+2028.
    pub fn read(&mut self) -> Option<char> {
        self.incoming.pop_front()
    }

    pub fn has_text_to_send(&self) -> bool {
        self.sender.is_sending() || !self.outgoing.is_empty()
    }

    /// Whether what comes from the trunk holds tones: the far end's, or the echo of these.
    pub fn hears_tones(&self) -> bool {
        self.since_sent < ECHO_TAIL || self.receiver.is_sounding()
    }

    /// Replaces `octets` with tones while there are any to send, and otherwise leaves them alone.
    pub fn speak_over(&mut self, octets: &mut [u8]) {
        self.since_sent = self.since_sent.saturating_add(octets.len());
        if !self.has_text_to_send() {
            return;
        }
        if !self.sender.is_sending() && !self.has_turn() {
            self.waited += octets.len();
            return;
        }
        let linear = &mut [0; Block::MAX_SAMPLES][..octets.len()];
        self.sender.fill(linear, || self.outgoing.pop_front());
        self.law.encode_block(linear, octets);
        (self.since_sent, self.waited, self.latest) = (0, 0, [' '; 2]);
    }

    fn has_turn(&self) -> bool {
        let yielded = self.go_ahead || self.since_heard >= self.turn_pause;
        (yielded && !self.receiver.is_sounding()) || self.waited >= self.turn_timeout
    }

    fn take(&mut self, character: char) {
        let blank = character.is_whitespace();
        let [before, last] = self.latest;
        let ends_in_ga = !before.is_alphabetic() && (last, character) == ('G', 'A');
        self.go_ahead = ends_in_ga || (self.go_ahead && blank);
        self.latest = [last, character];
        match (character, std::mem::replace(&mut self.heard_return, character == '\r')) {
            ('\r' | '\n', true) => {}
            ('\r' | '\n', false) => enqueue(&mut self.incoming, NEW_LINE),
            _ => enqueue(&mut self.incoming, character),
        }
    }
}

impl Party for Tty {
    fn hear(&mut self, _now: Instant, octets: &[u8]) {
        self.since_heard = self.since_heard.saturating_add(octets.len());
        if self.sender.is_sending() {
            return self.receiver.interrupt();
        }
        let linear = &mut [0; Block::MAX_SAMPLES][..octets.len()];
        self.law.decode_block(octets, linear);
        // A block is shorter than a bit, so it ends one character at most.
        let mut heard = None;
        self.receiver.process(linear, |code| heard = Some(code));
        if let Some(code) = heard {
            self.since_heard = 0;
            if let Some(character) = self.decoder.decode(code) {
                self.take(character);
            }
        }
    }

    fn speak(&mut self, _now: Instant, octets: &mut [u8]) {
        octets.fill(self.law.silence());
        self.speak_over(octets);
    }

    fn needs_clear_path(&self) -> bool {
        self.since_sent.min(self.since_heard) < CLEAR_PATH_HOLD || self.receiver.is_sounding()
    }
}
