//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

use crate::io::tls::{Fault, Tls};

/// One fault in one file. The message ends with the remedy.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl Problem {
    pub fn new(file: &Path, line: Option<usize>, message: impl fmt::Display) -> Self {
        Self { file: file.into(), line, message: message.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file.display(), self.message),
            None => write!(f, "{}: {}", self.file.display(), self.message),
        }
    }
}

/// Every fault found, one to a line.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n"))]
pub struct Invalid(pub Vec<Problem>);

impl From<Problem> for Invalid {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// Collects faults in a TOML file, placing each by the path of its key.
pub struct Findings<'a> {
    file: &'a Path,
    text: &'a str,
    problems: Vec<Problem>,
}

impl<'a> Findings<'a> {
    pub fn new(file: &'a Path, text: &'a str) -> Self {
        Self { file, text, problems: Vec::new() }
    }

    /// `path` is dotted, with positions in arrays counted from 0: `route.2.pool`.
    pub fn add(&mut self, path: impl AsRef<str>, message: impl fmt::Display) {
        self.problems.push(Problem::new(self.file, self.line_of(path.as_ref()), message));
    }

    /// Adds the remedy, if the check has failed.
    pub fn check(&mut self, path: impl AsRef<str>, outcome: Result<(), impl fmt::Display>) {
        if let Err(remedy) = outcome {
            self.add(path, remedy);
        }
    }

    /// For a check that names the key at fault within `table`.
    pub fn check_table(&mut self, table: &str, outcome: Result<(), (&str, &str)>) {
        if let Err((key, remedy)) = outcome {
            self.add(format!("{table}.{key}"), remedy);
        }
    }

    /// For the outcome of loading the `tls` files of `table`, if it has any.
    pub fn check_tls(&mut self, table: &str, outcome: Option<Result<Tls, Fault>>) {
        if let Some(Err(fault)) = outcome {
            self.add(format!("{table}.tls.{}", fault.key), fault);
        }
    }

    /// Adds faults of the files that this one names.
    pub fn extend(&mut self, problems: Vec<Problem>) {
        self.problems.extend(problems);
    }

    pub fn finish(self) -> Result<(), Invalid> {
        if self.problems.is_empty() { Ok(()) } else { Err(Invalid(self.problems)) }
    }

    /// The line of the key or, if the key is absent, of the nearest table around it.
    fn line_of(&self, path: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(self.text).ok()?.into_inner());
        let (mut value, mut offset) = (&root, None);
        for part in path.split('.') {
            let Some(inner) =
                part.parse::<usize>().map_or_else(|_| value.get(part), |index| value.get(index))
            else {
                break;
            };
            (value, offset) = (inner.get_ref(), Some(inner.span().start));
        }
        offset.map(|offset| line_at(self.text, offset))
    }
}
