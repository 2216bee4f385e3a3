use super::*;
use crate::base::testing::mutations;
use crate::location::{Civic, Field, Position};

const ZONES: &str = include_str!("../../../config/zones.geojson");
const MSAG: &str =
    "street,low,high,side,community,state,route,esn\nElm St,1,99,odd,Zion,IL,cama,7\n";
const SUBSCRIBERS: &str = "TN;Name;COS;Lat;Long\n(312) 555-0123;\"Doe; Jo\";RESD;42,25;-88,1\n";
const CELLS: &str =
    "cell_id,latitude,longitude,radius,esrd\n0010100010019b01,41.2,-88,900,3125110300\n";

fn parse<T>(config: &Config, text: &str, read: fn(&mut Source) -> T) -> (T, Vec<Problem>) {
    let mut source = Source { path: Path::new("data"), text, config, report: Report::default() };
    (read(&mut source), source.report.problems)
}

#[test]
fn each_table_answers_with_what_its_row_says() {
    let config = Config::bench().unwrap();
    let atlas = Atlas {
        zones: parse(&config, ZONES, zones::read).0,
        msag: parse(&config, MSAG, tables::msag).0,
        subscribers: parse(&config, SUBSCRIBERS, tables::subscribers).0,
        cells: parse(&config, CELLS, tables::cells).0,
    };
    let subscriber = atlas.subscriber("+13125550123".parse().unwrap()).unwrap();
    assert_eq!(subscriber.details.name.as_deref(), Some("Doe; Jo"));
    let home = subscriber.location.shape.as_ref().unwrap().centre();
    assert_eq!(Some(home), Position::new(42.25, -88.1));
    assert_eq!(atlas.zone_at(home).unwrap().pool.as_deref(), Some("north"));

    let cell = atlas.cell("utran-cell-id-3gpp=\"0010100010019B01\"").unwrap();
    assert_eq!(cell.esrd.unwrap().as_str(), "3125110300");
    assert_eq!(cell.location.to_string(), "41.20000, -88.00000 within 900 m");

    let address = [(Field::HouseNumber, "5"), (Field::Road, "Elm Street"), (Field::City, "ZION")];
    let area = atlas.area_of(&Civic::new(address).unwrap()).unwrap();
    assert_eq!([&area.name, &area.route], ["ESN 7", "cama"]);
}

#[test]
fn a_damaged_file_is_read_or_refused_at_one_of_its_lines() {
    let config = Config::bench().unwrap();
    for bytes in mutations(1, &[ZONES, MSAG, SUBSCRIBERS, CELLS].map(str::as_bytes), 300) {
        let text = String::from_utf8_lossy(&bytes);
        let problems = [
            parse(&config, &text, zones::read).1,
            parse(&config, &text, tables::msag).1,
            parse(&config, &text, tables::subscribers).1,
            parse(&config, &text, tables::cells).1,
        ];
        for line in problems.iter().flatten().filter_map(|problem| problem.line) {
            assert!((1..=text.lines().count() + 1).contains(&line), "{text}");
        }
    }
}
