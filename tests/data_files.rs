//! Zones and tables, as `esgw check` reads them.

mod common;

use std::fs;

use common::{Outcome, esgw};

const BENCH: &str = include_str!("../config/bench.toml");
const ZONES: &str = include_str!("../config/zones.geojson");
const MSAG: &str = "\
street,low,high,side,community,state,esn,route,pool
N Main St,1,1199,odd,Zion,IL,101,cama,north
N Main St,2,1198,even,Zion,IL,102,fgd,south
";
const SUBSCRIBERS: &str = "\
number,name,class_of_service,house_number,street,community,state,latitude,longitude
3125550123,José Doe,residence,12,N Main St,Zion,IL,42.25,-88.125
3125550124,Acme,business,15,N Main St,Zion,IL,42.375,-88.25
";
const CELLS: &str = "\
cell_id,latitude,longitude,radius,esrd
0010100010019B01,41.25,-88.125,1500,3125110300
";

/// Checks the bench with all four data files, after `edit` has saved the one called `name`.
fn check(name: &str, edit: impl Fn(&str) -> Vec<u8>) -> Outcome {
    let dir = tempfile::tempdir().expect("a scratch folder");
    let tables =
        "[routing]\nmsag = 'msag.csv'\nsubscribers = 'subscribers.csv'\ncells = 'cells.csv'";
    let files = [
        ("bench.toml", &*BENCH.replace("[routing]", tables)),
        ("zones.geojson", ZONES),
        ("msag.csv", MSAG),
        ("subscribers.csv", SUBSCRIBERS),
        ("cells.csv", CELLS),
    ];
    for (file, text) in files {
        let bytes = if file == name { edit(text) } else { text.into() };
        fs::write(dir.path().join(file), bytes).expect("a scratch file");
    }
    esgw(dir.path(), "check --config bench.toml")
}

fn plain() -> String {
    check("", |text| text.into()).text
}

#[test]
fn a_table_means_the_same_however_it_was_saved() {
    let expected = plain();
    assert!(expected.contains("2 zones, 2 address ranges, 2 subscribers, 1 cells"), "{expected}");
    let savers: [fn(&str) -> Vec<u8>; 7] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace(',', "\t").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("sep=;\n{}", text.replace(',', ";").replace('.', ",")).into(),
        |text| format!("Lake County,,\n\n{}", text.replace('\n', ",,\n,,,\n\n")).into(),
        |text| text.replace(',', " ,\u{a0}").replace("latitude", "LAT").replace('_', " ").into(),
        |text| {
            text.replace("1198", "\"1,198\"")
                .replace(" Doe", "\u{a0}Doe\0")
                .replace("\nN M", "\nＮ M")
                .into()
        },
        |text| text.replace("3125550123", "3125550123.0").replace("1199", "=\"1199\"").into(),
    ];
    for (index, save) in savers.iter().enumerate() {
        for name in ["msag.csv", "subscribers.csv", "cells.csv"] {
            assert_eq!(check(name, save).text, expected, "{name}, way {index}");
        }
    }
    assert_ne!(check("cells.csv", |text| text.replace("41.25", "41.26").into()).text, expected);
}

#[test]
fn zones_mean_the_same_from_any_gis() {
    let crs = r#""crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}, "features""#;
    let export = |text: &str| {
        let text = text.replace("\"features\"", crs).replace("\"101\"", "101.0");
        text.replace("\"route\"", "\"note\": \"\\\"{\", \"ROUTE\"").replace(".5]", ".5, 0]").into()
    };
    assert_eq!(check("zones.geojson", export).text, plain());
}

#[test]
fn each_fault_is_named_with_its_file_line_and_remedy() {
    let crs = r#""crs": {"properties": {"name": "EPSG:3435"}}, "features""#;
    let faults = [
        ("zones.geojson:12", "\"fgd\"", "\"fdg\"", "feature 2 (\"south\"): route \"fdg\" is not"),
        ("zones.geojson:4", "\"route\": \"cama\",", "", "has no route"),
        ("zones.geojson:4", "[-87.5, 42.0]", "[42.0, -87.5]", "swapped"),
        ("zones.geojson:4", "[-87.5, 42.0]", "[37.5, -122.0]", "swapped"),
        ("zones.geojson:4", "[-87.5, 42.0]", "[1175000, 1900000]", "export the file as WGS 84"),
        ("zones.geojson:3", "\"features\"", crs, "export the file as EPSG:4326"),
        ("msag.csv:1", "low,", "lo,", "lacks low"),
        ("msag.csv:3", "even", "both", "overlaps the range of line 2"),
        ("msag.csv:3", "south", "suoth", "pool \"suoth\" is not the name of a [[pool]]"),
        ("msag.csv:5", "\nN Main St,2,", "\n\n\nN Main St,2000,", "runs backwards"),
        ("subscribers.csv:2", "3125550123", "3.12555E+09", "\"3.12555E+09\" is in scientific"),
        ("subscribers.csv:3", "3125550124", "312-555-0123", "is also on line 2"),
        ("subscribers.csv:2", "José", "\"José", "close its quotes"),
        ("subscribers.csv:3", "Acme", "Acme, Inc", "more cells than the header"),
        ("cells.csv:2", "0010100010019B01", "Total", "write its hexadecimal digits"),
        ("cells.csv:2", "1500", "\"1,500\"", "thousands separator"),
        ("cells.csv:2", "41.25,-88.125", "-88.125,41.25", "swapped"),
    ];
    for (place, good, bad, remedy) in faults {
        let name = place.split(':').next().unwrap();
        let Outcome { code, text } = check(name, |text| text.replacen(good, bad, 1).into());
        assert_eq!(code, Some(2), "{bad}: {text}");
        assert!(text.starts_with(&format!("{place}: ")) && text.contains(remedy), "{bad}: {text}");
    }
}

#[test]
fn a_misspelt_heading_is_pointed_out() {
    let text = check("msag.csv", |text| text.replace("pool", "pol").into()).text;
    assert!(text.contains("msag.csv:1: columns not read: \"pol\""), "{text}");
}

#[test]
fn keys_alike_in_seven_digits_may_not_share_a_cama_trunk_group() {
    let alike = |text: &str| text.replace("3125110200-3125110299", "7735110150-7735110249");
    assert_eq!(check("bench.toml", |text| alike(text).into()).code, Some(0));
    let overflow = |text: &str| alike(text).replace("[\"fgd\"]", "[\"fgd\", \"cama\"]").into();
    let text = check("bench.toml", overflow).text;
    assert!(text.contains("cannot tell 7735110150 of pool \"south\" from 3125110150"), "{text}");
}
