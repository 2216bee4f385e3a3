//! The `[ss7]` table.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Deserialize;

use super::{Network, PointCode, Variant, m3ua};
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
    /// M3UA associations, in place of link sets.
    #[serde(default, rename = "association")]
    pub associations: Vec<m3ua::Settings>,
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

/// Levels 2 and 3 both have a T1, so the keys name what is timed. Those left as `None` follow
/// the variant.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TimerSettings {
    /// Level 2 T1: for the far end to finish proving.
    #[serde(with = "crate::base::wait")]
    pub aligned_ready: Option<Duration>,
    /// Level 2 T2: for the far end to begin alignment.
    #[serde(with = "crate::base::wait")]
    pub not_aligned: Option<Duration>,
    /// Level 2 T3: for the far end to begin proving.
    #[serde(with = "crate::base::wait")]
    pub aligned: Option<Duration>,
    /// Level 2 T4: the proving period while another link of the set works.
    #[serde(with = "crate::base::wait")]
    pub normal_proving: Option<Duration>,
    /// Level 2 T4: the proving period while none does.
    #[serde(with = "crate::base::wait")]
    pub emergency_proving: Option<Duration>,
    /// Level 2 T6: how long the far end may stay busy.
    #[serde(with = "crate::base::wait")]
    pub remote_congestion: Duration,
    /// Level 2 T7: for an acknowledgement.
    #[serde(with = "crate::base::wait")]
    pub acknowledgement: Duration,
    /// Level 3 T17: the rest between a failure and the next alignment.
    #[serde(with = "crate::base::wait")]
    pub realignment: Duration,
    /// Link test T1: for the SLTA.
    #[serde(with = "crate::base::wait")]
    pub link_test: Duration,
    /// Link test T2: between tests.
    #[serde(with = "crate::base::wait")]
    pub link_test_interval: Duration,
    /// For the adjacent point's TRA. Traffic then starts without it.
    #[serde(with = "crate::base::wait")]
    pub restart: Duration,
    /// Level 2 T5: between busy signals.
    #[serde(with = "crate::base::wait")]
    pub busy: Duration,
    /// How long the far end's processor may stay out before the link is aligned afresh.
    #[serde(with = "crate::base::wait")]
    pub remote_outage: Duration,
    /// Level 3 T1, T3 and T6: how long traffic waits to change links where no message can confirm the move.
    #[serde(with = "crate::base::wait")]
    pub diversion: Duration,
    /// Level 3 T2: for the answer to a changeover order.
    #[serde(with = "crate::base::wait")]
    pub changeover: Duration,
    /// Level 3 T4 and T5: for the answer to a changeback declaration.
    #[serde(with = "crate::base::wait")]
    pub changeback: Duration,
    /// Level 3 T10: between tests of a prohibited or restricted route.
    #[serde(with = "crate::base::wait")]
    pub route_test: Duration,
    /// How long a destination is avoided after word that its ISUP is unavailable.
    #[serde(with = "crate::base::wait")]
    pub user_part: Duration,
}

impl Default for TimerSettings {
    fn default() -> Self {
        let ms = Duration::from_millis;
        Self {
            aligned_ready: None,
            not_aligned: None,
            aligned: None,
            normal_proving: None,
            emergency_proving: None,
            remote_congestion: ms(3000),
            acknowledgement: ms(1000),
            realignment: ms(1000),
            link_test: ms(4000),
            link_test_interval: ms(60_000),
            restart: ms(3000),
            busy: ms(100),
            remote_outage: ms(120_000),
            diversion: ms(800),
            changeover: ms(1400),
            changeback: ms(800),
            route_test: ms(30_000),
            user_part: ms(5000),
        }
    }
}

/// The timers of link alignment, which differ between the variants.
#[derive(Clone, Copy, Debug)]
pub(super) struct AlignmentTimers {
    pub aligned_ready: Duration,
    pub not_aligned: Duration,
    pub aligned: Duration,
    pub normal_proving: Duration,
    pub emergency_proving: Duration,
}

impl TimerSettings {
    pub(super) fn alignment(&self, variant: Variant) -> AlignmentTimers {
        let or = |set: Option<Duration>, ansi, itu| {
            set.unwrap_or(Duration::from_millis(if variant == Variant::Ansi { ansi } else { itu }))
        };
        AlignmentTimers {
            aligned_ready: or(self.aligned_ready, 13_000, 45_000),
            not_aligned: or(self.not_aligned, 11_500, 11_500),
            aligned: or(self.aligned, 11_500, 1500),
            normal_proving: or(self.normal_proving, 2300, 8200),
            emergency_proving: or(self.emergency_proving, 600, 500),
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

    /// Every point that a link set or association leads to, once for each.
    pub fn destinations(&self) -> impl Iterator<Item = PointCode> {
        let by_m3ua = self.associations.iter().flat_map(|association| &association.reaches);
        self.link_sets.iter().flat_map(LinkSetSettings::destinations).chain(by_m3ua.copied())
    }

    pub fn reaches(&self, destination: PointCode) -> bool {
        self.destinations().any(|code| code == destination)
    }

    /// The first mistake that the types do not rule out.
    pub fn validate(&self) -> Result<(), String> {
        if !self.link_sets.is_empty() && !self.associations.is_empty() {
            return Err(
                "M3UA takes the place of MTP; keep either the link sets or the associations".into(),
            );
        }
        if let Some(code) =
            self.destinations().chain([self.point_code]).find(|code| code.variant() != self.variant)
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
        let (timers, alignment) = (&self.timers, self.timers.alignment(self.variant));
        check_timers(&[
            ("aligned_ready", alignment.aligned_ready),
            ("not_aligned", alignment.not_aligned),
            ("aligned", alignment.aligned),
            ("normal_proving", alignment.normal_proving),
            ("emergency_proving", alignment.emergency_proving),
            ("remote_congestion", timers.remote_congestion),
            ("acknowledgement", timers.acknowledgement),
            ("realignment", timers.realignment),
            ("link_test", timers.link_test),
            ("link_test_interval", timers.link_test_interval),
            ("restart", timers.restart),
            ("busy", timers.busy),
            ("remote_outage", timers.remote_outage),
            ("diversion", timers.diversion),
            ("changeover", timers.changeover),
            ("changeback", timers.changeback),
            ("route_test", timers.route_test),
            ("user_part", timers.user_part),
        ])
    }
}
