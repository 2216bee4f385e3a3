//! `esgw init` and `esgw check`.

mod common;

use std::fs;

use common::{Outcome, esgw};

const BENCH: &str = include_str!("../config/bench.toml");

fn check(contents: impl AsRef<[u8]>) -> Outcome {
    let dir = tempfile::tempdir().expect("a scratch folder");
    esgw(dir.path(), "init .");
    fs::write(dir.path().join("site.toml"), contents).expect("a scratch file");
    esgw(dir.path(), "check --config site.toml")
}

#[test]
fn init_writes_a_valid_configuration_and_keeps_a_changed_one() {
    let dir = tempfile::tempdir().unwrap();
    assert_eq!(esgw(dir.path(), "init site").code, Some(0));
    assert_eq!(esgw(dir.path(), "check --config site/bench.toml").code, Some(0));
    let path = dir.path().join("site/bench.toml");
    fs::write(&path, "# mine").unwrap();
    assert_eq!(esgw(dir.path(), "init site").code, Some(1));
    assert_eq!(fs::read_to_string(path).unwrap(), "# mine");
}

#[test]
fn every_example_is_valid() {
    let examples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("config");
    let names = fs::read_dir(&examples)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    for name in names.filter(|name| name.ends_with(".toml")) {
        let outcome = esgw(&examples, &format!("check --config {name}"));
        assert_eq!(outcome.code, Some(0), "{}", outcome.text);
    }
}

#[test]
fn a_file_saved_by_windows_is_valid() {
    let saved = format!("\u{feff}{}", BENCH.replace('\n', "\r\n"));
    assert_eq!(
        check(saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).code,
        Some(0)
    );
}

#[test]
fn each_fault_is_named_with_its_file_line_and_remedy() {
    let faults = [
        ("variant = \"ansi\"", "varient = \"ansi\"", "unknown field `varient`, expected one of"),
        ("\"13-24\"", "\"12-24\"", "timeslot 2/12 already belongs to trunk group \"cama\""),
        ("\"13-24\"", "\"13-25\"", "span 2 has no timeslot 25; use 1 to 24"),
        (
            "{ span = 2, timeslots = \"1-12\"",
            "{ span = 3, timeslots = \"1-12\"",
            "there is no span 3",
        ),
        (", first_cic = 1", " ", "give each range a `first_cic`"),
        ("point_code = \"1-1-2\"", "point_code = \"1-1-9\"", "leads to 1-1-9; make it `adjacent`"),
        ("pool = \"default\"", "pool = \"dfault\"", "no [[pool]] named \"dfault\""),
        ("default = \"isup\"", "default = \"ss7\"", "no [[route]] named \"ss7\""),
        ("+13125550103", "+13125550102", "have the number +13125550102"),
        ("127.0.0.1:24102", "192.0.2.1:24102", "add it to `allow`"),
    ];
    for (good, bad, remedy) in faults {
        let line = 1 + BENCH.lines().position(|line| line.contains(good)).unwrap();
        let Outcome { code, text } = check(BENCH.replacen(good, bad, 1));
        assert_eq!(code, Some(2), "{bad}: {text}");
        assert!(
            text.starts_with(&format!("site.toml:{line}: ")) && text.contains(remedy),
            "{bad}: {text}"
        );
    }
}

#[test]
fn the_dahdi_configuration_follows_the_trunks() {
    let examples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("config");
    let text = esgw(&examples, "dahdi-conf --config ss7-site.toml").text;
    let expected = "span=1,1,0,esf,b8zs\nbchan=1-12,24\n\nspan=2,2,0,esf,b8zs\nbchan=25-36,48\ncas=37-40:0000\n";
    assert!(text.ends_with(expected), "{text}");
    assert_eq!(esgw(&examples, "dahdi-conf --config bench.toml").code, Some(1));
}
