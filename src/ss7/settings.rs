//! The `[ss7]` table.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Deserialize;

use super::{Network, PointCode, Variant};
use crate::base::{Slot, SpanId, Timeslot};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// This signalling point.
    pub point_code: PointCode,
    /// The standards that the network follows.
    #[serde(default)]
    pub variant: Variant,
    /// The network indicator of every message.
    #[serde(default)]
    pub network: Network,
    /// One for each adjacent signalling point.
    #[serde(default, rename = "link_set")]
    pub link_sets: Vec<LinkSetSettings>,
    /// The timers of MTP levels 2 and 3.
    #[serde(default)]
    pub timers: TimerSettings,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSetSettings {
    /// The switch or transfer point at the other end of the links.
    pub adjacent: PointCode,
    /// Further destinations that the adjacent point relays to.
    #[serde(default)]
    pub reaches: Vec<PointCode>,
    /// The links, which share the load.
    pub links: Vec<LinkSettings>,
}

impl LinkSetSettings {
    pub fn destinations(&self) -> impl Iterator<Item = PointCode> {
        self.reaches.iter().copied().chain([self.adjacent])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSettings {
    /// The span that carries the link.
    pub span: SpanId,
    /// Its timeslot on that span.
    pub timeslot: Timeslot,
    /// The signalling link code, 0 to 15. Both ends must agree.
    #[serde(default)]
    pub code: u8,
    /// 56 or 64. Both ends must agree.
    #[serde(default)]
    pub kbps: BitRate,
}

impl LinkSettings {
    pub fn slot(&self) -> Slot {
        Slot { span: self.span, timeslot: self.timeslot }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "u32")]
pub enum BitRate {
    Kbps56 = 56,
    #[default]
    Kbps64 = 64,
}

impl BitRate {
    /// How long the link takes to carry so many octets.
    pub(super) fn time(self, octets: usize) -> Duration {
        Duration::from_micros(octets as u64 * 8000 / self as u64)
    }
}

impl TryFrom<u32> for BitRate {
    type Error = &'static str;

    fn try_from(kbps: u32) -> Result<Self, Self::Error> {
        match kbps {
            56 => Ok(Self::Kbps56),
            64 => Ok(Self::Kbps64),
            _ => Err("a signalling link runs at 56 or 64 kb/s"),
        }
    }
}

/// Levels 2 and 3 both have a T1, so the keys name what is timed. The defaults are ANSI's.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TimerSettings {
    /// Level 2 T1: for the far end to finish proving.
    #[serde(with = "humantime_serde")]
    pub aligned_ready: Duration,
    /// Level 2 T2: for the far end to begin alignment.
    #[serde(with = "humantime_serde")]
    pub not_aligned: Duration,
    /// Level 2 T3: for the far end to begin proving.
    #[serde(with = "humantime_serde")]
    pub aligned: Duration,
    /// Level 2 T4: the proving period while another link of the set works.
    #[serde(with = "humantime_serde")]
    pub normal_proving: Duration,
    /// Level 2 T4: the proving period while none does.
    #[serde(with = "humantime_serde")]
    pub emergency_proving: Duration,
    /// Level 2 T6: how long the far end may stay busy.
    #[serde(with = "humantime_serde")]
    pub remote_congestion: Duration,
    /// Level 2 T7: for an acknowledgement.
    #[serde(with = "humantime_serde")]
    pub acknowledgement: Duration,
    /// Level 3 T17: the rest between a failure and the next alignment.
    #[serde(with = "humantime_serde")]
    pub realignment: Duration,
    /// Link test T1: for the SLTA.
    #[serde(with = "humantime_serde")]
    pub link_test: Duration,
    /// Link test T2: between tests.
    #[serde(with = "humantime_serde")]
    pub link_test_interval: Duration,
    /// For the adjacent point's TRA. Traffic then starts without it.
    #[serde(with = "humantime_serde")]
    pub restart: Duration,
}

impl Default for TimerSettings {
    fn default() -> Self {
        let ms = Duration::from_millis;
        Self {
            aligned_ready: ms(13_000),
            not_aligned: ms(11_500),
            aligned: ms(11_500),
            normal_proving: ms(2300),
            emergency_proving: ms(600),
            remote_congestion: ms(3000),
            acknowledgement: ms(1000),
            realignment: ms(1000),
            link_test: ms(4000),
            link_test_interval: ms(60_000),
            restart: ms(3000),
        }
    }
}

/// Refuses a timer that would spin, or overflow the clock.
pub(super) fn check_timers(timers: &[(&str, Duration)]) -> Result<(), String> {
    let sensible = Duration::from_millis(10)..=Duration::from_secs(24 * 3600);
    match timers.iter().find(|(_, duration)| !sensible.contains(duration)) {
        Some((name, _)) => Err(format!("timer {name} must be between 10ms and 24h")),
        None => Ok(()),
    }
}

impl Settings {
    pub fn links(&self) -> impl Iterator<Item = &LinkSettings> {
        self.link_sets.iter().flat_map(|set| &set.links)
    }

    /// Whether some link set leads to the destination.
    pub fn reaches(&self, destination: PointCode) -> bool {
        self.link_sets
            .iter()
            .flat_map(LinkSetSettings::destinations)
            .any(|code| code == destination)
    }

    /// The first mistake that the types do not rule out.
    pub fn validate(&self) -> Result<(), String> {
        let destinations = self.link_sets.iter().flat_map(LinkSetSettings::destinations);
        if let Some(code) =
            destinations.chain([self.point_code]).find(|code| code.variant() != self.variant)
        {
            return Err(format!(
                "point code {code} does not suit the variant; write \"1-2-3\" for ANSI, a number for ITU"
            ));
        }
        if self.reaches(self.point_code) {
            return Err(format!(
                "point code {} is both this end's and a far end's",
                self.point_code
            ));
        }
        let (mut adjacents, mut slots) = (BTreeSet::new(), BTreeSet::new());
        for LinkSetSettings { adjacent, links, .. } in &self.link_sets {
            if !adjacents.insert(adjacent) {
                return Err(format!("two link sets lead to {adjacent}; put the links in one"));
            }
            if links.is_empty() {
                return Err(format!("the link set to {adjacent} needs at least one link"));
            }
            let mut codes = BTreeSet::new();
            for link in links {
                if link.code > 15 || !codes.insert(link.code) {
                    return Err(format!("each link to {adjacent} needs its own code, 0 to 15"));
                }
                if !slots.insert(link.slot()) {
                    return Err(format!("timeslot {} carries two links", link.slot()));
                }
            }
        }
        let timers = &self.timers;
        check_timers(&[
            ("aligned_ready", timers.aligned_ready),
            ("not_aligned", timers.not_aligned),
            ("aligned", timers.aligned),
            ("normal_proving", timers.normal_proving),
            ("emergency_proving", timers.emergency_proving),
            ("remote_congestion", timers.remote_congestion),
            ("acknowledgement", timers.acknowledgement),
            ("realignment", timers.realignment),
            ("link_test", timers.link_test),
            ("link_test_interval", timers.link_test_interval),
            ("restart", timers.restart),
        ])
    }
}
