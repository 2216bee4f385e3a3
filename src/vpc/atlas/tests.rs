use geo::{MultiPolygon, Polygon, Rect};

use super::*;
use crate::location::Field::{self, *};

fn area(name: &str) -> Area {
    Area { name: name.into(), ..Area::default() }
}

fn square(west: f64, south: f64, side: f64) -> Polygon {
    Rect::new((west, south), (west + side, south + side)).to_polygon()
}

fn zone(name: &str, priority: i32, polygons: &[Polygon]) -> Zone {
    Zone { area: area(name), priority, boundary: MultiPolygon(polygons.into()) }
}

fn name_at(zones: &Zones, x: f64, y: f64) -> Option<&str> {
    zones.at(Position::new(y, x).unwrap()).map(|area| area.name.as_str())
}

#[test]
fn a_zone_has_its_islands_and_edges_but_not_its_holes() {
    let mut ring = square(0.0, 0.0, 4.0);
    ring.interiors_push(square(1.0, 1.0, 2.0).exterior().clone());
    let zones = Zones::new(vec![zone("a", 0, &[ring, square(10.0, 0.0, 1.0)])]);
    for (x, y) in [(0.5, 0.5), (0.0, 0.0), (4.0, 2.0), (1.0, 2.0), (10.5, 0.5)] {
        assert_eq!(name_at(&zones, x, y), Some("a"), "{x} {y}");
    }
    assert_eq!([name_at(&zones, 2.0, 2.0), name_at(&zones, 5.0, 0.5)], [None, None]);
}

#[test]
fn priority_then_size_then_name_decides_whatever_the_order_of_the_file() {
    for turn in 0..4 {
        let mut zones = vec![
            zone("b", 0, &[square(0.0, 0.0, 4.0)]),
            zone("a", 0, &[square(4.0, 0.0, 4.0)]),
            zone("campus", 0, &[square(1.0, 1.0, 1.0)]),
            zone("park", 1, &[square(-20.0, -20.0, 21.5)]),
        ];
        zones.rotate_left(turn);
        let zones = Zones::new(zones);
        let found = [(1.2, 1.2), (1.8, 1.8), (4.0, 3.0)].map(|(x, y)| name_at(&zones, x, y));
        assert_eq!(found, ["park", "campus", "a"].map(Some));
    }
}

fn msag(rows: &[(&str, u32, u32, Side, &str)]) -> (Msag, Vec<[usize; 2]>) {
    let mut builder = MsagBuilder::default();
    for (line, &(street, low, high, side, name)) in rows.iter().enumerate() {
        let (community, county, state, area) = ("ST CHARLES", "", "IL", area(name));
        builder.add(AddressRange { street, community, county, state, low, high, side, area, line });
    }
    builder.finish()
}

fn address(fields: &[(Field, &str)]) -> Civic {
    Civic::new(fields.iter().copied().chain([(State, "Illinois"), (City, "Saint Charles")]))
        .unwrap()
}

#[test]
fn an_address_finds_its_side_of_its_street_however_it_is_spelt() {
    let (msag, overlaps) = msag(&[
        ("N MAIN ST", 1, 99, Side::Odd, "odd"),
        ("N MAIN ST", 2, 98, Side::Even, "even"),
        ("NORTH ST", 1, 99, Side::Both, "north"),
        ("N ST NW", 1, 99, Side::Both, "letter"),
    ]);
    assert!(overlaps.is_empty());
    let cases: [(&[_], _); 11] = [
        (&[(HouseNumber, "99"), (Road, "North Main Street")], Some("odd")),
        (&[(HouseNumber, "2B"), (LeadingDirection, "n."), (Road, "Main St.")], Some("even")),
        (&[(HouseNumber, "3"), (StreetGroup, "N Main"), (StreetSuffix, "St")], Some("odd")),
        (&[(Road, "North Street")], Some("north")),
        (&[(Road, "N Street, N.W.")], Some("letter")),
        (&[(Road, "N St")], None),
        (&[(Road, "N Main St")], None),
        (&[(HouseNumber, "100"), (Road, "N Main St")], None),
        (&[(HouseNumber, "12-34"), (Road, "N Main St")], None),
        (&[(HouseNumber, "1"), (Road, "S Main St")], None),
        (&[(HouseNumber, "1"), (Road, "N Main St"), (State, "MO")], None),
    ];
    for (fields, expected) in cases {
        let found = msag.area_of(&address(fields)).map(|area| area.name.as_str());
        assert_eq!(found, expected, "{fields:?}");
    }
}

#[test]
fn validation_stops_at_the_widest_part_that_is_wrong() {
    let (msag, _) = msag(&[("ELM ST", 1, 99, Side::Both, "a")]);
    let check = |road| msag.validate(&address(&[(Road, road), (HouseNumber, "7"), (Floor, "2")]));
    assert_eq!(check("Elm St").valid, [State, City, Road, HouseNumber]);
    let (valid, unchecked) = (vec![State, City], vec![HouseNumber, Floor]);
    assert_eq!(check("Oak St"), Validation { valid, invalid: vec![Road], unchecked });
    assert_eq!(Msag::default().validate(&address(&[])).unchecked, [State, City]);
}

#[test]
fn overlaps_are_reported_exactly_when_an_address_has_two_areas() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let rows = [(); 4].map(|()| {
            let (low, side) = (rng.u32(..20), [Side::Odd, Side::Even, Side::Both][rng.usize(..3)]);
            ("ELM ST", low, low + rng.u32(..8), side, ["a", "b"][rng.usize(..2)])
        });
        let holds = |name, number: u32| {
            let other = [Side::Odd, Side::Even][number as usize % 2];
            rows.iter()
                .any(|row| (row.1..=row.2).contains(&number) && row.3 != other && row.4 == name)
        };
        let is_torn = (0..30).any(|number| holds("a", number) && holds("b", number));
        assert_eq!(!msag(&rows).1.is_empty(), is_torn, "{rows:?}");
    }
}
