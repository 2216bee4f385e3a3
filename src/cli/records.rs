//! `esgw records` and `esgw outage`, which read the state folder and need no daemon.

use std::path::PathBuf;

use humantime_serde::re::humantime;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::export::{self, Format};
use super::output::{self, Table, or_dash, plain, say, text};
use super::{Failure, STATE_DIR};
use crate::base::Key;
use crate::call::Record;
use crate::console::report::{Missed, Outage};
use crate::gateway::store::read;

#[derive(clap::Args)]
pub struct Period {
    /// The daemon's state folder
    #[arg(long, value_name = "DIR", default_value = STATE_DIR)]
    state_dir: PathBuf,
    /// From this time, such as 2026-03-01T14:00 (UTC unless it has an offset), or 2h for two hours ago
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Timestamp>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<Timestamp>,
    #[arg(long, value_enum, default_value = "table")]
    format: Style,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Style {
    Table,
    Csv,
    /// One object on each line
    Json,
}

#[derive(clap::Args)]
pub struct Search {
    #[command(flatten)]
    period: Period,
    /// Only callback numbers that end in these digits
    #[arg(long, value_name = "NUMBER", value_parser = digits)]
    callback: Option<String>,
    /// Only calls that had this key
    #[arg(long)]
    key: Option<Key>,
    /// Only calls on this route
    #[arg(long, value_name = "NAME")]
    route: Option<String>,
    /// Only calls that failed, were refused or were abandoned
    #[arg(long)]
    failed: bool,
}

const RECORD: &[&str] = &[
    "/id",
    "/began",
    "/kind",
    "/callback",
    "/key",
    "/route",
    "/zone",
    "/esn",
    "/trunk_group",
    "/circuit/span",
    "/circuit/timeslot",
    "/seized_us",
    "/answered_ms",
    "/ended_ms",
    "/status",
    "/cause",
    "/failure",
    "/peer",
    "/call_id",
    "/location",
    "/ali",
];
const MISSED: &[&str] =
    &["/psap", "/began", "/id", "/callback", "/failure", "/got_through", "/location"];
pub const HEADINGS: [&str; 10] =
    ["ID", "BEGAN", "KIND", "CALLBACK", "KEY", "ROUTE", "CIRCUIT", "SECONDS", "ALI", "OUTCOME"];

impl Period {
    /// `None` for a table.
    fn format(&self) -> Option<Format> {
        match self.format {
            Style::Table => self.json.then_some(Format::Json),
            Style::Csv => Some(Format::Csv),
            Style::Json => Some(Format::Json),
        }
    }

    fn until(&self) -> Timestamp {
        self.until.unwrap_or(Timestamp::MAX)
    }

    /// A record that makes no sense is reported, and does not hide the others.
    fn calls(
        &self,
        until: Timestamp,
    ) -> Result<impl Iterator<Item = Result<Record, Failure>>, Failure> {
        let unread = |error| export::unread(&self.state_dir, error);
        let rows = read::calls(&self.state_dir, self.since.unwrap_or_default(), until);
        Ok(rows.map_err(unread)?.filter_map(move |row| match row {
            Ok(json) => serde_json::from_str(&json)
                .inspect_err(|error| eprintln!("esgw: a record is left out: {error}"))
                .ok()
                .map(Ok),
            Err(error) => Some(Err(unread(error))),
        }))
    }
}

impl Search {
    fn finds(&self, call: &Record) -> bool {
        let is_from = |end: &String| {
            call.callback.as_ref().is_some_and(|number| number.to_string().ends_with(end))
        };
        self.callback.as_ref().is_none_or(is_from)
            && (self.key.is_none() || self.key == call.key)
            && (self.route.is_none() || self.route == call.route)
            && (!self.failed || call.failure.is_some())
    }
}

pub fn search(search: &Search) -> Result<(), Failure> {
    let calls = search.period.calls(search.period.until())?;
    let calls = calls.filter(|call| call.as_ref().map_or(true, |call| search.finds(call)));
    if let Some(format) = search.period.format() {
        return export::print(calls, format, RECORD);
    }
    let rows = calls.map(|call| call.map(|call| (call.began, row(&call))));
    let mut rows = rows.collect::<Result<Vec<_>, _>>()?;
    rows.sort_by_key(|&(began, _)| began);
    Ok(Table::new(HEADINGS, rows.into_iter().map(|(_, row)| row)).print_or("No calls.")?)
}

pub fn row(call: &Record) -> [String; 10] {
    let outcome = match (call.failure, call.answered_ms, call.ended_ms) {
        (Some(failure), ..) => format!("FAILED: {}", failure.name()),
        (None, None, None) => "setting up".into(),
        (None, Some(_), None) => "talking".into(),
        (None, Some(_), Some(_)) => "answered".into(),
        (None, None, Some(_)) => format!("SIP {}", or_dash(call.status)),
    };
    [
        call.id.to_string(),
        output::time(call.began),
        text(&serde_json::json!(call.kind)),
        or_dash(call.callback.as_ref()),
        or_dash(call.key),
        or_dash(call.route.as_ref()),
        or_dash(call.circuit),
        or_dash(call.ended_ms.map(|ms| ms / 1000)),
        call.ali.len().to_string(),
        outcome,
    ]
}

pub fn outage(period: &Period) -> Result<(), Failure> {
    let mut outage = Outage::new(period.until());
    for call in period.calls(Timestamp::MAX)? {
        outage.add(call?);
    }
    let missed = outage.finish();
    if let Some(format) = period.format() {
        return export::print(missed.iter().map(Ok), format, MISSED);
    }
    if missed.is_empty() {
        say!("No recorded call failed to get through.")?;
    }
    for calls in missed.chunk_by(|a, b| a.psap == b.psap) {
        let waiting = calls.iter().filter(|call| call.got_through.is_none()).count();
        let (psap, count) = (plain(&calls[0].psap), calls.len());
        say!("PSAP {psap}: {count} failed, {waiting} with no later answered call")?;
        let headings = ["BEGAN", "CALLBACK", "FAILURE", "GOT THROUGH", "LOCATION"];
        say!("{}", Table::new(headings, calls.iter().map(missed_row)))?;
    }
    Ok(())
}

fn missed_row(call: &Missed) -> [String; 5] {
    [
        output::time(call.began),
        or_dash(call.callback.as_ref()),
        call.failure.name().into(),
        call.got_through.map_or("NO".into(), output::time),
        or_dash(call.location.as_ref()),
    ]
}

fn moment(text: &str) -> Result<Timestamp, &'static str> {
    let ago = || Timestamp::now().checked_sub(humantime::parse_duration(text).ok()?).ok();
    let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let moment = text.parse().ok().or_else(in_utc).or_else(ago);
    moment.ok_or("write a time like 2026-03-01T14:00, or an age like 2h")
}

/// A number as people write it, without the country code that records may lack.
fn digits(text: &str) -> Result<String, &'static str> {
    let mut digits = text.replace(|c: char| !c.is_ascii_digit(), "");
    if digits.len() == 11 && digits.starts_with('1') {
        digits.remove(0);
    }
    if digits.is_empty() { Err("it holds no digits") } else { Ok(digits) }
}
