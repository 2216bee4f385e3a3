//! The record of a test run: a page for people, JUnit XML for machines, and the packets.

mod html;
mod junit;
mod plot;
#[cfg(test)]
mod tests;

use std::fmt::{self, Write};
use std::path::Path;
use std::{fs, io};

use super::trial::Outcome;

/// Writes report.html, junit.xml and trace.pcapng into `dir`, which it creates.
pub fn write(dir: &Path, outcomes: &[Outcome], pcapng: &[u8]) -> io::Result<()> {
    fs::create_dir_all(dir)?;
    fs::write(dir.join("report.html"), html::Page(outcomes).to_string())?;
    fs::write(dir.join("junit.xml"), junit::Suite(outcomes).to_string())?;
    fs::write(dir.join("trace.pcapng"), pcapng)
}

/// In the order in which they need a reader's attention.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Failed,
    Skipped,
    Passed,
}

impl Verdict {
    fn of(outcome: &Outcome) -> Self {
        match outcome.skipped {
            _ if !outcome.passed() => Self::Failed,
            Some(_) => Self::Skipped,
            None => Self::Passed,
        }
    }

    fn count(self, outcomes: &[Outcome]) -> usize {
        outcomes.iter().filter(|outcome| Self::of(outcome) == self).count()
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Failed => "failed",
            Self::Skipped => "skipped",
            Self::Passed => "passed",
        })
    }
}

/// The texts of the checks that failed, on one line.
fn causes(outcome: &Outcome) -> String {
    let failed = outcome.checks.iter().filter(|check| !check.held);
    failed.map(|check| check.text.as_str()).collect::<Vec<_>>().join("; ")
}

/// Text that stays text in HTML and XML, between tags or in double quotes.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '&' => f.write_str("&amp;"),
            '"' => f.write_str("&quot;"),
            '\n' | '\t' => f.write_char(character),
            // XML has no way to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(character),
        })
    }
}
