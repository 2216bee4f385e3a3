//! The gateway's figures in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::time::Duration;

use serde::Serialize;

use super::Status;
use super::alarms::{Alarm, Severity};
use crate::ali::Meters;
use crate::base::Histogram;
use crate::call::{Failure, Record};
use crate::ss7::m3ua;

const KINDS: [&str; 7] =
    ["emergency", "routed", "test", "redirect", "refused", "from-trunk", "callback"];
const OUTCOMES: [&str; 3] = ["answered", "unanswered", "failed"];

/// Totals over finished calls. The counts wrap.
#[derive(Default)]
pub struct Calls {
    outcomes: BTreeMap<(String, &'static str), u64>,
    failures: BTreeMap<&'static str, u64>,
    rtp_received: u64,
    rtp_lost: u64,
    setup: Histogram,
    answer: Histogram,
    jitter: Histogram,
}

impl Calls {
    pub fn count(&mut self, record: &Record) {
        let add = |count: &mut u64, more| *count = count.wrapping_add(more);
        let outcome = match (record.failure, record.answered_ms) {
            (Some(_), _) => "failed",
            (None, Some(_)) => "answered",
            (None, None) => "unanswered",
        };
        add(self.outcomes.entry((word(record.kind), outcome)).or_default(), 1);
        if let Some(failure) = record.failure {
            add(self.failures.entry(failure.name()).or_default(), 1);
        }
        if let Some(micros) = record.seized_us {
            self.setup.observe(Duration::from_micros(micros));
        }
        if let Some(millis) = record.answered_ms {
            self.answer.observe(Duration::from_millis(millis));
        }
        if let Some(rtp) = record.rtp.filter(|rtp| rtp.received > 0) {
            add(&mut self.rtp_received, rtp.received);
            add(&mut self.rtp_lost, rtp.lost);
            self.jitter.observe(Duration::from_millis(rtp.jitter_ms));
        }
    }
}

/// A variant's name, as JSON spells it.
fn word(variant: impl Serialize) -> String {
    let value = serde_json::to_value(variant).unwrap_or_default();
    value.as_str().unwrap_or_default().into()
}

type Labels<'a> = &'a [(&'a str, &'a dyn Display)];

/// One scrape, written a family at a time.
#[derive(Default)]
pub struct Page {
    text: String,
    family: String,
}

impl Page {
    pub fn finish(self) -> String {
        self.text
    }

    pub fn calls(&mut self, calls: &Calls) {
        self.counter("calls", "Finished calls.");
        for (kind, outcome) in KINDS.into_iter().flat_map(|kind| OUTCOMES.map(|each| (kind, each)))
        {
            let count = calls.outcomes.get(&(kind.into(), outcome)).unwrap_or(&0);
            self.sample(&[("kind", &kind), ("outcome", &outcome)], count);
        }
        self.counter("call_failures", "Failed calls.");
        for reason in Failure::ALL.iter().map(|failure| failure.name()) {
            self.sample(&[("reason", &reason)], calls.failures.get(reason).unwrap_or(&0));
        }
        self.histogram("call_setup", "From arrival to seizure.").buckets(&[], &calls.setup);
        self.histogram("call_answer", "From arrival to answer.").buckets(&[], &calls.answer);
        self.counter("rtp_received_packets", "Audio packets received.")
            .sample(&[], calls.rtp_received);
        self.counter("rtp_lost_packets", "Audio packets lost.").sample(&[], calls.rtp_lost);
        self.histogram("rtp_jitter", "Jitter at the end of each call.").buckets(&[], &calls.jitter);
    }

    pub fn ali(&mut self, meters: &Meters) {
        self.counter("ali_queries", "Look-ups of a key or callback number.");
        for (protocol, meter) in meters.by_protocol() {
            for (result, count) in meter.results() {
                self.sample(&[("protocol", &protocol), ("result", &result)], count);
            }
        }
        self.histogram("ali_query", "From a query to its answer.");
        for (protocol, meter) in meters.by_protocol() {
            self.buckets(&[("protocol", &protocol)], &meter.latency);
        }
    }

    pub fn alarms(&mut self, alarms: &[Alarm]) {
        self.gauge("alarms", "Alarms that stand.");
        for severity in Severity::ALL {
            let count = alarms.iter().filter(|alarm| alarm.severity == severity).count();
            self.sample(&[("severity", &severity.name())], count);
        }
        self.gauge("alarm", "1 for each alarm that stands.");
        for Alarm { name, subject, severity, .. } in alarms {
            self.sample(&[("name", name), ("subject", subject), ("severity", &severity.name())], 1);
        }
    }

    /// Totals that have no labels and are described by their names.
    pub fn totals<'a>(&mut self, totals: impl IntoIterator<Item = (&'a str, u64)>) {
        for (name, count) in totals {
            self.counter(name, &format!("Total of {}.", name.replace('_', " "))).sample(&[], count);
        }
    }

    /// `None` if signalling does not answer.
    pub fn status(&mut self, status: Option<&Status>) {
        self.gauge("build_info", "The version.")
            .sample(&[("version", &env!("CARGO_PKG_VERSION"))], 1);
        self.gauge("signalling_up", "1 if call control answers.").flag(&[], status.is_some());
        let can_deliver = status.is_some_and(|status| status.can_deliver);
        self.gauge("can_deliver", "1 if a call could be delivered.").flag(&[], can_deliver);
        let Some(status) = status else { return };
        self.gauge("uptime_seconds", "Time since the start.").sample(&[], status.uptime_s);
        self.gauge("draining", "1 while the gateway stops.").flag(&[], status.is_draining);
        self.gauge("active_calls", "Calls in progress.").sample(&[], status.active_calls);
        self.gauge("route_up", "1 if the route could take a call.");
        for route in &status.routes {
            self.flag(&[("route", &route.name)], route.can_deliver);
        }
        self.gauge("circuits", "Circuits by state.");
        for group in &status.trunk_groups {
            for (state, count) in [
                ("idle", group.idle),
                ("busy", group.busy),
                ("suspect", group.suspect),
                ("out-of-service", group.out_of_service),
            ] {
                self.sample(&[("trunk_group", &group.name), ("state", &state)], count);
            }
        }
        self.gauge("pool_keys", "Keys by state.");
        for pool in &status.pools {
            for (state, count) in
                [("free", pool.free), ("in-call", pool.in_call), ("held-over", pool.held_over)]
            {
                self.sample(&[("pool", &pool.name), ("state", &state)], count);
            }
        }
        self.spans(status);
        self.ss7(status);
        self.totals(status.counters.iter().map(|(&name, &count)| (name, count)));
    }

    fn spans(&mut self, Status { spans, .. }: &Status) {
        self.gauge("span_up", "1 if the span has no alarm.");
        spans.iter().for_each(|span| self.flag(&[("span", &span.id)], span.alarm.is_none()));
        self.counter("span_slips", "Clock slips.");
        spans.iter().for_each(|span| self.sample(&[("span", &span.id)], span.slips));
        self.counter("span_underruns", "Times that audio was not sent in time.");
        spans.iter().for_each(|span| self.sample(&[("span", &span.id)], span.underruns));
        self.counter("span_gaps", "Breaks in what was received.");
        spans.iter().for_each(|span| self.sample(&[("span", &span.id)], span.gaps));
    }

    fn ss7(&mut self, status: &Status) {
        self.gauge("link_up", "1 if the link is aligned and tested.");
        for link in &status.links {
            self.flag(&[("link", &link.slot), ("adjacent", &link.adjacent)], link.up);
        }
        self.gauge("association_up", "1 if the association is active.");
        for each in &status.associations {
            self.flag(&[("association", &each.id)], each.state == m3ua::State::Active);
        }
        self.gauge("destination_paths", "Links or associations that reach the point code.");
        for destination in &status.destinations {
            self.sample(&[("point_code", &destination.point_code)], destination.paths);
        }
    }

    fn counter(&mut self, name: &str, help: &str) -> &mut Self {
        self.begin(format!("esgw_{name}_total"), "counter", help)
    }

    fn gauge(&mut self, name: &str, help: &str) -> &mut Self {
        self.begin(format!("esgw_{name}"), "gauge", help)
    }

    fn histogram(&mut self, name: &str, help: &str) -> &mut Self {
        self.begin(format!("esgw_{name}_seconds"), "histogram", help)
    }

    fn begin(&mut self, family: String, kind: &str, help: &str) -> &mut Self {
        _ = writeln!(self.text, "# HELP {family} {help}\n# TYPE {family} {kind}");
        self.family = family;
        self
    }

    fn flag(&mut self, labels: Labels, value: bool) {
        self.sample(labels, u8::from(value));
    }

    fn sample(&mut self, labels: Labels, value: impl Display) {
        self.line("", labels, value);
    }

    fn buckets(&mut self, labels: Labels, histogram: &Histogram) {
        for (bound, count) in histogram.cumulative() {
            let le = bound.map_or("+Inf".into(), |bound| bound.as_secs_f64().to_string());
            self.line("_bucket", &[labels, &[("le", &le)]].concat(), count);
            if bound.is_none() {
                self.line("_sum", labels, histogram.sum().as_secs_f64());
                self.line("_count", labels, count);
            }
        }
    }

    fn line(&mut self, suffix: &str, labels: Labels, value: impl Display) {
        let escape =
            |text: String| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let pairs =
            labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value.to_string())));
        let pairs = pairs.collect::<Vec<_>>().join(",");
        let labels = if pairs.is_empty() { pairs } else { format!("{{{pairs}}}") };
        _ = writeln!(self.text, "{}{suffix}{labels} {value}", self.family);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn label_values_are_escaped() {
        let mut page = Page::default();
        page.gauge("a", "A.").sample(&[("b", &"\"\\\n")], 1);
        assert_eq!(page.finish().lines().last(), Some(r#"esgw_a{b="\"\\\n"} 1"#));
    }

    #[test]
    fn buckets_are_cumulative_and_include_their_bounds() {
        let (mut page, histogram) = (Page::default(), Histogram::default());
        for millis in [1, 2, 60_000] {
            histogram.observe(Duration::from_millis(millis));
        }
        page.histogram("a", "A.").buckets(&[], &histogram);
        let text = page.finish();
        for line in [r#""0.0005"} 0"#, r#""0.001"} 1"#, r#""30"} 2"#, r#""+Inf"} 3"#, "_count 3"] {
            assert!(text.contains(line), "{line} is not in {text}");
        }
    }
}
