//! The operator's way into the running gateway.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde::Serialize;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::time::{timeout, timeout_at};
use tracing::info;

use super::reload::Reloader;
use super::signalling::{Job, Signalling};
use super::store;
use crate::base::{Slot, lock};
use crate::call::Record;
use crate::config::Config;
use crate::console::Status;
use crate::io::capture::Tap;
use crate::io::lines::Lines;
use crate::trunk::{Order, Trunks};
use crate::vpc::Vpc;

const PATIENCE: Duration = Duration::from_secs(2);
/// Long enough for an unanswered validation and a continuity check.
const TEST_PATIENCE: Duration = Duration::from_secs(15);
const RECENT: usize = 200;

/// Where finished calls go.
#[derive(Clone)]
pub struct Archive {
    recent: Arc<Mutex<VecDeque<Arc<Record>>>>,
    finished: broadcast::Sender<Arc<Record>>,
    store: store::Handle,
}

impl Archive {
    pub fn new(store: store::Handle) -> Self {
        Self { recent: Arc::default(), finished: broadcast::channel(4096).0, store }
    }

    pub fn add(&self, record: Record) {
        if let Ok(json) = serde_json::to_string(&record) {
            self.store.append_call(record.began, json);
        }
        let record = Arc::new(record);
        let mut recent = lock(&self.recent);
        recent.truncate(RECENT - 1);
        recent.push_front(record.clone());
        let _ = self.finished.send(record);
    }

    fn recent(&self) -> Vec<Arc<Record>> {
        lock(&self.recent).iter().cloned().collect()
    }
}

#[derive(Debug, Serialize)]
pub struct Outcome {
    pub circuit: Slot,
    pub ok: bool,
    pub text: String,
}

#[derive(Clone)]
pub struct Control {
    pub vpc: Arc<Vpc>,
    pub tap: Tap,
    pub(super) jobs: mpsc::Sender<Job>,
    pub(super) archive: Archive,
    pub(super) reloader: Arc<Reloader>,
    pub(super) started: Instant,
}

impl Control {
    /// The configuration in force.
    pub fn config(&self) -> Arc<Config> {
        self.reloader.current()
    }

    pub fn finished(&self) -> broadcast::Receiver<Arc<Record>> {
        self.archive.finished.subscribe()
    }

    /// `None` if signalling does not answer.
    pub async fn status(&self) -> Option<Status> {
        let config = self.config();
        let mut status = self
            .with(move |signalling| {
                signalling.note_queries();
                signalling.status(&config)
            })
            .await?;
        let health = self.archive.store.health();
        status.store.disk_failed = health.disk_failed.load(Relaxed);
        status.store.database_failed = health.database_failed.load(Relaxed);
        status.store.mate_silent = health.mate_silent.load(Relaxed);
        status.counters.extend([
            ("store_dropped", health.dropped.load(Relaxed)),
            ("tcp_refused", self.reloader.refusals()),
        ]);
        Some(Status {
            uptime_s: self.started.elapsed().as_secs(),
            last_reload_error: self.reloader.last_error(),
            ..status
        })
    }

    /// The calls in progress and then the recent ones, newest first, without their steps.
    pub async fn calls(&self) -> Vec<Record> {
        let mut calls = self.open_records(|_| true).await;
        calls.extend(self.archive.recent().iter().map(|record| Record::clone(record)));
        calls.iter_mut().for_each(|record| record.steps = Vec::new());
        calls
    }

    pub async fn call(&self, id: u64) -> Option<Record> {
        let open = self.open_records(move |record| record.id == id).await.pop();
        open.or_else(|| {
            self.archive
                .recent()
                .iter()
                .find(|record| record.id == id)
                .map(|record| Record::clone(record))
        })
    }

    /// `target` is a trunk group, `span N`, or one `span/timeslot`.
    pub async fn maintain(&self, target: &str, order: Order) -> Result<Vec<Outcome>, String> {
        info!(target, ?order, "operator's order");
        let (name, (results, mut tested)) = (target.to_owned(), mpsc::unbounded_channel());
        let slots = self.with(move |signalling| signalling.maintain(&name, order, results)).await;
        let slots = slots.ok_or("signalling does not answer")?;
        if slots.is_empty() {
            return Err(format!(
                "\"{target}\" is not a trunk group, a span such as \"span 1\", or a circuit such as \"1/3\""
            ));
        }
        let (mut verdicts, deadline) = (BTreeMap::new(), Instant::now() + TEST_PATIENCE);
        while order == Order::Test && verdicts.len() < slots.len() {
            let Ok(Some((slot, passed))) = timeout_at(deadline.into(), tested.recv()).await else {
                break;
            };
            verdicts.extend(slots.contains(&slot).then_some((slot, passed)));
        }
        let outcome = |circuit| {
            let (ok, text) = match (order, verdicts.get(&circuit)) {
                (Order::Test, Some(true)) => (true, "passed"),
                (Order::Test, Some(false)) => (false, "failed, or was not idle"),
                (Order::Test, None) => (false, "gave no result"),
                (Order::Block, _) => (true, "blocked"),
                (Order::Unblock, _) => (true, "unblocked"),
                (Order::Reset, _) => (true, "reset"),
                (Order::Drain, _) => (true, "takes no new calls"),
            };
            Outcome { circuit, ok, text: text.into() }
        };
        Ok(slots.into_iter().map(outcome).collect())
    }

    /// Returns the warnings, or why the last good configuration stays in force.
    pub async fn reload(&self) -> Result<Vec<String>, String> {
        self.reloader.reload(self).await
    }

    pub async fn with_lines<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Lines) -> T + Send + 'static,
    ) -> Option<T> {
        self.with(|signalling| action(&mut signalling.lines)).await
    }

    /// Runs on the signalling task, between two of its inputs.
    pub(super) async fn with<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Signalling) -> T + Send + 'static,
    ) -> Option<T> {
        timeout(PATIENCE, self.with_patience(action)).await.ok()?
    }

    /// Waits however long it takes, for an action whose outcome must be known.
    pub(super) async fn with_patience<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Signalling) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, result) = oneshot::channel();
        let job: Job = Box::new(|signalling| _ = reply.send(action(signalling)));
        self.jobs.send(job).await.ok()?;
        result.await.ok()
    }

    async fn open_records(&self, wanted: impl Fn(&Record) -> bool + Send + 'static) -> Vec<Record> {
        let snapshot = |signalling: &mut Signalling| {
            signalling.note_queries();
            signalling.switch.journal().snapshot(Instant::now(), Timestamp::now(), wanted)
        };
        self.with(snapshot).await.unwrap_or_default()
    }
}

/// The circuits that an operator means.
pub(super) fn circuits_named(trunks: &Trunks, target: &str) -> Vec<Slot> {
    let group = trunks.group_named(target);
    let is_meant =
        |slot: Slot| target == slot.to_string() || target == format!("span {}", slot.span);
    trunks
        .circuits()
        .filter(|circuit| Some(circuit.group) == group || is_meant(circuit.slot))
        .map(|circuit| circuit.slot)
        .collect()
}
