//! Audio between a timeslot and RTP. Once constructed, nothing here locks or logs, and only the AMR
//! and SRTP crates allocate.

mod codec;
mod conceal;
mod event;
mod jitter;
mod latch;
pub mod progress;
mod receiver;
mod rtcp;
mod sender;
pub mod srtp;
mod stream;
#[cfg(test)]
mod tests;
pub mod text;

use std::time::Instant;

pub use latch::Latch;
pub use rtcp::{NtpTime, is_rtcp};
pub use stream::{MAX_PACKET, Params, Setup, Stats, Stream};

/// What a timeslot can be connected to.
///
/// The methods run on an audio thread and must not wait. Octets are in the span's law, in blocks
/// of any multiple of 8 up to 160.
pub trait Party: Send {
    /// Takes what arrived from the trunk.
    fn hear(&mut self, now: Instant, octets: &[u8]);

    /// Fills all of `octets` with what goes to the trunk.
    fn speak(&mut self, now: Instant, octets: &mut [u8]);

    /// Hints that a block is about to pass, so that what the party keeps outside itself can be fetched.
    fn prefetch(&self) {}

    /// Whether the audio holds tones, such as a TTY's, that an echo canceller would damage.
    fn needs_clear_path(&self) -> bool {
        false
    }
}
