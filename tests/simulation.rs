//! Gateway against router on virtual time. CI runs many more calls with the release binary.

mod common;

#[test]
fn every_promise_holds_through_random_faults_and_a_seed_repeats_exactly() {
    let dir = tempfile::tempdir().unwrap();
    let [first, second] =
        [(); 2].map(|()| common::esgw(dir.path(), "bench simulate --calls 200 --seed 1"));
    assert_eq!(first.code, Some(0), "{}", first.text);
    // Calls were answered, cancelled and refused for want of a trunk.
    for status in ["  200: ", "  487: ", "  500: "] {
        assert!(first.text.contains(status), "{}", first.text);
    }
    // Calls came from the trunks too, and both ends seized the same circuits.
    for name in ["  answered: ", "  INVITEs: ", "  dual seizures: ", "  glares: "] {
        let count = first.text.lines().find_map(|line| line.strip_prefix(name));
        assert!(count.is_some_and(|count| count != "0"), "{}", first.text);
    }
    assert_eq!(first.text, second.text);
}
