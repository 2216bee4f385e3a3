use std::time::Duration;

use super::*;
use crate::base::Timeslot;

#[test]
fn a_rest_counts_from_the_input_that_ended_the_call() {
    let table = "name = 'a'\ncircuits = [{ span = 1, timeslots = '1' }]\nrest = '5s'\n[mf]";
    let (start, slot) = (Instant::now(), Slot { span: SpanId(1), timeslot: Timeslot(1) });
    let at = |seconds| start + Duration::from_secs(seconds);
    let groups = [toml::from_str(table).unwrap()];
    let mut trunks = Trunks::new(start, [(slot.span, Law::Mu)], None, &groups);
    trunks.handle_line(start, slot.span, line::Event::Alarm(None));
    let seizure = trunks.seize(start, GroupId(0), &Setup::default(), &[]).unwrap();
    assert!(!trunks.hold(at(2), seizure));
    trunks.handle_timeout(at(6));
    assert!(!trunks.is_idle(slot));
    trunks.handle_timeout(at(7));
    assert!(trunks.is_idle(slot));
}
