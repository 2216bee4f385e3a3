//! Positions on WGS 84 and the areas of uncertainty around them.

use std::fmt;

use serde::{Deserialize, Serialize};

const METRES_PER_DEGREE: f64 = 111_195.0;

/// A point on the globe. Its coordinates are always finite and in range.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Coordinates")]
pub struct Position {
    latitude: f64,
    longitude: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    altitude: Option<f64>,
}

#[derive(Deserialize)]
struct Coordinates {
    latitude: f64,
    longitude: f64,
    altitude: Option<f64>,
}

impl TryFrom<Coordinates> for Position {
    type Error = &'static str;

    fn try_from(read: Coordinates) -> Result<Self, Self::Error> {
        let position = Self::new(read.latitude, read.longitude).ok_or("not on the globe")?;
        Ok(position.with_altitude(read.altitude))
    }
}

impl Position {
    /// From degrees north and east.
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        let position = Self { latitude, longitude, altitude: None };
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(position)
    }

    /// From decimal degrees, or degrees, minutes and seconds with a hemisphere letter.
    pub(super) fn parse(latitude: &str, longitude: &str) -> Option<Self> {
        Self::new(degrees(latitude, ['N', 'S'])?, degrees(longitude, ['E', 'W'])?)
    }

    /// Adds metres above the ellipsoid. An impossible altitude is left out.
    pub fn with_altitude(self, altitude: Option<f64>) -> Self {
        Self { altitude: altitude.filter(|metres| metres.abs() <= 32_767.0), ..self }
    }

    pub fn latitude(self) -> f64 {
        self.latitude
    }

    pub fn longitude(self) -> f64 {
        self.longitude
    }

    pub fn altitude(self) -> Option<f64> {
        self.altitude
    }

    /// Metres east and north to `other`, on a map that is flat around `self`.
    fn offset_to(self, other: Self) -> (f64, f64) {
        let east = wrap(other.longitude - self.longitude) * self.latitude.to_radians().cos();
        (east * METRES_PER_DEGREE, (other.latitude - self.latitude) * METRES_PER_DEGREE)
    }

    fn moved(self, east: f64, north: f64) -> Self {
        let east = east / METRES_PER_DEGREE / self.latitude.to_radians().cos();
        let latitude = self.latitude + north / METRES_PER_DEGREE;
        Self::new(latitude, wrap(self.longitude + east))
            .map_or(self, |moved| moved.with_altitude(self.altitude))
    }
}

fn wrap(longitude: f64) -> f64 {
    (longitude + 180.0).rem_euclid(360.0) - 180.0
}

fn degrees(text: &str, [positive, negative]: [char; 2]) -> Option<f64> {
    let (sign, text) = match (text.strip_suffix(positive), text.strip_suffix(negative)) {
        (Some(text), _) => (1.0, text),
        (_, Some(text)) => (-1.0, text),
        _ => return text.parse().ok(),
    };
    let mut parts = text.split([' ', ':']).filter(|part| !part.is_empty());
    let below = |limit, part: &str| part.parse().ok().filter(|value| (0.0..limit).contains(value));
    let degrees: f64 = below(360.0, parts.next()?)?;
    let mut sixtieths = || parts.next().map_or(Some(0.0), |part| below(60.0, part));
    let value = degrees + sixtieths()? / 60.0 + sixtieths()? / 3600.0;
    parts.next().is_none().then_some(sign * value)
}

/// Reads a distance that fits on the Earth.
pub(super) fn metres(text: &str) -> Option<f64> {
    text.parse().ok().filter(|metres| (0.0..=20_000_000.0).contains(metres))
}

/// The shapes of RFC 5491. Lengths are metres; angles are degrees clockwise from north.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    Point(Position),
    Circle {
        centre: Position,
        radius: f64,
    },
    Ellipse {
        centre: Position,
        semi_major: f64,
        semi_minor: f64,
        orientation: f64,
    },
    ArcBand {
        origin: Position,
        inner: f64,
        outer: f64,
        start: f64,
        opening: f64,
    },
    Polygon(Ring),
    Sphere {
        centre: Position,
        radius: f64,
    },
    Ellipsoid {
        centre: Position,
        semi_major: f64,
        semi_minor: f64,
        vertical: f64,
        orientation: f64,
    },
    Prism {
        base: Ring,
        height: f64,
    },
}

/// The corners of a polygon: at least three, with the first not repeated at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Position>")]
pub struct Ring(Vec<Position>);

impl TryFrom<Vec<Position>> for Ring {
    type Error = &'static str;

    fn try_from(corners: Vec<Position>) -> Result<Self, Self::Error> {
        Self::new(corners).ok_or("too few or too many corners")
    }
}

impl Ring {
    const MAX: usize = 256;

    pub fn new(mut corners: Vec<Position>) -> Option<Self> {
        if corners.first() == corners.last() {
            corners.pop();
        }
        (3..=Self::MAX).contains(&corners.len()).then_some(Self(corners))
    }

    /// Every corner, then the first again.
    pub fn closed(&self) -> impl Iterator<Item = Position> + '_ {
        self.0.iter().chain(self.0.first()).copied()
    }

    fn centroid(&self) -> Position {
        let first = self.0[0];
        let offsets = || self.closed().map(|corner| first.offset_to(corner));
        let (mut area, mut east, mut north) = (0.0, 0.0, 0.0);
        for ((x0, y0), (x1, y1)) in offsets().zip(offsets().skip(1)) {
            let cross = x0 * y1 - x1 * y0;
            area += cross / 2.0;
            east += (x0 + x1) * cross / 6.0;
            north += (y0 + y1) * cross / 6.0;
        }
        // A ring that crosses itself has areas that cancel, which throws the centroid far outside.
        let (east, north) = (east / area, north / area);
        let is_near = offsets().any(|(x, y)| x.hypot(y) >= east.hypot(north));
        if is_near { first.moved(east, north) } else { first }
    }
}

impl Shape {
    /// A circle, or a point if there is no radius.
    pub fn around(centre: Position, radius: Option<f64>) -> Self {
        radius.map_or(Self::Point(centre), |radius| Self::Circle { centre, radius })
    }

    /// The one position that stands for the shape.
    pub fn centre(&self) -> Position {
        self.covering_circle().0
    }

    /// Metres from the centre within which the whole shape lies. A point has none.
    pub fn radius(&self) -> Option<f64> {
        self.covering_circle().1
    }

    /// Metres above and below the centre within which a solid lies.
    pub fn vertical_uncertainty(&self) -> Option<f64> {
        match *self {
            Self::Sphere { radius, .. } => Some(radius),
            Self::Ellipsoid { vertical, .. } => Some(vertical),
            Self::Prism { height, .. } => Some(height / 2.0),
            _ => None,
        }
    }

    /// A solid as seen from above. A plane shape is its own footprint.
    pub fn footprint(&self) -> Self {
        match *self {
            Self::Sphere { centre, radius } => Self::Circle { centre, radius },
            Self::Ellipsoid { centre, semi_major, semi_minor, orientation, .. } => {
                Self::Ellipse { centre, semi_major, semi_minor, orientation }
            }
            Self::Prism { ref base, .. } => Self::Polygon(base.clone()),
            _ => self.clone(),
        }
    }

    fn covering_circle(&self) -> (Position, Option<f64>) {
        match *self {
            Self::Point(centre) => (centre, None),
            Self::Circle { centre, radius } => (centre, Some(radius)),
            Self::Ellipse { centre, semi_major, semi_minor, .. } => {
                (centre, Some(semi_major.max(semi_minor)))
            }
            Self::ArcBand { origin, inner, outer, start, opening } => {
                // The origin is a cell site; the caller is out in the band.
                let middle = inner.midpoint(outer);
                let (sin, cos) = (opening / 2.0).to_radians().sin_cos();
                let to_corner = |edge: f64| (edge * sin).hypot(edge * cos - middle);
                let radius = to_corner(inner).max(to_corner(outer));
                if radius >= outer {
                    return (origin, Some(outer));
                }
                let (east, north) = (start + opening / 2.0).to_radians().sin_cos();
                (origin.moved(middle * east, middle * north), Some(radius))
            }
            Self::Polygon(ref ring) => {
                let centre = ring.centroid();
                let offsets = ring.closed().map(|corner| centre.offset_to(corner));
                (centre, offsets.map(|(east, north)| east.hypot(north)).reduce(f64::max))
            }
            Self::Sphere { .. } | Self::Ellipsoid { .. } => self.footprint().covering_circle(),
            Self::Prism { height, .. } => {
                let (floor, radius) = self.footprint().covering_circle();
                (floor.with_altitude(floor.altitude.map(|base| base + height / 2.0)), radius)
            }
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.5}, {:.5}", self.latitude, self.longitude)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.covering_circle() {
            (centre, Some(radius)) => write!(f, "{centre} within {radius:.0} m"),
            (centre, None) => centre.fmt(f),
        }
    }
}
