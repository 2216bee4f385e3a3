//! What outlasts the process: a SQLite file, and the database that a mated pair shares.
//!
//! No call waits for either. The rules that keep stale copies harmless are in `vpc::durable`.

mod file;
mod pair;
mod queue;
pub mod read;
#[cfg(test)]
mod tests;
mod writer;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use jiff::Timestamp;
use tokio::task::JoinSet;

use self::queue::Queue;
use self::writer::Writer;
use crate::config::Config;
use crate::vpc::{Snapshot, Vpc};

/// The VPC with its stores. Dropping it writes what is still waiting.
pub struct Store {
    pub vpc: Arc<Vpc>,
    pub handle: Handle,
    _writer: Option<Writer>,
}

/// Appends to the store and tells how it is.
#[derive(Clone, Debug, Default)]
pub struct Handle {
    queue: Option<Arc<Queue>>,
    health: Arc<Health>,
}

#[derive(Debug, Default)]
pub struct Health {
    /// The state folder cannot be written.
    pub disk_failed: AtomicBool,
    /// The pair's database cannot be reached.
    pub database_failed: AtomicBool,
    /// The mate no longer vouches for its keys.
    pub mate_silent: AtomicBool,
    /// Audit and call records that found the queue full.
    pub dropped: AtomicU64,
}

impl Store {
    /// Fails only if another daemon has the folder, or no thread can be started.
    pub fn open(config: &Config, tasks: &mut JoinSet<()>) -> io::Result<Self> {
        let node = config.pair.as_ref().map(|pair| pair.node);
        let vpc = Arc::new(Vpc::for_node(&config.vpc, &config.pools, node));
        let health = Arc::<Health>::default();
        let start = |dir: &PathBuf| Writer::start(dir, config.store.retention, &vpc, &health);
        let writer = config.store.dir.as_ref().map(start).transpose()?;
        if writer.is_none() {
            tracing::warn!("keys are kept in memory only; give --state-dir to survive a restart");
            if node.is_some() {
                // The mate may still answer for callers whom this node has forgotten.
                vpc.restore(Instant::now(), Snapshot::default(), false, epoch());
            }
        }
        if let Some(settings) = &config.pair {
            tasks.spawn(pair::run(
                settings.database.clone(),
                settings.node,
                vpc.clone(),
                health.clone(),
            ));
        }
        let handle = Handle { queue: writer.as_ref().map(Writer::queue), health };
        Ok(Self { vpc, handle, _writer: writer })
    }
}

impl Handle {
    /// Queues a call detail record, without waiting.
    pub fn append_call(&self, began: Timestamp, json: String) {
        if let Some(queue) = &self.queue {
            queue.push_call(began, json);
        }
    }

    pub fn health(&self) -> &Health {
        &self.health
    }
}

/// Sets a flag, and says whether that changed it.
fn flip(flag: &AtomicBool, value: bool) -> bool {
    flag.swap(value, Relaxed) != value
}

/// Keeps this run's leases apart from those of runs that left no trace.
fn epoch() -> u64 {
    Timestamp::now().as_microsecond().try_into().unwrap_or(0)
}
