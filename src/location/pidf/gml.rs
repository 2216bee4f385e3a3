//! The GML shapes inside a PIDF-LO.

use crate::location::shape::{Ring, metres};
use crate::location::xml::{Element, Node, Writer};
use crate::location::{Position, Shape};

pub const NAMESPACE: (&str, &str) = ("xmlns:gml", "http://www.opengis.net/gml");

const WGS84_2D: &str = "urn:ogc:def:crs:EPSG::4326";
const WGS84_3D: &str = "urn:ogc:def:crs:EPSG::4979";
const METRES: &[(&str, &str)] = &[("uom", "urn:ogc:def:uom:EPSG::9001")];
const DEGREES: &[(&str, &str)] = &[("uom", "urn:ogc:def:uom:EPSG::9102")];

/// A solid that lacks its altitude or its height is read as its footprint.
pub fn read(node: Node) -> Option<Shape> {
    let footprint = read_footprint(node)?;
    let solid = footprint.centre().altitude().and_then(|_| raise(node, &footprint));
    Some(solid.unwrap_or(footprint))
}

fn raise(node: Node, footprint: &Shape) -> Option<Shape> {
    let length = |name| metres(&node.value_of(name)?);
    match *footprint {
        Shape::Circle { centre, radius } if node.is("Sphere") => {
            Some(Shape::Sphere { centre, radius })
        }
        Shape::Ellipse { centre, semi_major, semi_minor, orientation } => {
            let vertical = length("verticalAxis")?;
            Some(Shape::Ellipsoid { centre, semi_major, semi_minor, vertical, orientation })
        }
        Shape::Polygon(ref base) => {
            Some(Shape::Prism { base: base.clone(), height: length("height")? })
        }
        _ => None,
    }
}

/// A good centre outlives a bad radius.
fn read_footprint(node: Node) -> Option<Shape> {
    let length = |name| metres(&node.value_of(name)?);
    let centre = || position(node.child("pos").or(node.child("coordinates"))?);
    let ellipse = |centre| {
        Some(Shape::Ellipse {
            centre,
            semi_major: length("semiMajorAxis")?,
            semi_minor: length("semiMinorAxis")?,
            orientation: angle(node.child("orientation")?)?.rem_euclid(360.0),
        })
    };
    match node.name().to_ascii_lowercase().as_str() {
        "point" => centre().map(Shape::Point),
        "circle" | "sphere" => Some(Shape::around(centre()?, length("radius"))),
        "ellipse" | "ellipsoid" => {
            let centre = centre()?;
            Some(ellipse(centre).unwrap_or(Shape::around(centre, length("semiMajorAxis"))))
        }
        "arcband" => Some(Shape::ArcBand {
            origin: centre()?,
            inner: length("innerRadius")?,
            outer: length("outerRadius")?,
            start: angle(node.child("startAngle")?)?.rem_euclid(360.0),
            opening: angle(node.child("openingAngle")?).filter(|&opening| opening >= 0.0)?,
        }),
        "polygon" | "prism" => ring(node).map(Shape::Polygon),
        _ => None,
    }
}

fn angle(node: Node) -> Option<f64> {
    let value: f64 = node.value().parse().ok()?;
    let in_radians = node.attribute("uom").is_some_and(|unit| unit.ends_with("9101"));
    Some(if in_radians { value.to_degrees() } else { value }).filter(|angle| angle.abs() <= 360.0)
}

fn ordinates(text: &str) -> Vec<&str> {
    text.split(|c: char| c.is_whitespace() || c == ',').filter(|part| !part.is_empty()).collect()
}

fn position(node: Node) -> Option<Position> {
    let text = node.value();
    // "42,5 -73,2" has decimal commas; taking them for separators would move the caller.
    let has_decimal_commas = !text.contains('.')
        && text.split_whitespace().nth(1).is_some()
        && text.split_whitespace().any(|word| word.trim_matches(',').contains(','));
    if has_decimal_commas {
        return from_ordinates(&ordinates(&text.replace(',', ".")));
    }
    from_ordinates(&ordinates(&text))
}

fn from_ordinates(ordinates: &[&str]) -> Option<Position> {
    match ordinates {
        [latitude, longitude] => Position::parse(latitude, longitude),
        [latitude, longitude, altitude] => {
            Some(Position::parse(latitude, longitude)?.with_altitude(altitude.parse().ok()))
        }
        _ => None,
    }
}

fn ring(shape: Node) -> Option<Ring> {
    let ring = shape.descendant("LinearRing")?;
    let Some(list) = ring.value_of("posList") else {
        return Ring::new(ring.all("pos").map(position).collect::<Option<_>>()?);
    };
    let list = ordinates(&list);
    // A ring ends where it starts, which shows the dimension more surely than srsName does.
    let closes = |&size: &usize| list.chunks(size).next() == list.chunks(size).next_back();
    let is_3d = shape.attribute("srsName").is_some_and(|name| name.ends_with("4979"));
    let sizes = if is_3d { [3, 2] } else { [2, 3] };
    let size = sizes.into_iter().find(closes).unwrap_or(sizes[0]);
    Ring::new(list.chunks(size).map(from_ordinates).collect::<Option<_>>()?)
}

pub fn write(xml: &mut Writer, shape: &Shape) {
    // A circle has no place for an altitude, and a sphere would claim a vertical uncertainty.
    let is_3d = match shape {
        Shape::Point(point) => point.altitude().is_some(),
        Shape::Polygon(ring) => ring.closed().all(|corner| corner.altitude().is_some()),
        _ => shape.vertical_uncertainty().is_some(),
    };
    let pos = |xml: &mut Writer, position| write_position(xml, position, is_3d);
    let system = &[("srsName", if is_3d { WGS84_3D } else { WGS84_2D })];
    match *shape {
        Shape::Point(point) => xml.element("gml:Point", system, |xml| pos(xml, point)),
        Shape::Circle { centre, radius } | Shape::Sphere { centre, radius } => {
            xml.element(if is_3d { "gs:Sphere" } else { "gs:Circle" }, system, |xml| {
                pos(xml, centre);
                xml.leaf("gs:radius", METRES, radius);
            });
        }
        Shape::Ellipse { centre, semi_major, semi_minor, orientation }
        | Shape::Ellipsoid { centre, semi_major, semi_minor, orientation, .. } => {
            xml.element(if is_3d { "gs:Ellipsoid" } else { "gs:Ellipse" }, system, |xml| {
                pos(xml, centre);
                xml.leaf("gs:semiMajorAxis", METRES, semi_major);
                xml.leaf("gs:semiMinorAxis", METRES, semi_minor);
                if let Some(vertical) = shape.vertical_uncertainty() {
                    xml.leaf("gs:verticalAxis", METRES, vertical);
                }
                xml.leaf("gs:orientation", DEGREES, orientation);
            });
        }
        Shape::ArcBand { origin, inner, outer, start, opening } => {
            xml.element("gs:ArcBand", system, |xml| {
                pos(xml, origin);
                xml.leaf("gs:innerRadius", METRES, inner);
                xml.leaf("gs:outerRadius", METRES, outer);
                xml.leaf("gs:startAngle", DEGREES, start);
                xml.leaf("gs:openingAngle", DEGREES, opening);
            });
        }
        Shape::Polygon(ref ring) => xml.element("gml:Polygon", system, |xml| {
            write_ring(xml, "gml:exterior", ring.closed(), is_3d);
        }),
        Shape::Prism { ref base, height } => xml.element("gs:Prism", system, |xml| {
            xml.element("gs:base", &[], |xml| {
                xml.element("gml:Polygon", &[], |xml| {
                    write_ring(xml, "gml:exterior", base.closed(), is_3d);
                });
            });
            xml.leaf("gs:height", METRES, height);
        }),
    }
}

/// A polygon from closed rings: the outer one, then any holes.
pub fn write_area(xml: &mut Writer, rings: &[Vec<Position>]) {
    xml.element("gml:Polygon", &[("srsName", WGS84_2D)], |xml| {
        for (index, ring) in rings.iter().enumerate() {
            let role = if index == 0 { "gml:exterior" } else { "gml:interior" };
            write_ring(xml, role, ring.iter().copied(), false);
        }
    });
}

fn write_ring(
    xml: &mut Writer,
    role: &'static str,
    corners: impl Iterator<Item = Position>,
    is_3d: bool,
) {
    xml.element(role, &[], |xml| {
        xml.element("gml:LinearRing", &[], |xml| {
            corners.for_each(|corner| write_position(xml, corner, is_3d));
        });
    });
}

fn write_position(xml: &mut Writer, position: Position, is_3d: bool) {
    let (latitude, longitude) = (position.latitude(), position.longitude());
    match position.altitude().filter(|_| is_3d) {
        Some(altitude) => {
            xml.leaf("gml:pos", &[], format_args!("{latitude} {longitude} {altitude}"))
        }
        None => xml.leaf("gml:pos", &[], format_args!("{latitude} {longitude}")),
    }
}
