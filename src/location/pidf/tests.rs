use super::*;
use crate::base::testing::mutations;

const CIVIC: &str = "<ca:civicAddress><ca:country>US</ca:country><ca:A1>IL</ca:A1>
    <ca:A3> Oak\n Park </ca:A3><ca:A6>Lake</ca:A6><ca:HNO>12</ca:HNO></ca:civicAddress>";
const CIRCLE: &str = "<Circle><pos>41.9 -87.6</pos><radius>35</radius></Circle>";
const SHAPES: &[(&str, &str)] = &[
    (CIRCLE, "41.90000, -87.60000 within 35 m"),
    ("<Point><pos> 41.9,  -87.6 </pos></Point>", "41.90000, -87.60000"),
    ("<Point><pos>41,9 -87,6</pos></Point>", "41.90000, -87.60000"),
    ("<Point><pos>41.9 -87.6 180</pos></Point>", "41.90000, -87.60000"),
    ("<Circle><pos>41.9 -87.6</pos><radius>-1</radius></Circle>", "41.90000, -87.60000"),
    (
        "<location><Point><coordinates>41:54:00N 87:36:00W</coordinates></Point></location>",
        "41.90000, -87.60000",
    ),
    (
        "<Ellipse><pos>1 2</pos><semiMajorAxis>90</semiMajorAxis><semiMinorAxis>9</semiMinorAxis>
         <orientation>45</orientation></Ellipse>",
        "1.00000, 2.00000 within 90 m",
    ),
    (
        "<ArcBand><pos>0 2</pos><innerRadius>1012</innerRadius><outerRadius>1212</outerRadius>
         <startAngle>359</startAngle><openingAngle>2</openingAngle></ArcBand>",
        "0.01000, 2.00000 within 102 m",
    ),
    (
        "<Polygon><exterior><LinearRing><posList>0 0 5 <!-- A --> 0 .02 5 .02 .02 5 .02 0 5 0 0 5
         </posList></LinearRing></exterior></Polygon>",
        "0.01000, 0.01000 within 1573 m",
    ),
];

fn holder(name: &str, info: &str) -> String {
    format!("<{name}><gp:geopriv><gp:location-info>{info}</gp:location-info></gp:geopriv></{name}>")
}

fn read(holders: &str) -> Result<Location, Error> {
    parse(format!("<presence>{holders}</presence>").as_bytes())
}

#[test]
fn reads_and_writes_each_shape() {
    for (shape, expected) in SHAPES {
        let location = read(&holder("tuple", shape)).unwrap();
        assert_eq!(location.to_string(), *expected);
        let again = parse(emit("pres:a@example.com", &location).as_bytes()).unwrap();
        assert_eq!(again.to_string(), *expected);
    }
}

#[test]
fn solids_keep_their_height() {
    for (solid, altitude, uncertainty) in [
        ("<Sphere><pos>1 2 30</pos><radius>8</radius></Sphere>", 30.0, 8.0),
        (
            "<Ellipsoid><pos>1 2 30</pos><semiMajorAxis>9</semiMajorAxis><semiMinorAxis>8</semiMinorAxis>
             <verticalAxis>3</verticalAxis><orientation>45</orientation></Ellipsoid>",
            30.0,
            3.0,
        ),
        (
            "<Prism><base><Polygon><exterior><LinearRing><posList>0 0 30 0 1 30 1 1 30 0 0 30</posList>
             </LinearRing></exterior></Polygon></base><height>4</height></Prism>",
            32.0,
            2.0,
        ),
    ] {
        let location = read(&holder("tuple", solid)).unwrap();
        let shape = location.shape.clone().unwrap();
        assert_eq!(shape.centre().altitude(), Some(altitude));
        assert_eq!(shape.vertical_uncertainty(), Some(uncertainty));
        assert_eq!(parse(emit("pres:a@example.com", &location).as_bytes()), Ok(location));
    }
}

#[test]
fn other_holders_follow_the_caller() {
    let document =
        format!("<presence>{}{}</presence>", holder("person", CIRCLE), holder("device", CIVIC));
    let all = parse_all(document.as_bytes()).unwrap();
    let forms: Vec<_> = all.iter().map(|it| (it.civic.is_some(), it.shape.is_some())).collect();
    assert_eq!(forms, [(true, false), (false, true)]);
}

#[test]
fn a_compound_location_keeps_both_forms() {
    let info = format!("{CIRCLE}{CIVIC}<confidence>95.5</confidence>");
    let location = read(&holder("tuple", &info)).unwrap();
    assert_eq!(location.to_string(), "41.90000, -87.60000 within 35 m; 12 Lake, Oak Park, IL, US");
    assert_eq!(location.confidence, Some(95));
    assert_eq!(parse(emit("pres:a@example.com", &location).as_bytes()), Ok(location));
}

#[test]
fn a_device_outranks_a_tuple_which_outranks_a_person() {
    let at = |name, latitude| holder(name, &format!("<Point><pos>{latitude} 0</pos></Point>"));
    let latitude = |holders: &str| read(holders).unwrap().shape.unwrap().centre().latitude();
    let others = at("person", 1) + &at("tuple", 2) + &at("device", 99);
    assert_eq!(latitude(&others), 2.0);
    assert_eq!(latitude(&(others + &at("device", 3))), 3.0);
}

#[test]
fn the_search_is_bounded_but_never_misses_the_device() {
    let empty = holder("tuple", "").repeat(MAX_INFOS);
    assert_eq!(read(&(empty.clone() + &holder("tuple", CIRCLE))), Err(Error::NoLocation));
    assert!(read(&(empty + &holder("device", CIRCLE))).is_ok());
}

#[test]
fn impossible_coordinates_are_no_location() {
    for pos in ["NaN 0", "0 inf", "90.1 0", "0 -181", "41.9", "", "1 2 3 4", "41:61:00N 87W"] {
        let point = format!("<Point><pos>{pos}</pos></Point>");
        assert_eq!(read(&holder("tuple", &point)), Err(Error::NoLocation), "{pos}");
    }
}

#[test]
fn whatever_parses_can_be_written_and_read_again() {
    let document = |shape| format!("<presence>{}</presence>", holder("tuple", shape));
    let documents: Vec<_> = SHAPES.iter().map(|case| case.0).chain([CIVIC]).map(document).collect();
    let samples: Vec<_> = documents.iter().map(String::as_bytes).collect();
    for location in mutations(1, &samples, 3000).filter_map(|bytes| parse(&bytes).ok()) {
        assert!(parse(emit("pres:a@example.com", &location).as_bytes()).is_ok(), "{location}");
    }
}

/// The caller's own location.
fn parse(bytes: &[u8]) -> Result<Location, Error> {
    parse_all(bytes).map(|mut locations| locations.remove(0))
}
