//! Reads a state folder's history, whether or not its daemon is running.

use std::path::Path;

use jiff::Timestamp;
use rusqlite::{Connection, OpenFlags, Row};
use serde::Serialize;
use serde_json::Value;

pub use super::file::Error;
use super::file::{DATABASE, version};

/// One loan of a key.
#[derive(Debug, Serialize)]
pub struct KeyUse {
    pub key: String,
    pub began: Timestamp,
    /// When the key was free again.
    pub ended: Option<Timestamp>,
    pub caller: Value,
}

/// One query about a key.
#[derive(Debug, Serialize)]
pub struct Reading {
    pub time: Timestamp,
    pub key: String,
    pub peer: String,
    pub protocol: String,
    pub found: bool,
}

pub fn keys(dir: &Path) -> Result<impl Iterator<Item = Result<KeyUse, Error>> + use<>, Error> {
    let select = "SELECT id, key, began_ms, ended_ms, json -> '$.record.caller' AS caller
                  FROM leases WHERE caller IS NOT NULL";
    rows(dir, select.into(), |row| {
        Ok(KeyUse {
            key: row.get(1)?,
            began: time(row.get(2)?),
            ended: row.get::<_, Option<i64>>(3)?.map(time),
            caller: row.get::<_, String>(4)?.parse().unwrap_or_default(),
        })
    })
}

pub fn audit(dir: &Path) -> Result<impl Iterator<Item = Result<Reading, Error>> + use<>, Error> {
    rows(dir, "SELECT id, at_ms, key, peer, protocol, found FROM audit WHERE true".into(), |row| {
        let (_, at, key, peer, protocol, found): (i64, _, _, _, _, _) = row.try_into()?;
        Ok(Reading { time: time(at), key, peer, protocol, found })
    })
}

/// The JSON of the calls that began from `from` and before `to`, in the order of writing.
pub fn calls(
    dir: &Path,
    from: Timestamp,
    to: Timestamp,
) -> Result<impl Iterator<Item = Result<String, Error>> + use<>, Error> {
    let (from, to) = (from.as_millisecond(), to.as_millisecond());
    let select = format!("SELECT id, json FROM calls WHERE began_ms >= {from} AND began_ms < {to}");
    rows(dir, select, |row| row.get(1))
}

fn time(millis: i64) -> Timestamp {
    Timestamp::from_millisecond(millis).unwrap_or_default()
}

/// Reads a page at a time, so that a slow reader never keeps the daemon's journal from shrinking.
fn rows<T>(
    dir: &Path,
    select: String,
    read: fn(&Row<'_>) -> rusqlite::Result<T>,
) -> Result<impl Iterator<Item = Result<T, Error>> + use<T>, Error> {
    let file = Connection::open_with_flags(dir.join(DATABASE), OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    version(&file)?;
    let select = format!("{select} AND id > ?1 ORDER BY id LIMIT 1000");
    let page = move |after: i64| -> rusqlite::Result<Vec<(i64, T)>> {
        let mut statement = file.prepare(&select)?;
        statement.query_map([after], |row| Ok((row.get(0)?, read(row)?)))?.collect()
    };
    let mut after = Some(i64::MIN);
    let pages = std::iter::from_fn(move || {
        Some(match page(after.take()?) {
            Ok(page) => {
                after = page.last().map(|&(id, _)| id);
                page.into_iter().map(|(_, row)| Ok(row)).collect()
            }
            Err(error) => vec![Err(error.into())],
        })
    });
    Ok(pages.flatten())
}
