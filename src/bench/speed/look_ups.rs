//! How long it takes to find a caller's zone or address range.

use std::time::Instant;

use geo::BoundingRect;
use serde::Serialize;

use crate::location::Position;
use crate::vpc::atlas::Atlas;

const COUNT: usize = 100_000;

#[derive(Debug, Serialize)]
pub struct LookUps {
    pub name: &'static str,
    pub asked: usize,
    pub found: usize,
    pub p50_us: f64,
    pub p99_us: f64,
}

/// Points in the boxes around the zones, and addresses from the MSAG. Data that is absent has no entry.
pub fn look_ups(atlas: &Atlas) -> Vec<LookUps> {
    let mut rng = fastrand::Rng::with_seed(1);
    let boxes: Vec<_> =
        atlas.zones().filter_map(|(_, boundary)| boundary.bounding_rect()).collect();
    let mut point = || {
        let bounds = rng.choice(&boxes)?;
        Position::new(
            bounds.min().y + rng.f64() * bounds.height(),
            bounds.min().x + rng.f64() * bounds.width(),
        )
    };
    let points: Vec<_> = (0..COUNT).filter_map(|_| point()).collect();
    // In order they would find the cache warm.
    let mut addresses = atlas.msag.samples(COUNT);
    rng.shuffle(&mut addresses);
    let zones = time("zone", &points, |&point| atlas.zone_at(point).is_some());
    zones
        .into_iter()
        .chain(time("msag", &addresses, |address| atlas.area_of(address).is_some()))
        .collect()
}

fn time<T>(name: &'static str, questions: &[T], is_found: impl Fn(&T) -> bool) -> Option<LookUps> {
    let mut found = 0;
    let ask = |question| {
        let began = Instant::now();
        found += usize::from(is_found(question));
        began.elapsed()
    };
    let mut times: Vec<_> = questions.iter().map(ask).collect();
    times.sort_unstable();
    let percentile =
        |percent: usize| Some(times.get(times.len() * percent / 100)?.as_nanos() as f64 / 1000.0);
    Some(LookUps {
        name,
        asked: times.len(),
        found,
        p50_us: percentile(50)?,
        p99_us: percentile(99)?,
    })
}
