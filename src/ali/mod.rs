//! The front ends through which an ALI database reads the VPC.

pub mod e2;
mod meter;
pub mod mlp;
pub mod mobile;
mod query;
pub mod serial;

use std::time::Instant;

use jiff::Timestamp;

pub use self::meter::{Meter, Meters};
pub use self::query::{Credentials, Found, Outcome, Password, Question, Reader, Refusal, Subject};
use crate::location::{Civic, Field, Location};
use crate::vpc::Record;

/// One moment on both clocks: timers run on the first, and answers are dated by the second.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    pub utc: Timestamp,
}

impl Now {
    /// The caller's location, dated by its source or else by when the VPC was told.
    fn dated(self, record: &Record) -> Option<Location> {
        let mut location = record.caller.location.clone()?;
        let age = self.instant.saturating_duration_since(record.located_at);
        location.timestamp.get_or_insert_with(|| self.utc.checked_sub(age).unwrap_or(self.utc));
        Some(location)
    }
}

/// One line of free text for the `wanted` fields that place a caller within a site.
fn within_site(civic: &Civic, wanted: impl Fn(Field) -> bool) -> String {
    let fields = [
        ("BLDG ", Field::Building),
        ("FLR ", Field::Floor),
        ("UNIT ", Field::Unit),
        ("RM ", Field::Room),
        ("SEAT ", Field::Seat),
        ("", Field::Landmark),
        ("", Field::Detail),
    ];
    let fields = fields.into_iter().filter(|&(_, field)| wanted(field));
    let items = fields.filter_map(|(name, field)| Some(format!("{name}{}", civic.get(field)?)));
    items.collect::<Vec<_>>().join(", ")
}

/// Drops accents, so that a call taker can still read the name. Yields only printable ASCII.
fn to_ascii(c: char) -> char {
    const FROM_C0_TO_FF: &[u8; 64] =
        b"AAAAAAACEEEEIIIIDNOOOOOxOUUUUY?saaaaaaaceeeeiiiidnooooo/ouuuuy?y";
    match c {
        ' '..='~' => c,
        '\u{c0}'..='\u{ff}' => FROM_C0_TO_FF[c as usize - 0xc0].into(),
        '\u{2bb}' | '\u{2018}' | '\u{2019}' => '\'',
        _ => '?',
    }
}

#[cfg(any(test, fuzzing))]
#[allow(clippy::unwrap_used, reason = "fixtures")]
pub mod testing {
    use std::sync::LazyLock;

    use super::*;
    use crate::location::{Position, Shape};
    use crate::vpc::{Caller, PoolSettings, Settings, Vpc};

    pub fn reader(vpc: &Vpc) -> Reader<'_> {
        static METER: LazyLock<Meter> = LazyLock::new(Meter::default);
        Reader { vpc, peer: "test", protocol: "test", meter: &METER }
    }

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
