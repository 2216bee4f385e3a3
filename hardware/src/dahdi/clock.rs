//! When the next block is due: by the card while its clock runs, else by the system.

use std::time::{Duration, Instant};

use super::PERIOD;

/// How long the card may take no block before its clock counts as stopped.
const PATIENCE: Duration = Duration::from_millis(100);
/// The most that is made up, in a burst, after a stall.
const MAX_CATCH_UP: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Clock {
    last: Instant,
    card_runs: bool,
}

impl Clock {
    pub fn new(now: Instant) -> Self {
        Self { last: now, card_runs: false }
    }

    /// When a block is due even if the card has not asked for it.
    pub fn deadline(&self) -> Instant {
        self.last + if self.card_runs { PATIENCE } else { PERIOD }
    }

    /// Whether a block is due, given whether the card has room for one.
    pub fn tick(&mut self, now: Instant, room: bool) -> bool {
        if room {
            self.last = now;
        } else if now < self.deadline() {
            return false;
        } else if now - self.last > MAX_CATCH_UP {
            self.last = now;
        } else {
            self.last += PERIOD;
        }
        self.card_runs = room;
        true
    }
}
