//! `pd`: the position data inside an answer.

use jiff::Timestamp;

use crate::location::shape::{Ring, metres};
use crate::location::xml::{Element, Node, Writer};
use crate::location::{Civic, Location, Position, Shape, percent};

pub fn read(pd: Node) -> Option<Location> {
    let altitude = pd.value_of("alt").and_then(|text| text.parse().ok());
    let shape = pd.child("shape").and_then(|shape| read_shape(shape.elements().next()?, altitude));
    let civic = pd.child("civicloc").and_then(|civic| {
        let field =
            |node: Node| Some((node.attribute("element_type")?.parse().ok()?, node.value()));
        Civic::new(civic.elements().filter_map(field))
    });
    (shape.is_some() || civic.is_some()).then(|| Location {
        shape,
        civic,
        confidence: pd.value_of("lev_conf").and_then(|text| percent(&text)),
        method: None,
        timestamp: pd.child("time").and_then(read_time),
    })
}

fn read_time(time: Node) -> Option<Timestamp> {
    let offset = time.attribute("utc_off").unwrap_or("0000").trim();
    let sign = if offset.starts_with(['+', '-']) { "" } else { "+" };
    let text = time.value();
    let (date, clock) = text.split_at_checked(8)?;
    format!("{date}T{clock}{sign}{offset}").parse().ok()
}

fn read_shape(node: Node, altitude: Option<f64>) -> Option<Shape> {
    let position = |coord: Node| {
        Some(Position::parse(&coord.value_of("X")?, &coord.value_of("Y")?)?.with_altitude(altitude))
    };
    let centre = || position(node.child("coord")?);
    let length = |name| metres(&node.value_of(name)?);
    let in_radians = node.value_of("angularUnit").is_some_and(|unit| unit == "Radians");
    let angle = |name| {
        let value: f64 = node.value_of(name)?.parse().ok()?;
        let degrees = if in_radians { value.to_degrees() } else { value };
        (0.0..=360.0).contains(&degrees).then_some(degrees)
    };
    Some(match node.name() {
        "Point" | "CircularArea" => Shape::around(centre()?, length("radius")),
        "EllipticalArea" => Shape::Ellipse {
            centre: centre()?,
            semi_major: length("semiMajor")?,
            semi_minor: length("semiMinor")?,
            orientation: angle("angle")?,
        },
        "CircularArcArea" => Shape::ArcBand {
            origin: centre()?,
            inner: length("inRadius")?,
            outer: length("outRadius")?,
            start: angle("startAngle")?,
            opening: angle("stopAngle")?,
        },
        "Polygon" => {
            let corners = node.descendant("LinearRing")?.all("coord").map(position);
            Shape::Polygon(Ring::new(corners.collect::<Option<_>>()?)?)
        }
        _ => return None,
    })
}

pub fn write(xml: &mut Writer, location: &Location, with_civic: bool, time: Timestamp) {
    write_time(xml, location.timestamp.unwrap_or(time));
    if let Some(shape) = &location.shape {
        xml.element("shape", &[], |xml| write_shape(xml, shape));
    }
    if let Some(civic) = location.civic.as_ref().filter(|_| with_civic) {
        xml.element("civicloc", &[], |xml| {
            for (field, value) in civic.fields() {
                let kind = field.label().to_ascii_uppercase();
                xml.leaf("civicloc_element", &[("element_type", &kind)], value);
            }
        });
    }
    if let Some(altitude) = location.shape.as_ref().and_then(|shape| shape.centre().altitude()) {
        xml.leaf("alt", &[], altitude.round() as i32);
    }
    if let Some(confidence) = location.confidence {
        xml.leaf("lev_conf", &[], confidence);
    }
}

pub fn write_time(xml: &mut Writer, time: Timestamp) {
    xml.leaf("time", &[("utc_off", "+0000")], time.strftime("%Y%m%d%H%M%S"));
}

/// MLP counts whole metres. Lengths round outward, so that the caller stays inside.
fn write_shape(xml: &mut Writer, shape: &Shape) {
    let wgs84 = &[("srsName", "www.epsg.org#4326")];
    match *shape {
        Shape::Point(point) => xml.element("Point", wgs84, |xml| write_coord(xml, point)),
        Shape::Circle { centre, radius } => xml.element("CircularArea", wgs84, |xml| {
            write_coord(xml, centre);
            xml.leaf("radius", &[], radius.ceil());
        }),
        Shape::Ellipse { centre, semi_major, semi_minor, orientation } => {
            xml.element("EllipticalArea", wgs84, |xml| {
                write_coord(xml, centre);
                xml.leaf("angle", &[], orientation.round() % 360.0);
                xml.leaf("semiMajor", &[], semi_major.ceil());
                xml.leaf("semiMinor", &[], semi_minor.ceil());
            });
        }
        Shape::ArcBand { origin, inner, outer, start, opening } => {
            xml.element("CircularArcArea", wgs84, |xml| {
                write_coord(xml, origin);
                xml.leaf("inRadius", &[], inner.floor());
                xml.leaf("outRadius", &[], outer.ceil());
                xml.leaf("startAngle", &[], start.floor() % 360.0);
                // Despite its name, this is the opening and not a bearing.
                xml.leaf("stopAngle", &[], (opening + start.fract()).ceil().clamp(1.0, 360.0));
            });
        }
        Shape::Sphere { .. } | Shape::Ellipsoid { .. } | Shape::Prism { .. } => {
            write_shape(xml, &shape.footprint());
        }
        Shape::Polygon(ref ring) => xml.element("Polygon", wgs84, |xml| {
            xml.element("outerBoundaryIs", &[], |xml| {
                xml.element("LinearRing", &[], |xml| {
                    ring.closed().for_each(|corner| write_coord(xml, corner));
                });
            });
        }),
    }
}

fn write_coord(xml: &mut Writer, position: Position) {
    xml.element("coord", &[], |xml| {
        xml.leaf("X", &[], sexagesimal(position.latitude(), ['N', 'S']));
        xml.leaf("Y", &[], sexagesimal(position.longitude(), ['E', 'W']));
    });
}

fn sexagesimal(degrees: f64, [positive, negative]: [char; 2]) -> String {
    // Rounding once, before dividing, keeps the seconds from reading 60.
    let millis = (degrees.abs() * 3_600_000.0).round() as u32;
    let hemisphere = if degrees < 0.0 { negative } else { positive };
    let (minutes, seconds) = (millis / 60_000, millis / 1000 % 60);
    format!("{} {:02} {seconds:02}.{:03}{hemisphere}", minutes / 60, minutes % 60, millis % 1000)
}
