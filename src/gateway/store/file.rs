//! The state folder and its SQLite file.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rusqlite::{Connection, ErrorCode, Params};

use super::queue::Entries;
use crate::base::Key;
use crate::vpc::{Loan, Snapshot, Written};

pub const DATABASE: &str = "esgw.db";
/// Exists while no write has been lost. Removing a file works even on a full disk.
pub const MARKER: &str = "current";

const VERSION: i64 = 1;
const SCHEMA: &str = "
    BEGIN;
    CREATE TABLE leases(
        id INTEGER PRIMARY KEY, key TEXT NOT NULL, began_ms INTEGER NOT NULL, ended_ms INTEGER,
        left_ms INTEGER NOT NULL, json TEXT NOT NULL);
    CREATE INDEX leases_by_end ON leases(ended_ms);
    CREATE TABLE returns(key TEXT PRIMARY KEY, rank INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE audit(
        id INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, key TEXT NOT NULL, peer TEXT NOT NULL,
        protocol TEXT NOT NULL, found INTEGER NOT NULL);
    CREATE INDEX audit_by_time ON audit(at_ms);
    CREATE TABLE calls(id INTEGER PRIMARY KEY, began_ms INTEGER NOT NULL, json TEXT NOT NULL);
    CREATE INDEX calls_by_time ON calls(began_ms);
    PRAGMA user_version = 1;
    COMMIT;";
const PUT_LEASE: &str = "
    INSERT INTO leases VALUES (?1, ?2, ?3, NULL, ?4, ?5)
    ON CONFLICT DO UPDATE SET key = ?2, ended_ms = NULL, left_ms = ?4, json = ?5";
const END_LEASE: &str = "UPDATE leases SET ended_ms = ?1 WHERE id = ?2";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("another esgw is using it; give each daemon its own state folder")]
    Busy,
    #[error("it has schema version {0}, which is newer than this esgw; upgrade, or move it away")]
    Newer(i64),
    #[error("it holds a record that cannot be read")]
    Garbled,
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
}

impl Error {
    pub fn is_corruption(&self) -> bool {
        let Self::Sqlite(error) = self else { return matches!(self, Self::Garbled) };
        matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
        )
    }
}

/// The schema's version, if this program knows it.
pub fn version(connection: &Connection) -> Result<i64, Error> {
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        known @ ..=VERSION => Ok(known),
        newer => Err(Error::Newer(newer)),
    }
}

/// A state folder that no other daemon has.
pub struct Folder {
    path: PathBuf,
    lock: File,
}

impl Folder {
    pub fn claim(path: &Path) -> Result<Self, Error> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let lock = File::open(path)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), lock }),
            Err(TryLockError::WouldBlock) => Err(Error::Busy),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.path.join(name).exists()
    }

    /// Says whether a restart may believe the file.
    pub fn mark(&self, is_current: bool) -> io::Result<()> {
        match (self.path.join(MARKER).try_exists()?, is_current) {
            (false, true) => self.touch(MARKER)?,
            (true, false) => fs::remove_file(self.path.join(MARKER))?,
            _ => return Ok(()),
        }
        self.lock.sync_all()
    }

    /// Moves a corrupt file out of the way, in place of any earlier one.
    pub fn set_aside(&self) -> io::Result<()> {
        for suffix in ["-wal", "-shm", ""] {
            let from = self.path.join(format!("{DATABASE}{suffix}"));
            if from.exists() {
                fs::rename(from, self.path.join(format!("{DATABASE}.corrupt{suffix}")))?;
            }
        }
        Ok(())
    }

    pub fn open(&self) -> Result<Database, Error> {
        // SQLite gives its journals the mode of the main file.
        if !self.has(DATABASE) {
            self.touch(DATABASE)?;
        }
        let connection = Connection::open(self.path.join(DATABASE))?;
        connection.busy_timeout(Duration::from_secs(1))?;
        let version = version(&connection)?;
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;",
        )?;
        if version < VERSION {
            connection.execute_batch(SCHEMA)?;
        }
        Ok(Database { connection, written: None })
    }

    fn touch(&self, name: &str) -> io::Result<()> {
        OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(self.path.join(name))
            .map(drop)
    }
}

/// After an error it is of no more use: open another.
pub struct Database {
    connection: Connection,
    written: Option<Written>,
}

impl Database {
    pub fn load(&self, now: Instant) -> Result<Snapshot, Error> {
        let (mut saved, utc) = (Snapshot::default(), Timestamp::now());
        let mut loans =
            self.connection.prepare("SELECT json, left_ms FROM leases WHERE ended_ms IS NULL")?;
        for row in loans.query_map([], |row| <(String, i64)>::try_from(row))? {
            let (json, left) = row?;
            saved.loans.push(Loan::from_json(now, utc, &json, left).ok_or(Error::Garbled)?);
        }
        let mut returns = self.connection.prepare("SELECT key, rank FROM returns")?;
        for row in returns.query_map([], |row| <(String, i64)>::try_from(row))? {
            let (key, rank) = row?;
            let key: Key = key.parse().map_err(|_| Error::Garbled)?;
            saved.returned.push((key, rank.cast_unsigned()));
        }
        Ok(saved)
    }

    /// Whether the next snapshot must be whole.
    pub fn is_fresh(&self) -> bool {
        self.written.is_none()
    }

    pub fn write(
        &mut self,
        now: Instant,
        state: &Snapshot,
        entries: &Entries,
    ) -> Result<(), Error> {
        let (utc, is_fresh) = (Timestamp::now(), self.is_fresh());
        let millis = utc.as_millisecond();
        let (changed, ended) = self.written.get_or_insert_default().advance(now, state);
        let batch = self.connection.transaction()?;
        if is_fresh {
            batch.execute("UPDATE leases SET ended_ms = ?1 WHERE ended_ms IS NULL", [millis])?;
        }
        execute_each(&batch, END_LEASE, ended.iter().map(|lease| (millis, lease.serial())))?;
        let loans = changed.iter().map(|loan| {
            let (lease, json) = (loan.lease, loan.to_json(now, utc));
            (lease.serial(), lease.key.to_string(), millis, loan.millis_left(now), json)
        });
        execute_each(&batch, PUT_LEASE, loans)?;
        let returned =
            state.returned.iter().map(|(key, rank)| (key.to_string(), rank.cast_signed()));
        execute_each(&batch, "REPLACE INTO returns VALUES (?1, ?2)", returned)?;
        let reads = entries.reads.iter().map(|(at, read)| {
            (at.as_millisecond(), read.key.to_string(), &read.peer, read.protocol, read.found)
        });
        execute_each(&batch, "INSERT INTO audit VALUES (NULL, ?1, ?2, ?3, ?4, ?5)", reads)?;
        let calls = entries.calls.iter().map(|(began, json)| (began.as_millisecond(), json));
        execute_each(&batch, "INSERT INTO calls VALUES (NULL, ?1, ?2)", calls)?;
        Ok(batch.commit()?)
    }

    /// Deletes some of the history from before `limit`: little, so that keys are not kept waiting.
    pub fn prune(&self, limit: Timestamp) -> Result<(), Error> {
        for (table, time) in [("leases", "ended_ms"), ("audit", "at_ms"), ("calls", "began_ms")] {
            let old = format!("SELECT id FROM {table} WHERE {time} < ?1 LIMIT 2000");
            let sql = format!("DELETE FROM {table} WHERE id IN ({old})");
            self.connection.prepare(&sql)?.execute([limit.as_millisecond()])?;
        }
        Ok(())
    }
}

/// Compiles the statement once, and only if there are rows for it.
fn execute_each(
    connection: &Connection,
    sql: &str,
    mut rows: impl ExactSizeIterator<Item = impl Params>,
) -> rusqlite::Result<()> {
    if rows.len() == 0 {
        return Ok(());
    }
    let mut statement = connection.prepare(sql)?;
    rows.try_for_each(|row| statement.execute(row).map(drop))
}
