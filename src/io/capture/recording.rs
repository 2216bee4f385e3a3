//! The tones and signalling bits of one timeslot, as a WAV file.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::BufMut;
use esgw_hardware::Block;

use super::Direction;
use crate::base::{Timeslot, lock};
use crate::dsp::{self, g711::Law};
use crate::line::Line;

pub const MAX_LENGTH: Duration = Duration::from_secs(60);
const RATE: u32 = 8000;
/// Changes of the signalling bits that are kept, in each direction.
const MAX_CHANGES: usize = 1024;
/// How many samples the received track may fall behind before the gap counts as silence.
const MAX_LAG: usize = 1600;

/// Where a span's audio thread finds the recording to add to. It only ever tries the lock.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Option<Recording>>>);

/// A recording under way. Dropping it frees the recorder.
pub struct Session {
    recorder: Recorder,
    length: Duration,
}

struct Recording {
    timeslot: Timeslot,
    law: Law,
    sent: Track,
    received: Track,
}

/// Allocated in full beforehand, so that the audio thread only copies.
struct Track {
    octets: Vec<u8>,
    position: usize,
    /// A position, and the ABCD bits from there on.
    changes: Vec<(usize, u8)>,
}

impl Recorder {
    /// `None` if a recording is under way.
    pub fn start(&self, timeslot: Timeslot, law: Law, length: Duration) -> Option<Session> {
        let length = length.min(MAX_LENGTH);
        let track = || Track {
            octets: vec![law.silence(); dsp::samples(length)],
            position: 0,
            changes: Vec::with_capacity(MAX_CHANGES),
        };
        let recording = Recording { timeslot, law, sent: track(), received: track() };
        let mut place = lock(&self.0);
        if place.is_some() {
            return None;
        }
        *place = Some(recording);
        Some(Session { recorder: self.clone(), length })
    }

    /// The recorded timeslot, if it is free of speech. Ask before the line handles a block.
    pub fn audible(&self, line: &Line) -> Option<Timeslot> {
        let timeslot = self.0.try_lock().ok()?.as_ref()?.timeslot;
        line.is_signalling_only(timeslot).then_some(timeslot)
    }

    /// Takes the block's signalling bits, and its audio too if the timeslot is the `audible` one.
    pub fn add(&self, direction: Direction, block: &Block, audible: Option<Timeslot>) {
        let Ok(mut place) = self.0.try_lock() else { return };
        let Some(Recording { timeslot, sent, received, .. }) = &mut *place else { return };
        let is_audible = audible == Some(*timeslot);
        match direction {
            Direction::Sent => sent.add(block, timeslot.index(), is_audible),
            Direction::Received => {
                if received.position + MAX_LAG < sent.position {
                    received.position = sent.position;
                }
                received.add(block, timeslot.index(), is_audible);
            }
        }
    }
}

impl Session {
    /// Waits for the recording's length, and returns the WAV file.
    pub async fn finish(self) -> Vec<u8> {
        tokio::time::sleep(self.length).await;
        let place = lock(&self.recorder.0);
        place.as_ref().map(Recording::wav).unwrap_or_default()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        *lock(&self.recorder.0) = None;
    }
}

impl Track {
    fn add(&mut self, block: &Block, channel: usize, is_audible: bool) {
        let room = self.octets.len().saturating_sub(self.position);
        if room == 0 || channel >= block.channels() {
            return;
        }
        let bits = block.abcd(channel);
        if self.changes.len() < MAX_CHANGES && self.changes.last().is_none_or(|last| last.1 != bits)
        {
            self.changes.push((self.position, bits));
        }
        let count = block.samples().min(room);
        if is_audible {
            self.octets[self.position..][..count].copy_from_slice(&block.channel(channel)[..count]);
        }
        self.position += count;
    }
}

impl Recording {
    /// 16-bit stereo, sent on the left, with a labelled cue point for each change of the bits.
    fn wav(&self) -> Vec<u8> {
        let mut format = Vec::new();
        format.put_u16_le(1); // PCM.
        format.put_u16_le(2); // Channels.
        format.put_u32_le(RATE);
        format.put_u32_le(RATE * 4); // Octets a second.
        format.put_u16_le(4); // Octets a frame.
        format.put_u16_le(16); // Bits a sample.

        let frames = self.sent.octets.iter().zip(&self.received.octets);
        let octets: Vec<u8> = frames.flat_map(|(&sent, &received)| [sent, received]).collect();
        let mut linear = vec![0; octets.len()];
        self.law.decode_block(&octets, &mut linear);
        let data: Vec<u8> = linear.into_iter().flat_map(i16::to_le_bytes).collect();

        let (cues, labels) = self.cues();
        let mut wave = b"WAVE".to_vec();
        for (id, body) in [(b"fmt ", format), (b"data", data), (b"cue ", cues), (b"LIST", labels)] {
            chunk(&mut wave, id, &body);
        }
        let mut file = Vec::new();
        chunk(&mut file, b"RIFF", &wave);
        file
    }

    fn cues(&self) -> (Vec<u8>, Vec<u8>) {
        let mut changes = Vec::new();
        for (name, track) in [("sent", &self.sent), ("received", &self.received)] {
            changes.extend(track.changes.iter().map(|&(at, bits)| (at as u32, name, bits)));
        }
        changes.sort_unstable();
        let (mut cues, mut labels) = (Vec::new(), b"adtl".to_vec());
        cues.put_u32_le(changes.len() as u32);
        for (id, (position, name, bits)) in (1u32..).zip(changes) {
            cues.put_u32_le(id);
            cues.put_u32_le(position);
            cues.put_slice(b"data");
            cues.put_u64_le(0); // The only chunk and block.
            cues.put_u32_le(position);
            let text = format!("{name} {bits:04b}\0");
            chunk(&mut labels, b"labl", &[&id.to_le_bytes(), text.as_bytes()].concat());
        }
        (cues, labels)
    }
}

fn chunk(out: &mut Vec<u8>, id: &[u8; 4], body: &[u8]) {
    out.put_slice(id);
    out.put_u32_le(body.len() as u32);
    out.put_slice(body);
    out.put_bytes(0, body.len() % 2);
}
