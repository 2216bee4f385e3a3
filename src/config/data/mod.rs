//! The data files of `[routing]`, read into an atlas.

mod area;
mod checks;
mod sheet;
mod tables;
#[cfg(test)]
mod tests;
mod value;
mod zones;

use std::fmt;
use std::path::{Path, PathBuf};

pub use self::checks::short_keys;
use super::{Config, Problem};
use crate::vpc::atlas::Atlas;

const MAX_SIZE: u64 = 256 << 20;
/// A fault in every row of a large file must not bury the remedy.
const MAX_PROBLEMS: usize = 20;

/// Gives the text of a file of at most so many bytes.
pub type Read = fn(&Path, u64) -> Result<String, Problem>;

#[derive(Default)]
pub struct Report {
    pub problems: Vec<Problem>,
    /// What was passed over, and may be a mistake.
    pub remarks: Vec<Problem>,
}

/// A data file being read.
struct Source<'a> {
    path: &'a Path,
    text: &'a str,
    config: &'a Config,
    report: Report,
}

impl Source<'_> {
    fn fault(&mut self, line: usize, message: impl fmt::Display) {
        let problem = match self.report.problems.len() {
            ..MAX_PROBLEMS => Problem::new(self.path, Some(line), message),
            MAX_PROBLEMS => Problem::new(self.path, None, "has more faults; correct these first"),
            _ => return,
        };
        self.report.problems.push(problem);
    }

    fn remark(&mut self, line: usize, message: impl fmt::Display) {
        self.report.remarks.push(Problem::new(self.path, Some(line), message));
    }
}

pub fn load(config: &Config, read: Read) -> (Atlas, Report) {
    let (mut atlas, mut report) = (Atlas::default(), Report::default());
    let mut file = |path: &Option<PathBuf>, parse: &mut dyn FnMut(&mut Source)| {
        let Some(path) = path else { return };
        match read(path, MAX_SIZE) {
            Ok(text) => {
                let mut source = Source { path, text: &text, config, report: Report::default() };
                parse(&mut source);
                report.problems.extend(source.report.problems);
                report.remarks.extend(source.report.remarks);
            }
            Err(problem) => report.problems.push(problem),
        }
    };
    let routing = &config.routing;
    file(&routing.zones, &mut |source| atlas.zones = zones::read(source));
    file(&routing.msag, &mut |source| atlas.msag = tables::msag(source));
    file(&routing.subscribers, &mut |source| atlas.subscribers = tables::subscribers(source));
    file(&routing.cells, &mut |source| atlas.cells = tables::cells(source));
    (atlas, report)
}
