//! Trades loans with the mate through PostgreSQL.
//!
//! Each node writes only its own rows, with the time until which it vouches for them. All times
//! are on the database's clock, so the nodes' clocks need not agree.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tokio_postgres::{AsyncMessage, Client, NoTls};
use tracing::{error, info, warn};

use super::{Health, flip};
use crate::config::store::Database;
use crate::vpc::{Loan, Node, Observer, Snapshot, Vpc, Written};

/// The least time between two exchanges.
const PACE: Duration = Duration::from_millis(20);
/// The most, and the time between attempts to connect.
const POLL: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(5);

const SETUP: &str = "
    SET statement_timeout = '5s';
    SET idle_in_transaction_session_timeout = '5s';
    SELECT pg_advisory_xact_lock(911);
    CREATE TABLE IF NOT EXISTS esgw_nodes_v1(node int PRIMARY KEY, vouched timestamptz NOT NULL);
    CREATE TABLE IF NOT EXISTS esgw_loans_v1(
        node int, id bigint, until timestamptz NOT NULL, json text NOT NULL, PRIMARY KEY (node, id));
    LISTEN esgw;";
const PUT: &str = "
    INSERT INTO esgw_loans_v1
    SELECT $1::int, id, now() + millis * interval '1 ms', json
    FROM unnest($2::bigint[], $3::bigint[], $4::text[]) AS new(id, millis, json)
    ON CONFLICT (node, id) DO UPDATE SET until = excluded.until, json = excluded.json";
const VOUCH: &str = "
    INSERT INTO esgw_nodes_v1 VALUES ($1, now() + $2::float8 * interval '1 s')
    ON CONFLICT (node) DO UPDATE SET vouched = excluded.vouched";
/// A mate that is alive and has no loans gives one row without JSON.
const FETCH: &str = "
    SELECT json, floor(1000 * extract(epoch FROM least(until, vouched) - clock_timestamp()))::bigint
    FROM esgw_nodes_v1 LEFT JOIN esgw_loans_v1 USING (node)
    WHERE node <> $1 AND vouched > now() LIMIT 200000";

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("no answer in {PATIENCE:?}")]
    Timeout(#[from] tokio::time::error::Elapsed),
    #[error("the connection closed")]
    Closed,
    #[error("{0}: {cause}", cause = std::error::Error::source(.0).map(ToString::to_string).unwrap_or_default())]
    Postgres(#[from] tokio_postgres::Error),
}

#[derive(Debug, Default)]
struct Bell(Notify);

impl Observer for Bell {
    fn changed(&self) {
        self.0.notify_one();
    }
}

struct Pair {
    node: i32,
    vpc: Arc<Vpc>,
    health: Arc<Health>,
    bell: Arc<Bell>,
}

pub async fn run(database: Database, node: Node, vpc: Arc<Vpc>, health: Arc<Health>) {
    let pair = Pair { node: node.number().into(), vpc, health, bell: Arc::default() };
    pair.vpc.observe(pair.bell.clone());
    loop {
        let Err(error) = pair.session(&database).await;
        if flip(&pair.health.database_failed, true) {
            error!("the pair's database has failed, and calls go on: {error}");
        }
        sleep(POLL).await;
    }
}

impl Pair {
    async fn session(&self, database: &Database) -> Result<std::convert::Infallible, Error> {
        let (mut client, mut connection) = timeout(PATIENCE, database.0.connect(NoTls)).await??;
        let listen = async {
            while let Some(message) = poll_fn(|context| connection.poll_message(context)).await {
                if let AsyncMessage::Notification(notice) = message?
                    && notice.payload() != self.node.to_string()
                {
                    self.bell.changed();
                }
            }
            Err(Error::Closed)
        };
        let exchange = async {
            timeout(PATIENCE, client.batch_execute(SETUP)).await??;
            let mut written = None;
            loop {
                let is_first = written.is_none();
                timeout(PATIENCE, self.publish(&mut client, &mut written)).await??;
                timeout(PATIENCE, self.fetch(&client)).await??;
                if flip(&self.health.database_failed, false) || is_first {
                    info!("in step with the pair's database");
                }
                sleep(PACE).await;
                timeout(POLL, self.bell.0.notified()).await.ok();
            }
        };
        tokio::select! {
            failure = listen => failure,
            failure = exchange => failure,
        }
    }

    async fn publish(
        &self,
        client: &mut Client,
        written: &mut Option<Written>,
    ) -> Result<(), Error> {
        // The database's `now()` is the start of the transaction. Reading the ledger after that
        // makes every time in it early rather than late.
        let batch = client.transaction().await?;
        let (now, utc) = (Instant::now(), Timestamp::now());
        let (loans, sure_for) = self.vpc.vouch(now);
        let is_first = written.is_none();
        let (changed, ended) = written
            .get_or_insert_default()
            .advance(now, &Snapshot { loans, ..Snapshot::default() });
        if is_first || !changed.is_empty() || !ended.is_empty() {
            let ended: Vec<_> = ended.iter().map(|lease| lease.serial()).collect();
            let delete = "DELETE FROM esgw_loans_v1 WHERE node = $1 AND ($2 OR id = ANY($3))";
            batch.execute(delete, &[&self.node, &is_first, &ended]).await?;
            let row =
                |loan: &Loan| (loan.lease.serial(), loan.millis_left(now), loan.to_json(now, utc));
            let (ids, millis, json): (Vec<_>, Vec<_>, Vec<_>) = changed.iter().map(row).collect();
            batch.execute(PUT, &[&self.node, &ids, &millis, &json]).await?;
            batch.execute("SELECT pg_notify('esgw', $1)", &[&self.node.to_string()]).await?;
        }
        batch.execute(VOUCH, &[&self.node, &sure_for.as_secs_f64()]).await?;
        Ok(batch.commit().await?)
    }

    async fn fetch(&self, client: &Client) -> Result<(), Error> {
        // Counting from before the question errs on the early side too.
        let (asked, utc) = (Instant::now(), Timestamp::now());
        let rows = client.query(FETCH, &[&self.node]).await?;
        match (flip(&self.health.mate_silent, rows.is_empty()), rows.is_empty()) {
            (true, true) => warn!("the mate is silent; its keys do not answer here"),
            (true, false) => info!("the mate is heard"),
            _ => {}
        }
        let loan = |row: &tokio_postgres::Row| {
            Loan::from_json(asked, utc, row.try_get(0).ok()?, row.try_get(1).ok()?)
        };
        self.vpc.set_replica(rows.iter().filter_map(loan).collect());
        Ok(())
    }
}
