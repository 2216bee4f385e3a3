//! The geodetic position of Q.763 and T1.628, which ISUP and E2 share.

use super::{Location, Position, Shape};

const ALLOWED_AND_NETWORK_PROVIDED: u8 = 0x03;
const NOT_AVAILABLE: u8 = 2;
const LAST_OCTET: u8 = 0x80;

const POINT: u8 = 0;
const CIRCLE: u8 = 1;
const CIRCLE_WITH_ALTITUDE: u8 = 2;

const SOUTH: u32 = 1 << 23;

const LONGITUDE_STEPS_PER_DEGREE: f64 = (1 << 24) as f64 / 360.0;
const LATITUDE_STEPS_PER_DEGREE: f64 = (1 << 23) as f64 / 90.0;

/// A point, or a circle that covers the shape.
pub fn emit(shape: &Shape, confidence: Option<u8>) -> Vec<u8> {
    let (centre, radius) = (shape.centre(), shape.radius());
    let latitude = ((centre.latitude().abs() * LATITUDE_STEPS_PER_DEGREE) as u32).min(SOUTH - 1);
    let latitude = if centre.latitude() < 0.0 { latitude | SOUTH } else { latitude };
    let longitude = (centre.longitude() * LONGITUDE_STEPS_PER_DEGREE).floor() as i32;

    let kind = if radius.is_some() { CIRCLE } else { POINT };
    let mut octets = vec![ALLOWED_AND_NETWORK_PROVIDED, LAST_OCTET | kind];
    octets.extend(&latitude.to_be_bytes()[1..]);
    octets.extend(&longitude.to_be_bytes()[1..]);
    if let Some(radius) = radius {
        // Rounds up: the caller must stay inside the circle.
        let code = (0..127).find(|&code| uncertainty(code) >= radius).unwrap_or(127);
        octets.extend([code, confidence.unwrap_or(0).min(100)]);
    }
    octets
}

/// As [`emit`], with the altitude if the shape has one. Its uncertainty is given as the greatest.
pub fn emit_with_altitude(shape: &Shape, confidence: Option<u8>) -> Vec<u8> {
    let mut octets = emit(shape, confidence);
    if let Some(altitude) = shape.centre().altitude() {
        let depth = if altitude < 0.0 { 0x8000 } else { 0 };
        let [high, low] = (altitude.abs().round() as u16 | depth).to_be_bytes();
        // A point has neither uncertainty nor confidence; a confidence of 0 says so.
        octets.resize(10, 0);
        octets[1] = LAST_OCTET | CIRCLE_WITH_ALTITUDE;
        octets.splice(9..9, [high, low, 127]);
    }
    octets
}

pub fn parse(octets: &[u8]) -> Option<Location> {
    let (&[indicators, kind, a, b, c, d, e, f], rest) = octets.split_first_chunk()?;
    if indicators >> 2 & 3 == NOT_AVAILABLE {
        return None;
    }
    let signed = |high: u8, value: f64| if high & 0x80 == 0 { value } else { -value };
    let latitude = f64::from(u32::from_be_bytes([0, a & 0x7f, b, c])) / LATITUDE_STEPS_PER_DEGREE;
    let longitude = f64::from(i32::from_be_bytes([d, e, f, 0]) >> 8) / LONGITUDE_STEPS_PER_DEGREE;
    let centre = Position::new(signed(a, latitude), longitude)?;
    let (centre, code, confidence) = match (kind & !LAST_OCTET, rest) {
        (POINT, _) => return Some(Shape::Point(centre).into()),
        (CIRCLE, &[code, confidence, ..]) => (centre, code, confidence),
        (CIRCLE_WITH_ALTITUDE, &[code, high, low, _, confidence, ..]) => {
            let altitude = signed(high, u16::from_be_bytes([high & 0x7f, low]).into());
            (centre.with_altitude(Some(altitude)), code, confidence)
        }
        _ => return None,
    };
    Some(Location {
        confidence: Some(confidence & 0x7f).filter(|percent| (1..=100).contains(percent)),
        ..Shape::Circle { centre, radius: uncertainty(code & 0x7f) }.into()
    })
}

/// The metres that an uncertainty code stands for.
fn uncertainty(code: u8) -> f64 {
    10.0 * (1.1f64.powi(code.into()) - 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::{hex, mutations};

    #[test]
    fn a_circle_has_the_octets_of_the_standard() {
        let circle = Shape::around(Position::new(42.5463, -73.2512).unwrap(), Some(50.0));
        assert_eq!(emit(&circle, Some(95)), hex("03 81 3C82A2 CBE906 13 5F"));
        let below = Shape::around(circle.centre().with_altitude(Some(-16.0)), Some(50.0));
        assert_eq!(emit_with_altitude(&below, Some(95)), hex("03 82 3C82A2 CBE906 13 8010 7F 5F"));
    }

    #[test]
    fn every_quarter_of_the_globe_survives() {
        for (latitude, longitude) in [(-33.9, 151.2), (13.4, 144.8), (-14.3, -170.7), (90., -180.)]
        {
            let point = Shape::Point(Position::new(latitude, longitude).unwrap());
            let read = parse(&emit(&point, None)).unwrap().shape.unwrap().centre();
            assert!((read.latitude() - latitude).abs() < 3e-5);
            assert!((read.longitude() - longitude).abs() < 3e-5);
        }
    }

    #[test]
    fn whatever_parses_keeps_its_radius() {
        let samples = [&hex("03 82 3C82A2 CBE906 13 8010 05 5F")[..]];
        for shape in mutations(1, &samples, 2000).filter_map(|octets| parse(&octets)?.shape) {
            assert_eq!(parse(&emit(&shape, None)).unwrap().shape.unwrap().radius(), shape.radius());
        }
    }
}
