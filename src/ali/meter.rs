//! How many queries each front end answers, and how quickly.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::base::Histogram;

#[derive(Debug, Default)]
pub struct Meter {
    found: AtomicU64,
    not_found: AtomicU64,
    pub latency: Histogram,
}

impl Meter {
    pub(super) fn count(&self, is_found: bool) {
        if is_found { &self.found } else { &self.not_found }.fetch_add(1, Relaxed);
    }

    pub fn results(&self) -> [(&'static str, u64); 2] {
        [("found", self.found.load(Relaxed)), ("not-found", self.not_found.load(Relaxed))]
    }
}

#[derive(Debug, Default)]
pub struct Meters {
    pub e2: Meter,
    pub mlp: Meter,
    pub serial: Meter,
}

impl Meters {
    pub fn by_protocol(&self) -> [(&'static str, &Meter); 3] {
        [("e2", &self.e2), ("mlp", &self.mlp), ("serial", &self.serial)]
    }
}
