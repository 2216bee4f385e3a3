//! Service zones, found by position.

use std::cmp::Reverse;
use std::hash::{Hash, Hasher};

use geo::{Area as _, BoundingRect, Coord, CoordsIter, Intersects, MultiPolygon};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};

use super::Area;
use crate::location::Position;

pub struct Zone {
    pub area: Area,
    /// Where zones meet or overlap, the highest wins.
    pub priority: i32,
    /// Longitude is x and latitude is y.
    pub boundary: MultiPolygon,
}

/// The box around one polygon, with the index of its zone and its index there.
type Part = GeomWithData<Rectangle<[f64; 2]>, (usize, usize)>;

#[derive(Default)]
pub struct Zones {
    /// In order of precedence.
    zones: Vec<Zone>,
    parts: RTree<Part>,
}

impl Zones {
    pub fn new(mut zones: Vec<Zone>) -> Self {
        zones.sort_by_cached_key(|zone| {
            // Rounded, so that the last bit of a sum never decides between zones of one size.
            let size = (zone.boundary.unsigned_area() * 1e9).round() as u64;
            (Reverse(zone.priority), size, zone.area.name.clone())
        });
        let parts = zones.iter().enumerate().flat_map(|(rank, zone)| {
            zone.boundary.iter().enumerate().filter_map(move |(index, polygon)| {
                let bounds = polygon.bounding_rect()?;
                let bounds = Rectangle::from_corners(bounds.min().into(), bounds.max().into());
                Some(Part::new(bounds, (rank, index)))
            })
        });
        Self { parts: RTree::bulk_load(parts.collect()), zones }
    }

    /// A zone includes its edges, so that no caller falls between two neighbours.
    pub fn at(&self, position: Position) -> Option<&Area> {
        let point = Coord { x: position.longitude(), y: position.latitude() };
        let near = self.parts.locate_all_at_point([point.x, point.y]).map(|part| part.data);
        let (rank, _) = near
            .filter(|&(rank, index)| self.zones[rank].boundary.0[index].intersects(&point))
            .min()?;
        Some(&self.zones[rank].area)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Zone> {
        self.zones.iter()
    }
}

impl Hash for Zones {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        for zone in &self.zones {
            (&zone.area, zone.priority).hash(hasher);
            for corner in zone.boundary.coords_iter() {
                (corner.x.to_bits(), corner.y.to_bits()).hash(hasher);
            }
        }
    }
}
