//! Where a circuit or a signalling link sits on the wire.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A T1 or E1, by its number in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SpanId(pub u16);

/// A 64 kb/s channel of a span: 1 to 24 on a T1, 1 to 31 on an E1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timeslot(pub u8);

impl Timeslot {
    /// The channel's position in a block of samples.
    pub fn index(self) -> usize {
        usize::from(self.0).saturating_sub(1)
    }
}

/// One timeslot of one span, written `span/timeslot`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Slot {
    pub span: SpanId,
    pub timeslot: Timeslot,
}

impl fmt::Display for SpanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.span, self.timeslot.0)
    }
}

/// Rising numbers written like `1-15,17,19-31`.
pub fn runs(numbers: impl Iterator<Item = u32>) -> String {
    let numbers: Vec<u32> = numbers.collect();
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u32::to_string).collect(),
    });
    runs.collect::<Vec<_>>().join(",")
}
