//! Real-time text (RFC 4103, T.140) on the RTP side, and a Baudot TTY on the trunk.

mod receiver;
mod sender;
mod t140;
#[cfg(test)]
mod tests;
mod tty;

use std::time::Duration;

use serde::Deserialize;

pub use receiver::{MAX_PACKET, Receiver};
pub use sender::Sender;
pub use tty::Tty;

/// T.140's new line.
const NEW_LINE: char = '\u{2028}';
/// T.140's mark for missing text.
const MISSING: char = '\u{fffd}';

/// The `[text]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The level of the tones sent, in dBm0.
    pub level: i8,
    /// Whether the PSAP's TTY expects a space to end figures, and so sends no LTRS after one.
    pub unshift_on_space: bool,
    /// How long the PSAP must stop typing, without `GA`, before the caller's text is sent.
    #[serde(with = "crate::base::wait")]
    pub turn_pause: Duration,
    /// The longest that the caller's text waits for its turn.
    #[serde(with = "crate::base::wait")]
    pub turn_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            level: -10,
            unshift_on_space: false,
            turn_pause: Duration::from_secs(2),
            turn_timeout: Duration::from_secs(30),
        }
    }
}

/// Adds to a queue without growing it. A full one ends in the mark for missing text.
fn enqueue(queue: &mut std::collections::VecDeque<char>, character: char) {
    if queue.len() < MAX_QUEUE {
        queue.push_back(character);
    } else if let Some(last) = queue.back_mut() {
        *last = MISSING;
    }
}

/// Characters that may wait: six minutes of Baudot.
const MAX_QUEUE: usize = 2048;
