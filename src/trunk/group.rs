//! The order in which a group's circuits are offered to calls.

use std::collections::BTreeSet;

use super::{GroupSettings, Trunks};
use crate::base::Slot;

/// A trunk group, by its place in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GroupId(pub(super) usize);

/// A circuit's place in the hunt. The lowest is tried first.
pub(super) type Rank = u64;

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

    /// The circuit that has rested longest goes first, so that a bad one cannot take every call.
    pub fn put_back(&mut self, slot: Slot) -> Rank {
        self.returns = self.returns.wrapping_add(1);
        self.unowned.insert((self.returns, slot));
        self.returns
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
