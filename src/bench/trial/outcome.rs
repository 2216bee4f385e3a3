//! What came of a scenario.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::base::ladder::{Ladder, Step};
use crate::bench::scenario::Scenario;

pub struct Check {
    pub held: bool,
    pub text: String,
}

#[derive(Default)]
pub struct Outcome {
    pub name: String,
    pub clause: String,
    pub elapsed: Duration,
    /// Why it could not be run against this gateway.
    pub skipped: Option<String>,
    /// The MF that the router received.
    pub recording: Option<Arc<[i16]>>,
    pub steps: Vec<Step>,
    pub checks: Vec<Check>,
}

impl Outcome {
    pub fn of(scenario: &Scenario) -> Self {
        Self { name: scenario.name.clone(), clause: scenario.clause.clone(), ..Self::default() }
    }

    pub fn passed(&self) -> bool {
        self.checks.iter().all(|check| check.held)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.name, Ladder(&self.steps))?;
        self.checks.iter().try_for_each(|check| {
            writeln!(f, "  {}  {}", if check.held { "ok  " } else { "FAIL" }, check.text)
        })
    }
}
