use std::time::Duration;

use super::*;
use crate::base::ladder::{Actor, Step};
use crate::bench::trial::Check;

const MARKUP: &str = "<script>\"&\x1b]]>";

/// One that passed, one skipped, and one that failed with markup in every text.
fn written(file: &str) -> String {
    let failed = Outcome {
        name: MARKUP.into(),
        clause: MARKUP.into(),
        steps: vec![Step::new(Duration::ZERO, Actor::Sip, Actor::Gateway, MARKUP)],
        checks: vec![Check { held: false, text: MARKUP.into() }],
        recording: Some([].into()),
        ..Outcome::default()
    };
    let skipped = Outcome { skipped: Some(MARKUP.into()), ..Outcome::default() };
    let dir = tempfile::tempdir().unwrap();
    write(&dir.path().join("new"), &[Outcome::default(), skipped, failed], &[]).unwrap();
    fs::read_to_string(dir.path().join("new").join(file)).unwrap()
}

#[test]
fn junit_counts_failures_and_skips_and_gives_their_reasons() {
    let xml = written("junit.xml");
    let document = roxmltree::Document::parse(&xml).unwrap();
    let counts =
        ["tests", "failures", "skipped"].map(|name| document.root_element().attribute(name));
    assert_eq!(counts, ["3", "1", "1"].map(Some));
    for tag in ["failure", "skipped"] {
        let node = document.descendants().find(|node| node.has_tag_name(tag)).unwrap();
        assert_eq!(node.attribute("message"), Some("<script>\"&\u{fffd}]]>"));
    }
}

#[test]
fn the_page_lists_failures_first_and_keeps_text_as_text() {
    let page = written("report.html");
    assert!(
        ["#s3", "#s2", "#s1"].map(|link| page.find(&format!("\"{link}\"")).unwrap()).is_sorted()
    );
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
}
