//! Text for terminals.

use std::fmt::{self, Display};
use std::io::{self, Write};

use jiff::Timestamp;
use serde_json::Value;

/// Like `println!`, but a reader that has gone away is no error.
macro_rules! say {
    ($($argument:tt)*) => {
        $crate::cli::output::print(format_args!("{}\n", format_args!($($argument)*)))
    };
}
pub(super) use say;

pub fn print(text: impl Display) -> io::Result<()> {
    unless_closed(io::stdout().write_all(text.to_string().as_bytes()))
}

pub fn unless_closed(written: io::Result<()>) -> io::Result<()> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// Without the characters that command a terminal or turn the direction of a line.
pub fn plain(text: &str) -> String {
    let turns = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(|c: char| c.is_control() || turns(c), " ")
}

/// [`plain`], but with the breaks between lines.
pub fn plain_lines(text: &str) -> String {
    text.lines().map(plain).collect::<Vec<_>>().join("\n")
}

pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::String(text) => plain(text),
        other => plain(&other.to_string()),
    }
}

pub fn time(time: Timestamp) -> String {
    format!("{time:.0}")
}

/// Columns as wide as their contents. A table without rows prints nothing.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new<const N: usize>(
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        let rows = rows.into_iter().map(|row| row.iter().map(|cell| plain(cell)).collect());
        Self([headings.map(String::from).into()].into_iter().chain(rows).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.len() == 1
    }

    pub fn print_or(&self, nothing: &str) -> io::Result<()> {
        if self.is_empty() { say!("{nothing}") } else { print(self) }
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return Ok(());
        }
        let width = |column: usize| self.0.iter().map(|row| row[column].chars().count()).max();
        let widths: Vec<_> = (0..self.0[0].len()).filter_map(width).collect();
        for row in &self.0 {
            let cells = row
                .iter()
                .zip(&widths)
                .map(|(cell, &width)| cell.clone() + &" ".repeat(width + 2 - cell.chars().count()));
            writeln!(f, "{}", cells.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_keep_their_breaks_and_lose_their_escapes() {
        assert_eq!(plain_lines("a\u{9b}2J\nb\u{202e}c\n"), "a 2J\nb c");
    }

    #[test]
    fn columns_line_up_and_hold_no_escapes() {
        let table = Table::new(["A", "B"], [["é\x1b[2J".into(), "x\n\u{202e}y".into()]]);
        assert_eq!(table.to_string(), "A      B\né [2J  x  y\n");
    }
}
