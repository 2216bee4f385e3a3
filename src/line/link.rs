//! A signalling timeslot: the part of MTP2 that must keep up with the wire.
//!
//! A link is never quiet: over a thousand fill-in or status units pass each second. They are made
//! and thinned out here, so that the rest of MTP2 sees little but changes.

use std::collections::VecDeque;
use std::fmt;

use super::Event;
use crate::base::Timeslot;
use crate::dsp::hdlc::{Decoder, Encoder, MAX_FRAME, Rate};

/// BSN, FSN and length indicator.
const HEADER: usize = 3;
/// Room for a full window of messages and their retransmission.
const QUEUE: usize = 256;
/// 80 ms of octets, which keeps reports within 100 ms even with the longest blocks.
const REPORT_INTERVAL: usize = 640;

/// A signal unit without its check bits, held inline.
#[derive(Clone, Copy)]
pub struct Unit {
    octets: [u8; MAX_FRAME],
    len: usize,
}

impl Unit {
    /// `None` if the octets are too few or too many for a signal unit.
    pub fn new(octets: &[u8]) -> Option<Self> {
        let mut unit = Self { octets: [0; MAX_FRAME], len: octets.len() };
        unit.octets.get_mut(..octets.len())?.copy_from_slice(octets);
        (unit.len >= HEADER).then_some(unit)
    }

    pub fn as_slice(&self) -> &[u8] {
        &self.octets[..self.len]
    }

    /// An MSU, as opposed to a FISU or LSSU.
    fn is_message(&self) -> bool {
        self.octets[2] & 0x3f > 2
    }

    /// What repeats after this unit: itself, or for a message a FISU with its sequence numbers.
    fn into_fill(mut self) -> Self {
        if self.is_message() {
            (self.octets[2], self.len) = (0, HEADER);
        }
        self
    }
}

impl PartialEq for Unit {
    fn eq(&self, other: &Self) -> bool {
        self.as_slice() == other.as_slice()
    }
}

impl fmt::Debug for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02x?}", self.as_slice())
    }
}

pub struct Link {
    timeslot: Timeslot,
    encoder: Encoder,
    queue: VecDeque<Unit>,
    /// Repeats while the queue is empty. Until there is one, flags are sent.
    fill: Option<Unit>,
    decoder: Decoder,
    /// The FISU or LSSU whose repeats are being dropped.
    repeating: Option<Unit>,
    good: u32,
    bad: u32,
    octets_since_report: usize,
}

impl Link {
    pub fn new(timeslot: Timeslot, rate: Rate) -> Self {
        Self {
            timeslot,
            encoder: Encoder::new(rate),
            queue: VecDeque::with_capacity(QUEUE),
            fill: None,
            decoder: Decoder::new(rate),
            repeating: None,
            good: 0,
            bad: 0,
            octets_since_report: 0,
        }
    }

    pub fn send(&mut self, unit: Unit, emit: &mut impl FnMut(Event)) {
        if self.queue.len() == QUEUE {
            // The newest unit holds the link's present state, and MTP2 repairs a gap.
            self.queue.pop_front();
            emit(Event::LinkOverrun(self.timeslot));
        }
        self.queue.push_back(unit);
    }

    pub fn transmit(&mut self, octets: &mut [u8]) {
        self.encoder.fill(octets, |frame| {
            let Some(unit) = self.queue.pop_front().or(self.fill) else { return 0 };
            self.fill = Some(unit.into_fill());
            *frame = unit.octets;
            unit.len
        });
    }

    pub fn receive(&mut self, octets: &[u8], emit: &mut impl FnMut(Event)) {
        let timeslot = self.timeslot;
        self.decoder.process(octets, |frame| {
            let Some(unit) = frame.ok().and_then(Unit::new) else { return self.bad += 1 };
            self.good += 1;
            if self.repeating != Some(unit) {
                self.repeating = (!unit.is_message()).then_some(unit);
                emit(Event::Unit(timeslot, unit));
            }
        });

        self.octets_since_report += octets.len();
        if self.octets_since_report >= REPORT_INTERVAL {
            let (good, bad) = (self.good, self.bad);
            (self.good, self.bad, self.octets_since_report) = (0, 0, 0);
            // Letting a repeat through shows MTP2 that the far end is still saying it.
            self.repeating = None;
            if good + bad > 0 {
                emit(Event::LinkErrors { timeslot, good, bad });
            }
        }
    }
}
