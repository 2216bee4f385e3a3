//! The `/etc/dahdi/system.conf` that a configuration needs.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::Config;
use crate::base::Timeslot;
use crate::io::span::{Dahdi, LineType, Settings, Signalling};

/// Overrides for what only the carrier knows.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct LineCoding {
    /// [default: esf on a T1; on an E1 cas with MF trunks, else ccs]
    #[arg(long, value_parser = ["d4", "esf", "cas", "ccs"])]
    framing: Option<String>,
    /// [default: b8zs on a T1, hdb3 on an E1]
    #[arg(long, value_parser = ["ami", "b8zs", "hdb3"])]
    coding: Option<String>,
}

impl Config {
    /// `None` if no span is on a card.
    pub fn system_conf(&self, coding: &LineCoding) -> Option<String> {
        let mut cards: Vec<_> =
            self.spans.iter().filter_map(|span| Some((span, span.dahdi.as_ref()?))).collect();
        cards.sort_by_key(|(span, dahdi)| dahdi.number(span));
        let mut text = String::from(
            "# Written by `esgw dahdi-conf`. Apply it with dahdi_cfg.\nloadzone=us\ndefaultzone=us\n",
        );
        // DAHDI numbers channels on from one span to the next.
        let mut next_channel = 1;
        for (index, (span, dahdi)) in cards.iter().enumerate() {
            let first = dahdi.first_channel.map_or(next_channel, u32::from);
            next_channel = first + span.channels() as u32;
            let kinds = self.channel_kinds(span, dahdi);
            let (framing, line_code) = match span.line {
                LineType::T1 => ("esf", "b8zs"),
                LineType::E1 => (if kinds.contains_key("cas") { "cas" } else { "ccs" }, "hdb3"),
            };
            let framing = coding.framing.as_deref().unwrap_or(framing);
            let line_code = coding.coding.as_deref().unwrap_or(line_code);
            let number = dahdi.number(span);
            let _ = writeln!(text, "\nspan={number},{},0,{framing},{line_code}", index + 1);
            for (kind, timeslots) in &kinds {
                let channels = channel_list(first, timeslots);
                let idle_bits = match (*kind, span.line) {
                    ("cas", LineType::T1) => ":0000",
                    ("cas", LineType::E1) => ":0101",
                    _ => "",
                };
                let _ = writeln!(text, "{kind}={channels}{idle_bits}");
                if dahdi.echo_canceller.taps().is_some() && matches!(*kind, "cas" | "bchan") {
                    let _ = writeln!(text, "echocanceller=mg2,{channels}");
                }
            }
        }
        (!cards.is_empty()).then_some(text)
    }

    /// The span's timeslots, under the keyword that sets them up.
    fn channel_kinds(
        &self,
        span: &Settings,
        dahdi: &Dahdi,
    ) -> BTreeMap<&'static str, Vec<Timeslot>> {
        let link_kind = match dahdi.signalling {
            Signalling::Clear => "bchan",
            Signalling::Fcshdlc => "dchan",
            Signalling::Mtp2 => "mtp2",
        };
        let links =
            self.ss7.iter().flat_map(|ss7| ss7.links()).map(|link| (link_kind, link.slot()));
        let circuits = self.trunk_groups.iter().flat_map(|group| {
            group
                .members()
                .map(|(slot, _)| (if group.mf.is_some() { "cas" } else { "bchan" }, slot))
        });
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        for (kind, slot) in links.chain(circuits).filter(|(_, slot)| slot.span == span.id) {
            kinds.entry(kind).or_default().push(slot.timeslot);
        }
        kinds.values_mut().for_each(|timeslots| timeslots.sort());
        kinds
    }
}

fn channel_list(first: u32, timeslots: &[Timeslot]) -> String {
    crate::base::runs(timeslots.iter().map(|timeslot| first + timeslot.index() as u32))
}
