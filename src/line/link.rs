//! A signalling timeslot: the part of MTP2 that must keep up with the wire.
//!
//! A link is never quiet: over a thousand fill-in or status units pass each second. They are made
//! and thinned out here, so that the rest of MTP2 sees little but changes.

use std::collections::VecDeque;
use std::fmt;

use esgw_hardware::{Frame, Framer};

use super::Event;
use crate::base::Timeslot;
use crate::dsp::hdlc::{Decoder, Encoder, MAX_FRAME, Rate};

/// BSN, FSN and length indicator.
const HEADER: usize = 3;
/// The check bits and flag that go with each unit.
const FRAMING: usize = 3;
/// Frames taken from a framer in one turn, so that a flood cannot hold up the audio.
const MAX_FRAMES: usize = 128;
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
    filter: Filter,
    rate: Rate,
    framed: Option<Framed>,
}

impl Link {
    pub fn new(timeslot: Timeslot, rate: Rate) -> Self {
        Self {
            timeslot,
            encoder: Encoder::new(rate),
            queue: VecDeque::with_capacity(QUEUE),
            fill: None,
            decoder: Decoder::new(rate),
            filter: Filter::new(timeslot),
            rate,
            framed: None,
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
        if self.framed.is_some() {
            return;
        }
        self.encoder.fill(octets, |frame| {
            let Some(unit) = self.queue.pop_front().or(self.fill) else { return 0 };
            self.fill = Some(unit.into_fill());
            *frame = unit.octets;
            unit.len
        });
    }

    pub fn receive(&mut self, octets: &[u8], emit: &mut impl FnMut(Event)) {
        if self.framed.is_some() {
            return;
        }
        self.decoder
            .process(octets, |frame| self.filter.pass(frame.ok().and_then(Unit::new), emit));
        self.filter.advance(octets.len(), emit);
    }

    /// Takes the place of `transmit` and `receive` for as long as there is a framer.
    pub fn exchange(
        &mut self,
        framer: Option<&mut dyn Framer>,
        samples: usize,
        emit: &mut impl FnMut(Event),
    ) {
        let Some(framer) = framer else { return self.framed = None };
        let mut framed = self.framed.take().unwrap_or_default();
        self.send_frames(&mut framed, framer, samples);
        self.receive_frames(&mut framed, framer, samples, emit);
        self.framed = Some(framed);
    }

    /// Writes no faster than the line sends, so that units wait here and not in the driver.
    fn send_frames(&mut self, framed: &mut Framed, framer: &mut dyn Framer, samples: usize) {
        let bits_per_sample = if self.rate == Rate::K56 { 7 } else { 8 };
        framed.credit = framed.credit.min(0) + samples as isize * bits_per_sample;
        loop {
            let queued = self.queue.front().copied().filter(|_| framed.credit > 0);
            // A framer that repeats needs the fill once, but at once, or it repeats a message.
            let fill_is_due =
                if framer.repeats() { framed.sent != self.fill } else { framed.credit > 0 };
            let Some(unit) = queued.or(self.fill.filter(|_| fill_is_due)) else { break };
            if !framer.send(unit.as_slice()) {
                break;
            }
            if queued.is_some() {
                self.queue.pop_front();
            }
            (framed.sent, self.fill) = (Some(unit), Some(unit.into_fill()));
            framed.credit -= 8 * (unit.len + FRAMING) as isize;
        }
    }

    fn receive_frames(
        &mut self,
        framed: &mut Framed,
        framer: &mut dyn Framer,
        samples: usize,
        emit: &mut impl FnMut(Event),
    ) {
        let mut octets = [0; MAX_FRAME];
        for _ in 0..MAX_FRAMES {
            let unit = match framer.receive(&mut octets) {
                Some(Frame::Good(length)) => octets.get(..length).and_then(Unit::new),
                Some(Frame::Bad) => None,
                None => break,
            };
            framed.heard = unit.or(framed.heard);
            self.filter.pass(unit, emit);
        }
        // MTP2 counts on the repeats that the framer has dropped, so they are put back.
        if let Some(unit) = framed.heard.filter(|unit| framer.repeats() && !unit.is_message()) {
            for _ in 0..samples / (unit.len + FRAMING) {
                self.filter.pass(Some(unit), emit);
            }
        }
        self.filter.advance(samples, emit);
    }
}

/// The state of a link whose span does the framing.
#[derive(Default)]
struct Framed {
    /// Bits that the line has time for.
    credit: isize,
    sent: Option<Unit>,
    heard: Option<Unit>,
}

/// Counts received units and thins out their repeats.
struct Filter {
    timeslot: Timeslot,
    /// The FISU or LSSU whose repeats are being dropped.
    repeating: Option<Unit>,
    good: u32,
    bad: u32,
    octets_since_report: usize,
}

impl Filter {
    fn new(timeslot: Timeslot) -> Self {
        Self { timeslot, repeating: None, good: 0, bad: 0, octets_since_report: 0 }
    }

    /// `None` is a unit in error.
    fn pass(&mut self, unit: Option<Unit>, emit: &mut impl FnMut(Event)) {
        let Some(unit) = unit else { return self.bad += 1 };
        self.good += 1;
        if self.repeating != Some(unit) {
            self.repeating = (!unit.is_message()).then_some(unit);
            emit(Event::Unit(self.timeslot, unit));
        }
    }

    fn advance(&mut self, octets: usize, emit: &mut impl FnMut(Event)) {
        self.octets_since_report += octets;
        if self.octets_since_report >= REPORT_INTERVAL {
            let Self { timeslot, good, bad, .. } = *self;
            // Letting a repeat through shows MTP2 that the far end is still saying it.
            *self = Self::new(timeslot);
            if good + bad > 0 {
                emit(Event::LinkErrors { timeslot, good, bad });
            }
        }
    }
}
