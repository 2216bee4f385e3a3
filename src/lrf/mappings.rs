//! What a LoST client remembers: the server's answers, and whether it answers at all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::sip::Uri;

const MAX_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// One lost packet must not take the server away from the calls that follow.
const FAILURES_OF_A_DEAD_SERVER: u8 = 2;

/// Answers are filed under the whole question, so one place's answer never serves another.
#[derive(Debug)]
pub struct Mappings {
    capacity: usize,
    retry: Duration,
    answers: BTreeMap<Arc<str>, Uri>,
    expiries: BTreeSet<(Instant, Arc<str>)>,
    failures: u8,
    tried_at: Option<Instant>,
}

impl Mappings {
    pub fn new(capacity: usize, retry: Duration) -> Self {
        let (answers, expiries) = Default::default();
        Self { capacity, retry, answers, expiries, failures: 0, tried_at: None }
    }

    pub fn get(&mut self, now: Instant, question: &str) -> Option<Uri> {
        while self.expiries.first().is_some_and(|&(expiry, _)| expiry <= now) {
            self.drop_first_to_expire();
        }
        self.answers.get(question).cloned()
    }

    /// Of two calls that asked at once, the first answer is kept.
    pub fn insert(&mut self, now: Instant, question: &str, uri: Uri, lifetime: Duration) {
        if self.get(now, question).is_none() {
            let question = Arc::<str>::from(question);
            self.expiries.insert((now + lifetime.min(MAX_LIFETIME), question.clone()));
            self.answers.insert(question, uri);
        }
        if self.answers.len() > self.capacity {
            self.drop_first_to_expire();
        }
    }

    fn drop_first_to_expire(&mut self) {
        if let Some((_, question)) = self.expiries.pop_first() {
            self.answers.remove(&question);
        }
    }

    /// Whether to ask the server. A dead one is tried by one call in each `retry`.
    pub fn try_server(&mut self, now: Instant) -> bool {
        let is_resting = self.failures >= FAILURES_OF_A_DEAD_SERVER
            && self.tried_at.is_some_and(|then| now.duration_since(then) < self.retry);
        if !is_resting {
            self.tried_at = Some(now);
        }
        !is_resting
    }

    pub fn handle_answer(&mut self) {
        self.failures = 0;
    }

    pub fn handle_failure(&mut self) {
        self.failures = self.failures.saturating_add(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn answers_expire_and_make_room() {
        let (now, mut mappings) = (Instant::now(), Mappings::new(2, SECOND));
        for (place, seconds) in [("a", 30), ("b", 10), ("c", 20)] {
            let uri = format!("sip:{place}@example.com").parse().unwrap();
            mappings.insert(now, place, uri, SECOND * seconds);
        }
        let mut known = |now| ["a", "b", "c"].map(|place| mappings.get(now, place).is_some());
        assert_eq!(known(now), [true, false, true]);
        assert_eq!(known(now + SECOND * 20), [true, false, false]);
    }

    #[test]
    fn a_dead_server_costs_one_call_in_each_retry() {
        let (now, mut mappings) = (Instant::now(), Mappings::new(2, SECOND));
        for _ in 0..2 {
            assert!(mappings.try_server(now));
            mappings.handle_failure();
        }
        assert!(!mappings.try_server(now));
        assert!(mappings.try_server(now + SECOND));
        assert!(!mappings.try_server(now + SECOND));
        mappings.handle_answer();
        assert!(mappings.try_server(now + SECOND));
    }
}
