//! Telephone events (RFC 4733), both ways.

use std::collections::VecDeque;

use crate::dsp::dtmf::{self, Key};
use crate::dsp::g711::Law;

/// In the order of their codes. The last is a hook flash.
const SYMBOLS: &str = "0123456789*#ABCD!";
const END: u8 = 0x80;
/// In -dBm0.
const VOLUME: u8 = 10;
const FLASH: u8 = 16;
/// The least length of an event sent, and of the pause after it, in samples.
const LENGTH: u32 = 800;
const PAUSE: u32 = 480;
const END_PACKETS: u8 = 3;
const MAX_WAITING: usize = 32;

/// Keys as real tones, in place of other audio.
#[derive(Default)]
pub struct Tones(dtmf::Sender);

impl Tones {
    pub fn push(&mut self, symbol: char) {
        if let Some(key) = Key::new(symbol) {
            self.0.push(key);
        }
    }

    pub fn overwrite(&mut self, law: Law, octets: &mut [u8]) {
        if self.0.is_sending() {
            for octets in octets.chunks_mut(160) {
                let samples = &mut [0; 160][..octets.len()];
                self.0.fill(samples);
                law.encode_block(samples, octets);
            }
        }
    }
}

/// Reports each event once, whichever of its packets comes first.
#[derive(Default)]
pub struct EventReader {
    /// The timestamps and codes of the latest events, since their last packets may straggle.
    seen: [Option<(u32, u8)>; 4],
}

impl EventReader {
    pub fn read(&mut self, timestamp: u32, payload: &[u8]) -> Option<char> {
        let &[code, _, _, _] = payload.first_chunk()?;
        if self.seen.contains(&Some((timestamp, code))) {
            return None;
        }
        // A key held past what the duration field can count goes on under a new timestamp.
        let continues = self.seen[0] == Some((timestamp.wrapping_sub(u16::MAX.into()), code));
        self.seen.rotate_right(1);
        self.seen[0] = Some((timestamp, code));
        SYMBOLS.chars().nth(code.into()).filter(|_| !continues)
    }
}

pub struct EventPacket {
    pub timestamp: u32,
    pub is_first: bool,
    /// False for the repeats of the final packet, beside which audio flows again.
    pub replaces_audio: bool,
    pub payload: [u8; 4],
}

pub struct EventWriter {
    waiting: VecDeque<u8>,
    current: Option<Event>,
}

struct Event {
    code: u8,
    timestamp: u32,
    /// Samples of the event, and since it ended.
    length: u32,
    pause: u32,
    ends_sent: u8,
}

impl EventWriter {
    pub fn new() -> Self {
        Self { waiting: VecDeque::with_capacity(MAX_WAITING), current: None }
    }

    /// Drops a symbol that has no event, or finds too many waiting.
    pub fn push(&mut self, symbol: char) {
        if let Some(code) = SYMBOLS.find(symbol).filter(|_| self.waiting.len() < MAX_WAITING) {
            self.waiting.push_back(code as u8);
        }
    }

    /// What to send for the `samples` from `timestamp`, which counts `scale` to a sample.
    pub fn poll(&mut self, timestamp: u32, samples: u32, scale: u32) -> Option<EventPacket> {
        self.current.take_if(|event| event.ends_sent == END_PACKETS && event.pause >= PAUSE);
        if self.current.is_none() {
            let code = self.waiting.pop_front()?;
            self.current = Some(Event { code, timestamp, length: 0, pause: 0, ends_sent: 0 });
        }
        let event = self.current.as_mut()?;
        let (is_first, replaces_audio) = (event.length == 0, event.length < LENGTH);
        *(if replaces_audio { &mut event.length } else { &mut event.pause }) += samples;
        if event.ends_sent == END_PACKETS {
            return None;
        }
        event.ends_sent += u8::from(event.length >= LENGTH);
        let end = if event.ends_sent > 0 { END } else { 0 };
        let volume = if event.code == FLASH { 0 } else { VOLUME };
        let [high, low] = ((event.length * scale) as u16).to_be_bytes();
        let payload = [event.code, end | volume, high, low];
        Some(EventPacket { timestamp: event.timestamp, is_first, replaces_audio, payload })
    }
}
