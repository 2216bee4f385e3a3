//! Asks about the calls in progress, again and again, and checks whose number comes back.

use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::{interval, sleep};

use super::Plan;
use super::figures::{Answers, Latencies};
use crate::base::{Key, Number, lock};
use crate::bench::ali::Vpc;
use crate::bench::ali::link::Link;
use crate::bench::router::Arrival;
use crate::config::Config;
use crate::trunk::Seizure;

/// For each protocol. A link has one query outstanding.
const LINKS: u32 = 8;
/// Before trying again, when there is no call to ask about or a link has failed.
const PAUSE: Duration = Duration::from_millis(20);

/// What a trunk said: the key, and the callback number if that came too.
type Delivered = Option<(Key, Option<Number>)>;

/// The calls that the router has.
#[derive(Clone, Default)]
pub struct Live(Arc<Mutex<BTreeMap<Seizure, Delivered>>>);

impl Live {
    pub fn insert(&self, Arrival { seizure, setup, key, .. }: &Arrival) {
        let callback = setup.reference.and(setup.calling);
        lock(&self.0).insert(*seizure, key.map(|key| (key, callback)));
    }

    pub fn remove(&self, seizure: Seizure) {
        lock(&self.0).remove(&seizure);
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.0).is_empty()
    }

    /// Goes round the calls that have a key.
    fn after(&self, last: Option<Seizure>) -> Option<(Seizure, Key, Option<Number>)> {
        let calls = lock(&self.0);
        let later = calls.range((last.map_or(Unbounded, Excluded), Unbounded));
        later.chain(calls.iter()).find_map(|(&seizure, delivered)| {
            delivered.map(|(key, callback)| (seizure, key, callback))
        })
    }
}

#[derive(Default)]
struct Tally {
    answers: Answers,
    times: Latencies,
    /// From the first answer to the latest.
    period: Option<(Instant, Instant)>,
}

impl Tally {
    fn count(&mut self, asked: Instant, answered: Option<Number>, expected: Option<Number>) {
        let now = Instant::now();
        self.times.add(now - asked);
        self.period.get_or_insert((asked, now)).1 = now;
        match (answered, expected) {
            (None, _) => self.answers.missing += 1,
            (Some(answered), Some(expected)) if answered != expected => self.answers.wrong += 1,
            _ => self.answers.right += 1,
        }
    }

    fn summary(self) -> Answers {
        let Answers { right, wrong, missing, .. } = self.answers;
        let rate = |(first, last): (Instant, Instant)| {
            (right + wrong + missing) as f64 / (last - first).as_secs_f64()
        };
        let per_second = self.period.map_or(0.0, rate);
        Answers { per_second, time: self.times.summary(), ..self.answers }
    }
}

type Shared = Arc<Mutex<Tally>>;

#[derive(Default)]
pub struct Queries {
    links: JoinSet<()>,
    is_over: Arc<AtomicBool>,
    e2: Option<Shared>,
    mlp: Option<Shared>,
}

impl Queries {
    pub fn start(gateway: &Config, plan: &Plan, live: &Live) -> io::Result<Self> {
        let lacks = |table| io::Error::other(format!("the configuration has no [{table}] to ask"));
        let mut queries = Self::default();
        if plan.e2_rate > 0 {
            let e2 = gateway.e2.as_ref().ok_or_else(|| lacks("e2"))?;
            let vpc = Vpc::E2(e2.listen, Arc::new(e2.table.clone()));
            queries.e2 = Some(queries.spawn(&vpc, plan.e2_rate, live));
        }
        if plan.mlp_rate > 0 {
            let mlp = gateway.mlp.as_ref().ok_or_else(|| lacks("mlp"))?;
            queries.mlp = Some(queries.spawn(&Vpc::Mlp(mlp.listen), plan.mlp_rate, live));
        }
        Ok(queries)
    }

    fn spawn(&mut self, vpc: &Vpc, rate: u32, live: &Live) -> Shared {
        let (tally, period) = (Shared::default(), Duration::from_secs(LINKS.into()) / rate);
        for _ in 0..LINKS {
            let link = Link::to(vpc.clone());
            self.links.spawn(ask(link, period, live.clone(), tally.clone(), self.is_over.clone()));
        }
        tally
    }

    /// What E2 and MLP said.
    pub async fn finish(mut self) -> (Option<Answers>, Option<Answers>) {
        self.is_over.store(true, Relaxed);
        while self.links.join_next().await.is_some() {}
        let summary = |tally: Shared| std::mem::take(&mut *lock(&tally)).summary();
        (self.e2.map(summary), self.mlp.map(summary))
    }
}

async fn ask(
    mut link: Link,
    period: Duration,
    live: Live,
    tally: Shared,
    is_over: Arc<AtomicBool>,
) {
    let (mut pace, mut last) = (interval(period), None);
    while !is_over.load(Relaxed) {
        pace.tick().await;
        if let Some((seizure, key, callback)) = live.after(last) {
            let asked = Instant::now();
            last = Some(seizure);
            match link.ask(key).await {
                // Once a call has ended, its key may be somebody else's.
                Ok(_) if !lock(&live.0).contains_key(&seizure) => continue,
                Ok(answer) => {
                    lock(&tally).count(asked, answer.callback, callback);
                    continue;
                }
                Err(_) => lock(&tally).answers.failed += 1,
            }
        }
        sleep(PAUSE).await;
        pace.reset();
    }
}
