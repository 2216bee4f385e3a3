//! The first thing a newcomer runs.

mod common;

#[test]
fn the_demo_completes_a_call_on_each_kind_of_trunk() {
    let dir = tempfile::tempdir().unwrap();
    let outcome = common::esgw(dir.path(), "demo");
    assert_eq!(outcome.code, Some(0), "{}", outcome.text);
    for step in [
        "IAM called=911 calling=3125110000",
        "KP 911 ST",
        "KP 003125550125 ST",
        "ESPOSREQ",
        "eme_lir",
    ] {
        assert!(outcome.text.contains(step), "no {step} in\n{}", outcome.text);
    }
}
