//! The order in which a group's circuits are offered to calls.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::{GroupSettings, Trunks};
use crate::base::Slot;

/// A trunk group, by its place in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GroupId(pub(super) usize);

/// The two ends of a two-way group should hunt in opposite orders, so that they seldom meet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hunt {
    /// The circuit that has rested longest, so that a bad one cannot take every call.
    #[default]
    MostIdle,
    LeastIdle,
    Ascending,
    Descending,
    /// Even CICs or timeslots rising, then odd ones falling.
    EvenFirst,
    OddFirst,
}

/// Where a circuit stands in its group.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub position: usize,
    pub is_even: bool,
}

/// The lowest is tried first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// A suspect is never withdrawn, only tried last: it may be all that is left.
    pub is_suspect: bool,
    order: u64,
}

pub(super) struct Group {
    pub settings: GroupSettings,
    /// The circuits that no call owns. Some may be blocked, alarmed or still clearing.
    unowned: BTreeSet<(Rank, Slot)>,
    returns: u64,
}

impl Group {
    pub fn new(settings: &GroupSettings) -> Self {
        Self { settings: settings.clone(), unowned: BTreeSet::new(), returns: 0 }
    }

    pub fn put_back(&mut self, slot: Slot, place: Place, is_suspect: bool) -> Rank {
        self.returns = self.returns.wrapping_add(1);
        let rising = place.position as u64;
        let order = match (self.settings.hunt, place.is_even) {
            (Hunt::MostIdle, _) => self.returns,
            (Hunt::LeastIdle, _) => !self.returns,
            (Hunt::Ascending, _) | (Hunt::EvenFirst, true) | (Hunt::OddFirst, false) => rising,
            (Hunt::Descending | Hunt::EvenFirst | Hunt::OddFirst, _) => !rising,
        };
        let rank = Rank { is_suspect, order };
        self.unowned.insert((rank, slot));
        rank
    }

    pub fn take(&mut self, rank: Rank, slot: Slot) {
        self.unowned.remove(&(rank, slot));
    }
}

impl Trunks {
    pub(super) fn hunt(&self, group: GroupId, tried: &[Slot]) -> Option<Slot> {
        let mut slots = self.groups[group.0].unowned.iter().map(|&(_, slot)| slot);
        slots.find(|slot| !tried.contains(slot) && self.is_idle(*slot))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{SpanId, Timeslot};

    /// The order of five trunks after the second has carried a call.
    fn order(hunt: &str, suspect: u8) -> Vec<u8> {
        let table = format!("name = 'a'\ncircuits = []\nhunt = '{hunt}'");
        let mut group = Group::new(&toml::from_str(&table).unwrap());
        for number in [1, 3, 4, 5, 2] {
            let place = Place { position: number.into(), is_even: number % 2 == 0 };
            group.put_back(
                Slot { span: SpanId(1), timeslot: Timeslot(number) },
                place,
                number == suspect,
            );
        }
        group.unowned.iter().map(|(_, slot)| slot.timeslot.0).collect()
    }

    #[test]
    fn each_hunt_has_its_order() {
        assert_eq!(order("most-idle", 0), [1, 3, 4, 5, 2]);
        assert_eq!(order("least-idle", 0), [2, 5, 4, 3, 1]);
        assert_eq!(order("ascending", 0), [1, 2, 3, 4, 5]);
        assert_eq!(order("descending", 0), [5, 4, 3, 2, 1]);
        assert_eq!(order("even-first", 0), [2, 4, 5, 3, 1]);
        assert_eq!(order("odd-first", 0), [1, 3, 5, 4, 2]);
    }

    #[test]
    fn a_suspect_comes_last_but_stays_in_the_hunt() {
        assert_eq!(order("ascending", 1), [2, 3, 4, 5, 1]);
    }
}
