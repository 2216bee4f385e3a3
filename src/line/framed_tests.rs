//! A link whose span does the framing.

use std::collections::VecDeque;

use esgw_hardware::{Frame, Framer};

use super::*;

const MESSAGE: &[u8] = &[0x80, 0x81, 3, 1, 2, 3];
const FILL: &[u8] = &[0x80, 0x81, 0];

#[derive(Default)]
struct Driver {
    repeats: bool,
    room: usize,
    sent: Vec<Vec<u8>>,
    arriving: VecDeque<Option<&'static [u8]>>,
}

impl Framer for Driver {
    fn receive(&mut self, octets: &mut [u8]) -> Option<Frame> {
        let Some(frame) = self.arriving.pop_front()? else { return Some(Frame::Bad) };
        octets[..frame.len()].copy_from_slice(frame);
        Some(Frame::Good(frame.len()))
    }

    fn send(&mut self, octets: &[u8]) -> bool {
        let fits = self.sent.len() < self.room;
        self.sent.extend(fits.then(|| octets.to_vec()));
        fits
    }

    fn repeats(&self) -> bool {
        self.repeats
    }
}

fn link_with_a_message(rate: Rate) -> Link {
    let mut link = Link::new(Timeslot(24), rate);
    link.send(Unit::new(MESSAGE).unwrap(), &mut drop);
    link
}

fn run(link: &mut Link, driver: &mut Driver, milliseconds: usize) -> Vec<Event> {
    let mut events = Vec::new();
    for _ in 0..milliseconds / 10 {
        link.exchange(Some(driver), 80, &mut |event| events.push(event));
        link.receive(&[0xff; 80], &mut |event| events.push(event));
    }
    events
}

#[test]
fn fill_goes_out_at_the_rate_of_the_line() {
    for (rate, octets) in [(Rate::K64, 8000), (Rate::K56, 7000)] {
        let mut driver = Driver { room: usize::MAX, ..Driver::default() };
        run(&mut link_with_a_message(rate), &mut driver, 1000);
        assert_eq!(driver.sent[..3], [MESSAGE, FILL, FILL]);
        let used: usize = driver.sent.iter().map(|unit| unit.len() + 3).sum();
        assert!((octets..octets + 6).contains(&used), "{used}");
    }
}

#[test]
fn a_repeating_driver_gets_a_message_when_it_has_room_and_then_one_fill_unit() {
    let mut driver = Driver { repeats: true, ..Driver::default() };
    let mut link = link_with_a_message(Rate::K64);
    run(&mut link, &mut driver, 50);
    driver.room = 32;
    run(&mut link, &mut driver, 50);
    assert_eq!(driver.sent, [MESSAGE, FILL]);
}

#[test]
fn repeats_that_the_driver_drops_are_still_counted_and_reported() {
    let arriving = [None, Some(FILL)].into();
    let mut driver = Driver { repeats: true, arriving, ..Driver::default() };
    let events = run(&mut link_with_a_message(Rate::K64), &mut driver, 90);
    assert!(matches!(
        events[..],
        [Event::Unit(_, first), Event::LinkErrors { good: 105, bad: 1, .. }, Event::Unit(_, again)]
            if first.as_slice() == FILL && again == first
    ));
}
