//! Watches the gateway: keeps its alarms and totals, and tells the log and the webhook.

mod webhook;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::broadcast::{Receiver, error::RecvError};
use tokio::task::JoinSet;
use tracing::{error, info, warn};

use self::webhook::Webhook;
use super::ali::{METERS, now};
use super::control::Control;
use crate::base::lock;
use crate::call::Record;
use crate::console::alarms::{Alarm, Alarms, Event, Notice, Severity};
use crate::console::metrics::{Calls, Page};

const PERIOD: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Monitor(Arc<Shared>);

struct Shared {
    control: Control,
    alarms: Mutex<Alarms>,
    calls: Mutex<Calls>,
    /// Calls that finished faster than they could be counted.
    missed: AtomicU64,
    webhook: Webhook,
}

impl Monitor {
    pub fn spawn(control: Control, tasks: &mut JoinSet<()>) -> Self {
        let finished = control.finished();
        let shared = Arc::new(Shared {
            webhook: Webhook::spawn(control.clone(), tasks),
            control,
            alarms: Mutex::new(Alarms::new(Instant::now())),
            calls: Mutex::default(),
            missed: AtomicU64::new(0),
        });
        tasks.spawn(shared.clone().watch_status());
        tasks.spawn(shared.clone().watch_calls(finished));
        Self(shared)
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        lock(&self.0.alarms).raised()
    }

    pub async fn metrics(&self) -> String {
        let status = self.0.control.status().await;
        let mut page = Page::default();
        page.status(status.as_ref());
        page.alarms(&self.alarms());
        page.calls(&lock(&self.0.calls));
        page.ali(&METERS);
        page.totals([
            ("log_dropped_lines", crate::io::log::dropped()),
            ("monitor_missed_calls", self.0.missed.load(Relaxed)),
        ]);
        page.totals(self.0.webhook.totals());
        page.finish()
    }
}

impl Shared {
    async fn watch_status(self: Arc<Self>) {
        loop {
            tokio::time::sleep(PERIOD).await;
            let (status, config) = (self.control.status().await, self.control.config());
            self.update(|alarms| match &status {
                Some(status) => alarms.handle_status(now(), &config.alarms, &config.routes, status),
                None => alarms.handle_silence(now(), &config.alarms),
            });
        }
    }

    async fn watch_calls(self: Arc<Self>, mut finished: Receiver<Arc<Record>>) {
        loop {
            match finished.recv().await {
                Ok(record) => {
                    lock(&self.calls).count(&record);
                    let config = self.control.config();
                    self.update(|alarms| alarms.handle_record(now(), &config.alarms, &record));
                }
                Err(RecvError::Lagged(missed)) => _ = self.missed.fetch_add(missed, Relaxed),
                Err(RecvError::Closed) => return,
            }
        }
    }

    /// Notices go out under the lock, which keeps them in order.
    fn update(&self, input: impl FnOnce(&mut Alarms)) {
        let mut alarms = lock(&self.alarms);
        input(&mut alarms);
        while let Some(notice) = alarms.poll_notice() {
            log(&notice);
            self.webhook.send(notice);
        }
    }
}

fn log(notice: &Notice) {
    let Alarm { name: alarm, subject, severity: level, text, .. } = &notice.alarm;
    let severity = level.name();
    match (notice.event, level) {
        (Event::Raised, Severity::Critical) => {
            error!(alarm, subject, severity, text, "alarm raised")
        }
        (Event::Raised, _) => warn!(alarm, subject, severity, text, "alarm raised"),
        (Event::Cleared, _) => info!(alarm, subject, severity, "alarm cleared"),
        // Call control logs each failed call.
        (Event::Repeated, _) => {}
    }
}
