//! The front ends through which an ALI database reads the VPC.

pub mod e2;
pub mod mlp;

use std::time::Instant;

use jiff::Timestamp;

use crate::vpc::Record;

/// One moment on both clocks: timers run on the first, and answers are dated by the second.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    pub utc: Timestamp,
}

impl Now {
    /// When the caller was located: by the source's word, or else when the VPC was told.
    fn time_of_fix(self, record: &Record) -> Timestamp {
        let stated = record.caller.location.as_ref().and_then(|location| location.timestamp);
        let age = self.instant.saturating_duration_since(record.located_at);
        stated.unwrap_or_else(|| self.utc.checked_sub(age).unwrap_or(self.utc))
    }
}

#[cfg(test)]
pub mod testing {
    use super::*;
    use crate::location::{Civic, Field, Position, Shape};
    use crate::vpc::{Caller, PoolSettings, Settings, Vpc};

    /// Key 2025110001 holds a circle, 2025110002 an address and 2025110003 no location.
    pub fn three_callers() -> (Vpc, Now) {
        let now = Now { instant: Instant::now(), utc: "2026-01-02T03:04:05Z".parse().unwrap() };
        let pool = PoolSettings::of("a", "2025110001-2025110009");
        let vpc = Vpc::new(&Settings::default(), &[pool]);
        let circle = Shape::around(Position::new(42.5463, -73.2512).unwrap(), Some(50.0));
        let civic = Civic::new([(Field::HouseNumber, "12"), (Field::Road, "Peña <&>")]).unwrap();
        for location in [Some(circle.into()), Some(civic.into()), None] {
            let caller =
                Caller { callback: "3125550123".parse().ok(), location, ..Caller::default() };
            vpc.allocate(now.instant, "a", caller).unwrap();
        }
        (vpc, now)
    }
}
