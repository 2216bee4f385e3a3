//! The thread that writes the state folder.
//!
//! Keys are not queued: the thread asks the ledger what has changed, so any number of changes to
//! one key coalesce.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tracing::{error, info, warn};

use super::file::{DATABASE, Database, Error, Folder, MARKER};
use super::queue::{Entries, Queue};
use super::{Health, epoch, flip};
use crate::base::lock;
use crate::vpc::{Snapshot, Vpc};

/// The least time between two writes.
const PACE: Duration = Duration::from_millis(5);
/// Between retries, and between prunings.
const TICK: Duration = Duration::from_secs(1);
/// How long stopping waits for the last write.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Writer {
    queue: Arc<Queue>,
    /// Takes the channel that the thread closes once it has finished.
    stop: mpsc::Sender<mpsc::Sender<()>>,
}

impl Writer {
    /// Restores the VPC before it returns.
    pub fn start(
        dir: &Path,
        retention: Duration,
        vpc: &Arc<Vpc>,
        health: &Arc<Health>,
    ) -> io::Result<Self> {
        let folder = match Folder::claim(dir) {
            Err(busy @ Error::Busy) => {
                return Err(io::Error::other(format!("{}: {busy}", dir.display())));
            }
            claimed => claimed.ok(),
        };
        let entries = Arc::<Mutex<Entries>>::default();
        let mut scribe = Scribe {
            dir: dir.into(),
            retention,
            vpc: vpc.clone(),
            health: health.clone(),
            folder,
            database: None,
            entries: entries.clone(),
            unwritten: None,
            next_pruning: Instant::now(),
        };
        scribe.restore();
        // The keys just withheld must be on disk before any other is lent.
        scribe.attempt();
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("store".into()).spawn(|| scribe.run(stopped))?;
        let thread = thread.thread().clone();
        let queue = Arc::new(Queue { entries, thread, health: health.clone() });
        vpc.observe(queue.clone());
        Ok(Self { queue, stop })
    }

    pub fn queue(&self) -> Arc<Queue> {
        self.queue.clone()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let (busy, finished) = mpsc::channel();
        self.stop.send(busy).ok();
        self.queue.thread.unpark();
        if finished.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            warn!("the last write to the store did not finish");
        }
    }
}

struct Scribe {
    dir: PathBuf,
    retention: Duration,
    vpc: Arc<Vpc>,
    health: Arc<Health>,
    folder: Option<Folder>,
    database: Option<Database>,
    entries: Arc<Mutex<Entries>>,
    /// Taken from the queue, and kept until a write succeeds.
    unwritten: Option<Entries>,
    next_pruning: Instant,
}

impl Scribe {
    fn restore(&mut self) {
        let Some(folder) = self.folder.as_ref().filter(|it| it.has(DATABASE) || it.has(MARKER))
        else {
            return self.vpc.begin(epoch());
        };
        let (now, is_current) = (Instant::now(), folder.has(DATABASE) && folder.has(MARKER));
        let (saved, is_current) = match folder.open().and_then(|database| database.load(now)) {
            Ok(saved) => (saved, is_current),
            Err(error) => {
                self.fail(&error);
                (Snapshot::default(), false)
            }
        };
        if is_current {
            info!(keys = saved.loans.len(), "keys restored");
        } else {
            warn!("the store missed some calls; every key is withheld for the hold-over");
        }
        self.vpc.restore(now, saved, is_current, epoch());
    }

    fn run(mut self, stop: Receiver<mpsc::Sender<()>>) {
        loop {
            let pause = if self.database.is_some() {
                // Waiting on the channel parks the thread too, and would use up a change's wake-up.
                thread::sleep(PACE);
                thread::park_timeout(TICK - PACE);
                Duration::ZERO
            } else {
                TICK
            };
            match stop.recv_timeout(pause) {
                Err(RecvTimeoutError::Timeout) => self.attempt(),
                _busy => {
                    // Twice, in case the first only writes what an earlier failure held back.
                    self.attempt();
                    self.attempt();
                    // The folder is free before anybody hears that the thread has finished.
                    return drop(self);
                }
            }
        }
    }

    fn attempt(&mut self) {
        match self.write() {
            Ok(()) if flip(&self.health.disk_failed, false) => info!("the store works again"),
            Ok(()) => {}
            Err(error) => self.fail(&error),
        }
    }

    fn write(&mut self) -> Result<(), Error> {
        let folder = match &mut self.folder {
            Some(folder) => folder,
            none => none.insert(Folder::claim(&self.dir)?),
        };
        if self.health.disk_failed.load(Relaxed) {
            // Each snapshot ties up keys, so none is taken for a folder that cannot untie them.
            folder.mark(false)?;
        }
        let database = match &mut self.database {
            Some(database) => database,
            none => none.insert(folder.open()?),
        };
        let entries =
            self.unwritten.get_or_insert_with(|| std::mem::take(&mut *lock(&self.entries)));
        let (now, is_fresh) = (Instant::now(), database.is_fresh());
        let snapshot = self.vpc.snapshot(now, is_fresh);
        database.write(now, &snapshot, entries)?;
        self.unwritten = None;
        self.vpc.saved(&snapshot);
        if is_fresh {
            folder.mark(true)?;
        }
        if now >= self.next_pruning {
            self.next_pruning = now + TICK;
            if !folder.has(DATABASE) {
                self.folder = None;
                return Err(io::Error::other("the file has been removed").into());
            }
            database
                .prune(Timestamp::now().checked_sub(self.retention).unwrap_or(Timestamp::MIN))?;
        }
        Ok(())
    }

    fn fail(&mut self, error: &Error) {
        if flip(&self.health.disk_failed, true) {
            error!(dir = %self.dir.display(), "the store has failed, and calls go on: {error}");
        }
        self.database = None;
        if let Some(folder) = self.folder.as_ref().filter(|folder| folder.mark(false).is_ok()) {
            self.vpc.saved(&Snapshot::default());
            if error.is_corruption() && folder.set_aside().is_ok() {
                warn!("the corrupt file is now {DATABASE}.corrupt");
            }
        }
    }
}
