//! The one CSV reader, for files as spreadsheets save them.

use csv::{ReaderBuilder, StringRecord};

use super::Source;
use super::value::{self, Column, Record};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the header may be, below titles and a `sep=` line.
const MAX_PREAMBLE: usize = 50;

pub struct Row<'a> {
    pub line: usize,
    cells: &'a StringRecord,
    columns: &'a [(Column, usize)],
}

impl Record for Row<'_> {
    fn text(&self, column: Column) -> &str {
        let found = self.columns.iter().find(|(known, _)| *known == column);
        found.and_then(|&(_, index)| self.cells.get(index)).map_or("", value::trim)
    }
}

struct Header {
    line: usize,
    /// Of the first byte below it.
    end: usize,
    delimiter: u8,
    headings: StringRecord,
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

/// The first line that names the most of the `required` columns, with those that it lacks.
fn header(text: &str, required: &[Column]) -> Option<(Header, Vec<&'static str>)> {
    let mut end = 0;
    let mut candidates = Vec::new();
    for (line, text) in (1..=MAX_PREAMBLE).zip(text.split_inclusive('\n')) {
        end += text.len();
        for delimiter in DELIMITERS {
            let Some(Ok(headings)) = reader(text, delimiter).records().next() else { continue };
            let is_absent = |column: &&Column| !headings.iter().any(|text| column.is_called(text));
            let absent: Vec<_> =
                required.iter().filter(is_absent).map(|column| column.name()).collect();
            candidates.push((Header { line, end, delimiter, headings }, absent));
        }
    }
    // A title may hold a column's name, but has fewer cells than the header.
    candidates.into_iter().min_by_key(|(header, absent)| (absent.len(), header.headings.len() < 2))
}

/// Hands each row to `take`, and reports the faults that it finds at the row's line.
pub fn read(
    source: &mut Source,
    required: &[Column],
    optional: &[Column],
    mut take: impl FnMut(&Row) -> Result<(), String>,
) {
    let header = match header(source.text, required) {
        Some((header, absent)) if absent.is_empty() => header,
        Some((header, absent)) if !source.text.starts_with("PK\x03\x04") => {
            let absent = absent.join(", ");
            return source
                .fault(header.line, format!("the header row lacks {absent}; add each column"));
        }
        _ => return source.fault(1, "has no header row; save the sheet as CSV, with its headings"),
    };
    let columns = columns(source, &header, &[required, optional].concat());
    let body = &source.text[header.end..];
    let mut reader = reader(body, header.delimiter);
    let mut cells = StringRecord::new();
    let (mut start, mut next_line) = (0, header.line + 1);
    loop {
        match reader.read_record(&mut cells) {
            Ok(true) => {}
            Ok(false) => return,
            Err(error) => return source.fault(next_line, format!("{error}; save it again as CSV")),
        }
        let end = reader.position().byte() as usize;
        let raw = body.get(start..end).unwrap_or_default();
        let line = next_line + raw.len() - raw.trim_start_matches('\n').len();
        (start, next_line) = (end, next_line + raw.matches('\n').count());

        let is_blank = |cell| value::trim(cell).is_empty();
        if cells.iter().all(is_blank) || cells == header.headings {
            continue;
        }
        let is_broken = |&(_, index): &(_, usize)| {
            cells.get(index).is_some_and(|cell| cell.trim().contains('\n'))
        };
        let has_lines = cells.as_slice().contains('\n');
        let outcome = if has_lines
            && (raw.matches('"').count() % 2 == 1 || columns.iter().any(is_broken))
        {
            Err("a cell runs over several lines; close its quotes or remove the line break".into())
        } else if !cells.iter().skip(header.headings.len()).all(is_blank) {
            Err("has more cells than the header; quote each value that holds the separator".into())
        } else {
            take(&Row { line, cells: &cells, columns: &columns })
        };
        if let Err(fault) = outcome {
            source.fault(line, fault);
        }
    }
}

/// Where each known column is.
fn columns(source: &mut Source, header: &Header, known: &[Column]) -> Vec<(Column, usize)> {
    let (mut columns, mut unknown) = (Vec::new(), Vec::new());
    for (index, heading) in header.headings.iter().map(value::trim).enumerate() {
        match known.iter().find(|column| column.is_called(heading)) {
            Some(column) if columns.iter().any(|(earlier, _)| earlier == column) => {
                let name = column.name();
                source.fault(
                    header.line,
                    format!("{heading:?} is a second {name} column; remove one"),
                );
            }
            Some(&column) => columns.push((column, index)),
            None if heading.is_empty() => {}
            None => unknown.push(format!("{heading:?}")),
        }
    }
    if !unknown.is_empty() {
        source.remark(header.line, format!("columns not read: {}", unknown.join(", ")));
    }
    columns
}
