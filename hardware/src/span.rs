//! What every kind of span offers.

use std::fmt;
use std::time::Duration;

use crate::Block;

/// One T1 or E1.
///
/// Its owner loops: [`wait`](Self::wait), [`receive`](Self::receive) until that returns `false`,
/// then [`send`](Self::send) the samples that are due. Only `wait` blocks. Nothing fails: trouble
/// shows as an [`Alarm`] and in the [`Counters`], and the span recovers by itself.
pub trait Span: Send {
    /// Waits for the span's clock and returns how many samples per channel are due to be sent, or 0
    /// if `limit` passes first. The clock keeps running during an alarm.
    fn wait(&mut self, limit: Duration) -> usize;

    /// Fills `block` with the oldest one received, if there is one.
    fn receive(&mut self, block: &mut Block) -> bool;

    /// The span adds yellow by itself while it is in red alarm.
    fn send(&mut self, block: &Block);

    /// The channel's framer, if the span does its HDLC. Blocks then carry nothing for it.
    fn framer(&mut self, _index: usize) -> Option<&mut dyn Framer> {
        None
    }

    fn alarm(&self) -> Option<Alarm>;

    fn counters(&self) -> Counters;
}

/// A channel that moves whole HDLC frames, without their flags and check bits. It never blocks.
pub trait Framer {
    /// Puts the oldest frame received, if there is one, at the start of `octets`.
    fn receive(&mut self, octets: &mut [u8]) -> Option<Frame>;

    /// Returns `false` if there is no room for the frame.
    fn send(&mut self, octets: &[u8]) -> bool;

    /// Whether it sends the last frame over and over, and drops the repeats that it receives.
    fn repeats(&self) -> bool;
}

/// What a [`Framer`] received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// A frame of this length.
    Good(usize),
    /// One that was aborted, too long or corrupt.
    Bad,
}

/// Why a span cannot carry calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alarm {
    /// Nothing arrives.
    Red,
    /// The far end says that nothing arrives there.
    Yellow,
    /// All ones arrive: equipment along the way has lost the far end.
    Blue,
    /// The line is looped for a test.
    Loopback,
}

impl Alarm {
    /// Whether what arrives, if anything, is not from the far end.
    pub fn is_deaf(self) -> bool {
        self != Self::Yellow
    }

    /// One lower-case word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Red => "red",
            Self::Yellow => "yellow",
            Self::Blue => "blue",
            Self::Loopback => "loopback",
        }
    }
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Red => "red alarm",
            Self::Yellow => "yellow alarm",
            Self::Blue => "blue alarm",
            Self::Loopback => "loopback",
        })
    }
}

/// Totals since the span was opened. They wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Blocks sent.
    pub sent: u64,
    /// Blocks received.
    pub received: u64,
    /// Breaks in the sequence of received blocks.
    pub gaps: u64,
    /// Times that the span's owner fell so far behind the clock that samples were skipped.
    pub slips: u64,
    /// Times that a card ran out of samples to send.
    pub underruns: u64,
    /// Messages that were malformed, had the wrong number of channels or came from a stranger.
    pub rejected: u64,
    /// Reads and writes that the operating system refused.
    pub io_errors: u64,
}

pub(crate) fn count(counter: &mut u64) {
    *counter = counter.wrapping_add(1);
}
