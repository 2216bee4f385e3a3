//! POSTs notices of alarms, in order and without holding anything up.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::mpsc::{self, Receiver, Sender};
use tokio::task::JoinSet;
use tracing::warn;

use crate::config::Config;
use crate::console::alarms::{Event, Notice};
use crate::gateway::control::Control;
use crate::io::http::{Client, Method};
use crate::io::tls::Tls;

const MAX_NOTICES: usize = 1024;
const TIMEOUT: Duration = Duration::from_secs(5);
/// The pause before each attempt, in seconds.
const PAUSES: [u64; 6] = [0, 1, 2, 4, 8, 16];

#[derive(Default)]
struct Totals {
    sent: AtomicU64,
    dropped: AtomicU64,
}

pub struct Webhook {
    queue: Sender<Notice>,
    totals: Arc<Totals>,
}

impl Webhook {
    pub fn spawn(control: Control, tasks: &mut JoinSet<()>) -> Self {
        let (queue, notices) = mpsc::channel(MAX_NOTICES);
        let totals = Arc::<Totals>::default();
        tasks.spawn(deliver(control, notices, totals.clone()));
        Self { queue, totals }
    }

    pub fn send(&self, notice: Notice) {
        // A flood of failed calls must leave room for the alarms that explain it.
        let is_crowding =
            notice.event == Event::Repeated && self.queue.capacity() < MAX_NOTICES / 2;
        if is_crowding || self.queue.try_send(notice).is_err() {
            self.totals.dropped.fetch_add(1, Relaxed);
        }
    }

    pub fn totals(&self) -> [(&'static str, u64); 2] {
        let Totals { sent, dropped } = &*self.totals;
        [("webhook_sent", sent.load(Relaxed)), ("webhook_dropped", dropped.load(Relaxed))]
    }
}

async fn deliver(control: Control, mut notices: Receiver<Notice>, totals: Arc<Totals>) {
    'notices: while let Some(notice) = notices.recv().await {
        for pause in PAUSES {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            // Read at each attempt, so that a reload can mend a wrong address.
            let config = control.config();
            let Some(url) = &config.alarms.webhook else { continue 'notices };
            match post(&config, &url.0, &notice).await {
                Ok(()) => {
                    totals.sent.fetch_add(1, Relaxed);
                    continue 'notices;
                }
                Err(error) => warn!(%error, alarm = notice.alarm.name, "the webhook failed"),
            }
        }
        totals.dropped.fetch_add(1, Relaxed);
    }
}

async fn post(
    config: &Config,
    url: &url::Url,
    notice: &Notice,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let tls = config.alarms.tls.as_ref().map(Tls::load).transpose()?;
    let client = Client::new(config.network.allow.clone(), tls)
        .with_credentials(config.alarms.credentials.clone());
    let body = serde_json::to_vec(notice)?;
    let status =
        client.request(Method::POST, url, "application/json", body, TIMEOUT).await?.status();
    if status.is_success() { Ok(()) } else { Err(format!("it answered {status}").into()) }
}
