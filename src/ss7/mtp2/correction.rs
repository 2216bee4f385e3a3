//! Basic error correction (Q.703 clause 5): go-back-N in each direction.

use std::collections::VecDeque;

use bytes::Bytes;

use super::unit::{Content, Sequence, Unit};

/// The most messages that seven-bit numbers can leave unacknowledged.
const WINDOW: usize = 127;

/// The sending side: messages from the oldest unacknowledged to the newest unsent.
#[derive(Debug)]
pub struct Sender {
    /// The number last acknowledged, and the forward indicator bit.
    acknowledged: Sequence,
    buffer: VecDeque<Bytes>,
    /// How many of the buffer have been sent at least once.
    outstanding: usize,
    /// The next to send; behind `outstanding` during a retransmission.
    next: usize,
}

impl Default for Sender {
    fn default() -> Self {
        Self { acknowledged: Sequence::INITIAL, buffer: VecDeque::new(), outstanding: 0, next: 0 }
    }
}

impl Sender {
    /// Takes out the messages that follow the last one that the far end accepted. Without a
    /// credible number for that, those already sent are given up: a loss is safer than a repeat.
    pub fn retrieve(&mut self, accepted: Option<u8>) -> Retrieved {
        let arrived = accepted
            .map(|number| Sequence { number, ..self.acknowledged }.since(self.acknowledged))
            .filter(|&count| count <= self.outstanding);
        let messages = self.buffer.split_off(arrived.unwrap_or(self.outstanding));
        let in_doubt = if arrived.is_some() { 0 } else { self.outstanding };
        self.restart(self.acknowledged);
        Retrieved { messages, in_doubt }
    }

    /// Empties the buffer and numbers on from what the far end last accepted.
    pub fn restart(&mut self, acknowledged: Sequence) {
        *self = Self { acknowledged, ..Self::default() };
    }

    /// Puts the message ahead of all that have no number yet.
    pub fn push_urgent(&mut self, message: Bytes) {
        self.buffer.insert(self.outstanding, message);
    }

    pub fn push(&mut self, message: Bytes) {
        self.buffer.push_back(message);
    }

    pub fn held(&self) -> usize {
        self.buffer.len()
    }

    pub fn awaits_acknowledgement(&self) -> bool {
        self.outstanding > 0
    }

    pub fn is_ready(&self) -> bool {
        self.next < self.buffer.len().min(WINDOW)
    }

    /// The forward sequence of the message last sent.
    pub fn forward(&self) -> Sequence {
        self.acknowledged.plus(self.next)
    }

    pub fn take(&mut self) -> Option<Bytes> {
        let message = self.buffer.get(self.next).filter(|_| self.is_ready())?.clone();
        self.next += 1;
        self.outstanding = self.outstanding.max(self.next);
        Some(message)
    }

    /// Whether the far end could have sent this backward sequence number.
    pub fn expects(&self, backward: Sequence) -> bool {
        backward.since(self.acknowledged) <= self.outstanding
    }

    /// Drops what has arrived and returns how many that is. A changed indicator asks for the rest again.
    pub fn acknowledge(&mut self, backward: Sequence) -> usize {
        let count = backward.since(self.acknowledged).min(self.outstanding);
        self.buffer.drain(..count);
        self.outstanding -= count;
        let again = backward.indicator != self.acknowledged.indicator;
        self.next = if again { 0 } else { self.next.saturating_sub(count) };
        self.acknowledged = backward;
        count
    }
}

#[derive(Debug)]
pub struct Retrieved {
    pub messages: VecDeque<Bytes>,
    /// How many were given up that may not have arrived.
    pub in_doubt: usize,
}

/// The receiving side.
#[derive(Debug)]
pub struct Receiver {
    /// The number last accepted, and the backward indicator bit.
    pub backward: Sequence,
    awaits_retransmission: bool,
}

impl Default for Receiver {
    fn default() -> Self {
        Self { backward: Sequence::INITIAL, awaits_retransmission: false }
    }
}

impl Receiver {
    /// False if the far end begins a retransmission that nobody asked for.
    pub fn expects(&self, forward: Sequence) -> bool {
        forward.indicator == self.backward.indicator || self.awaits_retransmission
    }

    /// Returns the unit's message if it is the next in order, and asks again after a gap.
    pub fn accept<'a>(&mut self, unit: Unit<'a>) -> Option<&'a [u8]> {
        if unit.forward.indicator != self.backward.indicator {
            return None;
        }
        self.awaits_retransmission = false;
        match (unit.forward.since(self.backward), unit.content) {
            (0, _) => None,
            (1, Content::Message(message)) => {
                self.backward = unit.forward;
                Some(message)
            }
            _ => {
                self.backward.indicator ^= true;
                self.awaits_retransmission = true;
                None
            }
        }
    }
}
