//! The counts that a simulation prints.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

/// What the runs came to.
#[derive(Debug, Default, PartialEq)]
pub struct Tally {
    pub statuses: BTreeMap<u16, u64>,
    pub from_trunks: u64,
    /// Of the calls from trunks.
    pub answered: u64,
    /// Sessions that the gateway opened.
    pub invitations: u64,
    pub dual_seizures: u64,
    pub glares: u64,
    pub faults: u64,
    pub keys_checked: u64,
    pub elapsed: Duration,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calls: u64 = self.statuses.values().sum();
        let Self { faults, keys_checked, elapsed, .. } = self;
        writeln!(
            f,
            "{calls} calls, {faults} faults, {keys_checked} keys checked, {} s of virtual time",
            elapsed.as_secs()
        )?;
        self.statuses.iter().try_for_each(|(status, count)| writeln!(f, "  {status}: {count}"))?;
        writeln!(f, "{} calls from trunks", self.from_trunks)?;
        [
            ("answered", self.answered),
            ("INVITEs", self.invitations),
            ("dual seizures", self.dual_seizures),
            ("glares", self.glares),
        ]
        .iter()
        .try_for_each(|(name, count)| writeln!(f, "  {name}: {count}"))
    }
}
