//! Zones from GeoJSON (RFC 7946).

use geo::{Area as _, Coord, LineString, MultiPolygon, Polygon};
use geojson::{Geometry, GeometryValue};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value};

use super::value::{self, Column, Record};
use super::{Source, area};
use crate::config::Config;
use crate::vpc::atlas::{Zone, Zones};

const PRIORITY: Column = Column("priority");

/// Features are read one by one, so that each fault has a line and memory stays small.
#[derive(Deserialize)]
struct Document {
    #[serde(rename = "type")]
    kind: Option<String>,
    crs: Option<Value>,
    features: Option<Vec<IgnoredAny>>,
}

#[derive(Deserialize)]
struct Feature {
    properties: Option<Map<String, Value>>,
    geometry: Option<Geometry>,
}

struct Properties(Vec<(Column, String)>);

impl Properties {
    fn new(members: Map<String, Value>) -> Result<Self, String> {
        let mut properties = Vec::new();
        for column in area::COLUMNS.into_iter().chain([PRIORITY]) {
            let found =
                members.iter().filter(|(name, value)| column.is_called(name) && !value.is_null());
            let found: Vec<_> = found.collect();
            // A layer may well have both `name` and `zone`; the usual name counts.
            let usual = found.iter().filter(|(name, _)| Column(column.name()).is_called(name));
            let usual: Vec<_> = usual.copied().collect();
            match if usual.is_empty() { &found[..] } else { &usual[..] } {
                [] => {}
                [(_, Value::String(text))] => properties.push((column, text.clone())),
                [(_, Value::Number(number))] => properties.push((column, number.to_string())),
                [(name, _)] => {
                    return Err(format!("{name:?} is neither text nor a number; make it one"));
                }
                [(a, _), (b, _), ..] => {
                    return Err(format!("{a:?} and {b:?} mean the same; remove one"));
                }
            }
        }
        Ok(Self(properties))
    }
}

impl Record for Properties {
    fn text(&self, column: Column) -> &str {
        self.0.iter().find(|(known, _)| *known == column).map_or("", |(_, text)| value::trim(text))
    }
}

pub fn read(source: &mut Source) -> Zones {
    let text = source.text;
    let features = features(text).unwrap_or_else(|(line, fault)| {
        source.fault(line, fault);
        Vec::new()
    });
    let mut zones = Vec::new();
    for (number, (line, offset)) in (1..).zip(features) {
        let mut label = format!("feature {number}");
        match zone(&text[offset..], source.config, &mut label) {
            Ok(zone) => zones.push(zone),
            Err(fault) => source.fault(line, format!("{label}: {fault}")),
        }
    }
    Zones::new(zones)
}

/// The line and offset at which each feature starts.
fn features(text: &str) -> Result<Vec<(usize, usize)>, (usize, String)> {
    let document: Document = serde_json::from_str(text).map_err(|error| {
        (error.line(), format!("{error}; export the zones as one GeoJSON FeatureCollection"))
    })?;
    if let Some(crs) = document.crs.filter(|crs| !is_wgs84(crs)) {
        let line = text.lines().position(|line| line.contains("\"crs\"")).unwrap_or(0) + 1;
        let crs = &crs["properties"];
        return Err((line, format!("the crs {crs} is not WGS 84; export the file as EPSG:4326")));
    }
    let starts = starts(text);
    match (document.kind.as_deref(), document.features) {
        (Some("Feature"), _) => Ok(vec![(1, 0)]),
        (Some("FeatureCollection"), Some(features)) if features.len() == starts.len() => Ok(starts),
        _ => Err((1, "is not a FeatureCollection of features; export the zones as GeoJSON".into())),
    }
}

fn is_wgs84(crs: &Value) -> bool {
    let (name, code) = (crs["properties"]["name"].as_str(), crs["properties"]["code"].to_string());
    let code = name.unwrap_or(&code).rsplit([':', '/']).next().unwrap_or_default();
    ["CRS84", "CRS84h", "4326", "4979"].iter().any(|known| known.eq_ignore_ascii_case(code))
}

/// Finds the objects in the `features` array of valid JSON, whose parser keeps no positions.
fn starts(text: &str) -> Vec<(usize, usize)> {
    let (mut starts, mut line, mut depth, mut member) = (Vec::new(), 1, 0, "");
    let mut bytes = text.bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'\n' => line += 1,
            b'{' | b'[' => {
                if byte == b'{' && depth == 2 && member == "features" {
                    starts.push((line, offset));
                }
                depth += 1;
            }
            b'}' | b']' => depth -= 1,
            b'"' => {
                while let Some((end, byte)) = bytes.find(|&(_, byte)| matches!(byte, b'"' | b'\\'))
                {
                    if byte == b'"' {
                        member = if depth == 1 { &text[offset + 1..end] } else { member };
                        break;
                    }
                    bytes.next();
                }
            }
            _ => {}
        }
    }
    starts
}

/// Reads the feature at the start of `text`, and adds its name to `label`.
fn zone(text: &str, config: &Config, label: &mut String) -> Result<Zone, String> {
    let feature = Feature::deserialize(&mut serde_json::Deserializer::from_str(text));
    let feature = feature.map_err(|error| format!("{error} of the feature; export it again"))?;
    let properties = Properties::new(feature.properties.unwrap_or_default())?;
    if let Some(name) = area::name(&properties) {
        *label = format!("{label} ({name:?})");
    }
    let polygons = feature.geometry.as_ref().map(polygons).transpose()?.unwrap_or_default();
    let boundary = MultiPolygon(polygons);
    if boundary.unsigned_area() == 0.0 {
        return Err("covers no ground; draw its polygon or remove it".into());
    }
    Ok(Zone {
        area: area::read(&properties, config)?,
        priority: properties.optional(PRIORITY, value::integer)?.unwrap_or(0),
        boundary,
    })
}

fn polygons(geometry: &Geometry) -> Result<Vec<Polygon>, String> {
    match &geometry.value {
        GeometryValue::Polygon { coordinates } => Ok(vec![polygon(coordinates)?]),
        GeometryValue::MultiPolygon { coordinates } => {
            coordinates.iter().map(|rings| polygon(rings)).collect()
        }
        GeometryValue::GeometryCollection { geometries } => {
            Ok(geometries.iter().map(polygons).collect::<Result<Vec<_>, _>>()?.concat())
        }
        other => Err(format!("is a {}; a zone needs a Polygon or MultiPolygon", other.type_name())),
    }
}

fn polygon(rings: &[Vec<geojson::Position>]) -> Result<Polygon, String> {
    let mut rings = rings.iter().map(|corners| ring(corners));
    let exterior = rings.next().ok_or("has an empty polygon; draw it or remove it")??;
    Ok(Polygon::new(exterior, rings.collect::<Result<_, _>>()?))
}

fn ring(corners: &[geojson::Position]) -> Result<LineString, String> {
    let corners = corners.iter().map(|corner| match *corner.as_slice() {
        [x, y, ..] => value::position(y, x).map(|_| Coord { x, y }),
        _ => Err("has a position without two numbers; write [longitude, latitude]".into()),
    });
    let mut ring = LineString(corners.collect::<Result<_, _>>()?);
    ring.close();
    if ring.0.len() < 4 {
        return Err("has a ring of fewer than three corners; draw it or remove it".into());
    }
    if ring.lines().any(|edge| edge.dx().abs() > 180.0 && edge.dx().abs() < 360.0) {
        return Err("crosses the 180th meridian; cut it there, or add a missing minus sign".into());
    }
    Ok(ring)
}
