//! The report as one page that loads nothing else.

use std::fmt;

use super::{Escaped, Verdict, causes, plot};
use crate::bench::measure::{self, Burst};
use crate::bench::trial::Outcome;

const HEAD: &str = concat!(
    r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>9-1-1 gateway test report</title>
<style>"#,
    include_str!("report.css"),
    "</style>\n<h1>9-1-1 gateway test report</h1>"
);

pub struct Page<'a>(pub &'a [Outcome]);

impl fmt::Display for Page<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEAD}")?;
        summary(f, self.0)?;
        (1..).zip(self.0).try_for_each(|(number, outcome)| scenario(f, number, outcome))?;
        writeln!(f, "</html>")
    }
}

fn summary(f: &mut fmt::Formatter<'_>, outcomes: &[Outcome]) -> fmt::Result {
    write!(f, r#"<p class="totals">"#)?;
    for verdict in [Verdict::Failed, Verdict::Skipped, Verdict::Passed] {
        if let count @ 1.. = verdict.count(outcomes) {
            write!(f, r#"<b class="{verdict}">{count} {verdict}</b> "#)?;
        }
    }
    let (version, now) = (env!("CARGO_PKG_VERSION"), jiff::Timestamp::now());
    writeln!(f, r#"<p class="note">Written by esgw {version} at {now:.0}."#)?;
    writeln!(f, r#"The signalling is in <a href="trace.pcapng">trace.pcapng</a>."#)?;
    writeln!(f, r#"<table><tr><th>Result<th>Scenario<th>Clause<th class="number">Seconds"#)?;
    let mut rows: Vec<(usize, _)> = (1..).zip(outcomes).collect();
    rows.sort_by_key(|(_, outcome)| Verdict::of(outcome));
    for (number, outcome) in rows {
        let verdict = Verdict::of(outcome);
        let why = outcome.skipped.clone().unwrap_or_else(|| causes(outcome));
        writeln!(
            f,
            r##"<tr><td class="{verdict}">{verdict}<td><a href="#s{number}">{number}. {}</a><div class="{verdict}">{}</div><td class="note">{}<td class="number">{:.1}"##,
            Escaped(&outcome.name),
            Escaped(&why),
            Escaped(&outcome.clause),
            outcome.elapsed.as_secs_f64(),
        )?;
    }
    writeln!(f, "</table>")
}

fn scenario(f: &mut fmt::Formatter<'_>, number: usize, outcome: &Outcome) -> fmt::Result {
    let (name, verdict) = (Escaped(&outcome.name), Verdict::of(outcome));
    writeln!(f, r#"<section id="s{number}">"#)?;
    writeln!(f, r#"<h2>{number}. {name} <small class="{verdict}">{verdict}</small></h2>"#)?;
    writeln!(f, r#"<p class="note">{}</p><ul>"#, Escaped(&outcome.clause))?;
    if let Some(reason) = &outcome.skipped {
        writeln!(f, r#"<li><b class="skipped">skip</b> {}"#, Escaped(reason))?;
    }
    for check in &outcome.checks {
        let (class, mark) = if check.held { ("passed", "ok") } else { ("failed", "FAIL") };
        writeln!(f, r#"<li><b class="{class}">{mark}</b> {}"#, Escaped(&check.text))?;
    }
    writeln!(f, "</ul>")?;
    if !outcome.steps.is_empty() {
        plot::ladder(f, &outcome.steps)?;
    }
    if let Some(samples) = &outcome.recording {
        let bursts = measure::analyse(samples);
        writeln!(f, "<h3>MF as the router received it</h3>")?;
        plot::tones(f, samples, &bursts)?;
        measurements(f, &bursts)?;
    }
    writeln!(f, "</section>")
}

fn measurements(f: &mut fmt::Formatter<'_>, bursts: &[Burst]) -> fmt::Result {
    writeln!(f, r#"<table class="number"><tr><th>Signal<th>Start, ms<th>Pause before, ms"#)?;
    writeln!(f, "<th>Length, ms<th>Low, Hz<th>High, Hz<th>Low, dBm0<th>High, dBm0<th>Twist, dB")?;
    let mut last_end = None;
    for burst in bursts {
        let Burst { start_ms, length_ms, hz: [low, high], dbm0: [first, second], cut, .. } = burst;
        let pause = last_end.replace(burst.end_ms()).map(|end| format!("{:.1}", start_ms - end));
        writeln!(
            f,
            "<tr><td>{}<td>{start_ms:.1}<td>{}<td>{}{length_ms:.1}<td>{low:.0}<td>{high:.0}\
             <td>{first:.1}<td>{second:.1}<td>{:.1}",
            burst.name(),
            pause.unwrap_or_default(),
            if *cut { "over " } else { "" },
            burst.twist_db(),
        )?;
    }
    writeln!(f, "</table>")
}
