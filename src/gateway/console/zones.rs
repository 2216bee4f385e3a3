//! The service zones as GeoJSON, for a plot.

use geo::{LineString, Polygon};
use serde_json::{Value, json};

use crate::vpc::atlas::Atlas;

pub fn collection(atlas: &Atlas) -> Value {
    let features = atlas.zones().map(|(area, boundary)| {
        let polygons: Vec<_> = boundary.iter().map(rings).collect();
        json!({
            "type": "Feature",
            "properties": { "name": area.name, "route": area.route, "esn": area.esn },
            "geometry": { "type": "MultiPolygon", "coordinates": polygons },
        })
    });
    json!({ "type": "FeatureCollection", "features": features.collect::<Vec<_>>() })
}

fn rings(polygon: &Polygon) -> Vec<Vec<[f64; 2]>> {
    let corners = |ring: &LineString| ring.coords().map(|corner| [corner.x, corner.y]).collect();
    [polygon.exterior()].into_iter().chain(polygon.interiors()).map(corners).collect()
}
