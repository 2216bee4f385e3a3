//! Signal processing at 8,000 samples a second. Nothing here allocates once constructed.

mod bank;
pub mod baudot;
pub mod continuity;
pub mod dtmf;
pub mod g711;
pub mod hdlc;
pub mod mf;
pub mod resample;
#[cfg(test)]
mod testing;
pub mod tone;

use std::time::Duration;

/// Samples a second in a timeslot.
pub const SAMPLE_RATE: u32 = 8000;

/// The number of whole samples in `duration`.
pub fn samples(duration: Duration) -> usize {
    usize::try_from(duration.as_micros() / 125).unwrap_or(usize::MAX)
}
