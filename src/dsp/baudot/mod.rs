//! The 45.45 baud modem of North American text telephones (TIA-825, V.18 annex A).
//!
//! A character is a start bit of space, five data bits lowest first, and stop bits of mark.

mod alphabet;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;

pub use alphabet::{Decoder, spell};
pub use receiver::Receiver;
pub use sender::Sender;

const MARK_HZ: f32 = 1400.0;
const SPACE_HZ: f32 = 1800.0;
/// Samples in a bit: 22 ms.
const BIT: usize = 176;
