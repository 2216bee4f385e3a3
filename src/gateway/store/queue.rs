//! The audit and call records that wait for the disk.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread::Thread;

use jiff::Timestamp;
use tracing::warn;

use super::Health;
use crate::base::lock;
use crate::vpc::{Access, Observer};

/// Of each kind, so that a flood of queries cannot crowd out a call's record.
const MAX_QUEUED: usize = 10_000;

#[derive(Debug, Default)]
pub struct Entries {
    pub reads: Vec<(Timestamp, Access)>,
    /// When each began, and its JSON.
    pub calls: Vec<(Timestamp, String)>,
}

#[derive(Debug)]
pub struct Queue {
    pub entries: Arc<Mutex<Entries>>,
    pub thread: Thread,
    pub health: Arc<Health>,
}

impl Queue {
    pub fn push_call(&self, began: Timestamp, json: String) {
        self.push("call", |entries| &mut entries.calls, (began, json));
    }

    fn push<T>(&self, kind: &str, list: fn(&mut Entries) -> &mut Vec<T>, entry: T) {
        let mut entries = lock(&self.entries);
        let list = list(&mut entries);
        if list.len() < MAX_QUEUED {
            list.push(entry);
        } else if self.health.dropped.fetch_add(1, Relaxed).is_multiple_of(MAX_QUEUED as u64) {
            warn!("the store is behind; {kind} records are being dropped");
        }
        drop(entries);
        self.thread.unpark();
    }
}

impl Observer for Queue {
    fn changed(&self) {
        self.thread.unpark();
    }

    fn read(&self, access: &Access) {
        self.push("audit", |entries| &mut entries.reads, (Timestamp::now(), access.clone()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_queries_leaves_room_for_a_call() {
        let queue = Queue {
            entries: Arc::default(),
            thread: std::thread::current(),
            health: Arc::default(),
        };
        let key = "3125110000".parse().unwrap();
        let access = Access { key, peer: "127.0.0.1".into(), protocol: "e2", found: true };
        (0..MAX_QUEUED + 5).for_each(|_| queue.read(&access));
        queue.push_call(Timestamp::UNIX_EPOCH, "{}".into());
        assert_eq!(
            (queue.entries.lock().unwrap().calls.len(), queue.health.dropped.load(Relaxed)),
            (1, 5)
        );
    }
}
