//! `esgw export`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;

use super::{Failure, STATE_DIR, output};
use crate::gateway::store::read;

#[derive(clap::Args)]
pub struct Arguments {
    /// The daemon's state folder
    #[arg(long, value_name = "DIR", default_value = STATE_DIR)]
    state_dir: PathBuf,
    #[arg(long, value_enum, default_value = "json")]
    format: Format,
    #[arg(value_enum)]
    table: Table,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// One object on each line
    Json,
    Csv,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Table {
    /// Who held each key, and when
    Keys,
    /// Who asked about which key
    Audit,
}

/// The CSV columns, as JSON pointers. Each is headed by its last part.
const KEYS: &[&str] = &[
    "/key",
    "/began",
    "/ended",
    "/caller/callback",
    "/caller/esrd",
    "/caller/esn",
    "/caller/call_id",
    "/caller/details/name",
    "/caller/location",
];
const AUDIT: &[&str] = &["/time", "/key", "/peer", "/protocol", "/found"];

pub fn run(Arguments { state_dir, format, table }: &Arguments) -> Result<(), Failure> {
    let unread = |error| unread(state_dir, error);
    match table {
        Table::Keys => {
            let rows = read::keys(state_dir).map_err(unread)?;
            print(rows.map(|row| row.map_err(unread)), *format, KEYS)
        }
        Table::Audit => {
            let rows = read::audit(state_dir).map_err(unread)?;
            print(rows.map(|row| row.map_err(unread)), *format, AUDIT)
        }
    }
}

pub fn unread(state_dir: &Path, error: read::Error) -> Failure {
    Failure::other(format!("{}: {error}", state_dir.display()))
}

pub fn print(
    rows: impl Iterator<Item = Result<impl Serialize, Failure>>,
    format: Format,
    columns: &[&str],
) -> Result<(), Failure> {
    match write(rows, format, columns) {
        Err(Failure::Io(error)) => Ok(output::unless_closed(Err(error))?),
        other => other,
    }
}

fn write(
    rows: impl Iterator<Item = Result<impl Serialize, Failure>>,
    format: Format,
    columns: &[&str],
) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    if let Format::Csv = format {
        let headings: Vec<_> = columns.iter().filter_map(|path| path.rsplit('/').next()).collect();
        writeln!(out, "{}", headings.join(","))?;
    }
    for row in rows {
        let row = serde_json::to_value(row?).map_err(io::Error::from)?;
        match format {
            Format::Json => writeln!(out, "{row}")?,
            Format::Csv => {
                let cells: Vec<_> = columns.iter().map(|path| cell(row.pointer(path))).collect();
                writeln!(out, "{}", cells.join(","))?;
            }
        }
    }
    Ok(out.flush()?)
}

/// Quoted, and behind an apostrophe if a spreadsheet would take it for a formula.
fn cell(value: Option<&Value>) -> String {
    let text = match value {
        None | Some(Value::Null) => return String::new(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    let text = output::plain(&text);
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_callers_text_is_never_a_formula() {
        let cell = |text: &str| cell(Some(&text.into()));
        assert_eq!(cell("=A1&\"x\""), r#""'=A1&""x""""#);
        assert_eq!(cell("\t@SUM(1)"), "\"' @SUM(1)\"");
        assert_eq!(cell("a,=b"), "\"a,=b\"");
    }
}
