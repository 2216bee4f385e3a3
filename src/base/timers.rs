//! The timer table of a sans-IO machine.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

/// Named deadlines. Those that fall together expire in the order of their names, so runs repeat exactly.
#[derive(Debug)]
pub struct Timers<T> {
    by_name: BTreeMap<T, Instant>,
    by_deadline: BTreeSet<(Instant, T)>,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self { by_name: BTreeMap::new(), by_deadline: BTreeSet::new() }
    }
}

impl<T: Copy + Ord> Timers<T> {
    /// Starts the timer, or restarts it if it is running.
    pub fn start(&mut self, timer: T, deadline: Instant) {
        self.stop(timer);
        self.by_name.insert(timer, deadline);
        self.by_deadline.insert((deadline, timer));
    }

    pub fn stop(&mut self, timer: T) {
        if let Some(deadline) = self.by_name.remove(&timer) {
            self.by_deadline.remove(&(deadline, timer));
        }
    }

    pub fn is_running(&self, timer: T) -> bool {
        self.by_name.contains_key(&timer)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.by_deadline.first().map(|&(deadline, _)| deadline)
    }

    /// Stops and returns the earliest timer that is due.
    pub fn pop_expired(&mut self, now: Instant) -> Option<T> {
        let &(_, timer) = self.by_deadline.first().filter(|&&(deadline, _)| deadline <= now)?;
        self.stop(timer);
        Some(timer)
    }
}

/// The first of several machines' deadlines.
pub fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn a_restarted_timer_expires_once_at_its_new_deadline() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut timers = Timers::default();
        timers.start('a', at(1));
        timers.start('b', at(2));
        timers.start('a', at(3));
        assert_eq!(timers.pop_expired(at(1)), None);
        assert_eq!(timers.pop_expired(at(9)), Some('b'));
        assert_eq!(timers.pop_expired(at(9)), Some('a'));
        assert_eq!(timers.next_deadline(), None);
    }
}
