//! JUnit XML, which CI servers read.

use std::fmt;

use super::{Escaped, Verdict, causes};
use crate::bench::trial::Outcome;

pub struct Suite<'a>(pub &'a [Outcome]);

impl fmt::Display for Suite<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(
            f,
            r#"<testsuite name="esgw bench" tests="{}" failures="{}" errors="0" skipped="{}" time="{:.3}">"#,
            self.0.len(),
            Verdict::Failed.count(self.0),
            Verdict::Skipped.count(self.0),
            self.0.iter().map(|outcome| outcome.elapsed.as_secs_f64()).sum::<f64>(),
        )?;
        self.0.iter().try_for_each(|outcome| case(f, outcome))?;
        writeln!(f, "</testsuite>")
    }
}

fn case(f: &mut fmt::Formatter<'_>, outcome: &Outcome) -> fmt::Result {
    let (name, time) = (Escaped(&outcome.name), outcome.elapsed.as_secs_f64());
    writeln!(f, r#"  <testcase classname="esgw.bench" name="{name}" time="{time:.3}">"#)?;
    match (Verdict::of(outcome), &outcome.skipped) {
        (Verdict::Failed, _) => {
            let (causes, clause) = (causes(outcome), Escaped(&outcome.clause));
            writeln!(f, r#"    <failure message="{}">{clause}</failure>"#, Escaped(&causes))?;
        }
        (_, Some(reason)) => writeln!(f, r#"    <skipped message="{}"/>"#, Escaped(reason))?,
        (_, None) => {}
    }
    writeln!(f, "    <system-out>{}</system-out>", Escaped(&outcome.to_string()))?;
    writeln!(f, "  </testcase>")
}
