use super::*;
use crate::location::{Position, Shape};

const SECOND: Duration = Duration::from_secs(1);

fn vpc(ranges: &[(&str, &str)]) -> Vpc {
    let pool = |&(name, keys): &(&str, &str)| PoolSettings::of(name, keys);
    let settings = Settings { hold_over: 10 * SECOND, guard: 100 * SECOND };
    Vpc::new(&settings, &ranges.iter().map(pool).collect::<Vec<_>>())
}

fn caller(serial: u32) -> Caller {
    Caller { callback: serial.to_string().parse().ok(), location: None, ..Caller::default() }
}

#[test]
fn the_least_recently_used_key_goes_first() {
    let (vpc, now) = (vpc(&[("a", "3125110000-3125110002")]), Instant::now());
    let [first, second] = [1, 2].map(|serial| vpc.allocate(now, "a", caller(serial)).unwrap());
    vpc.release(now, second);
    vpc.release(now + SECOND, first);
    let next = || vpc.allocate(now + 11 * SECOND, "a", caller(3)).unwrap().key.to_string();
    assert_eq!([next(), next(), next()], ["3125110002", "3125110001", "3125110000"]);
}

#[test]
fn a_key_in_hold_over_answers_and_is_not_taken() {
    let (vpc, now) = (vpc(&[("a", "3125110000")]), Instant::now());
    let lease = vpc.allocate(now, "a", caller(1)).unwrap();
    vpc.release(now, lease);
    assert_eq!(vpc.allocate(now + 9 * SECOND, "a", caller(2)), Err(Exhausted));
    assert_eq!(vpc.find(now + 9 * SECOND, lease.key).unwrap().caller, caller(1));
    let PoolStatus { free, in_call, held_over, level, .. } = vpc.pools()[0];
    assert_eq!((free, in_call, held_over, level), (0, 0, 1, pool::Level::Empty));
    assert!(vpc.find(now + 10 * SECOND, lease.key).is_none());
}

#[test]
fn the_guard_timer_runs_from_the_last_renewal() {
    let (vpc, now) = (vpc(&[("a", "3125110000")]), Instant::now());
    let lease = vpc.allocate(now, "a", caller(1)).unwrap();
    vpc.renew(now + 50 * SECOND, lease);
    assert_eq!(vpc.poll_timeout(), Some(now + 150 * SECOND));
    vpc.handle_timeout(now + 150 * SECOND);
    assert_eq!(vpc.pools()[0].free, 1);
}

#[test]
fn a_stale_lease_cannot_touch_the_next_caller() {
    let (vpc, now) = (vpc(&[("a", "3125110000")]), Instant::now());
    let stale = vpc.allocate(now, "a", caller(1)).unwrap();
    vpc.cancel(now, stale);
    vpc.allocate(now, "a", caller(2)).unwrap();
    vpc.update(now, stale, Shape::Point(Position::new(1.0, 2.0).unwrap()).into());
    vpc.release(now, stale);
    vpc.cancel(now, stale);
    assert_eq!(vpc.find(now + 99 * SECOND, stale.key).unwrap().caller, caller(2));
}

#[test]
fn no_key_answers_for_the_wrong_caller_even_when_pools_overlap() {
    let vpc = vpc(&[("a", "3125110000-3125110004"), ("b", "3125110003-3125110007")]);
    let (mut rng, mut now) = (fastrand::Rng::with_seed(1), Instant::now());
    // Each lease with its caller and, once released, the end of its hold-over.
    let mut model: Vec<(Lease, Caller, Option<Instant>)> = Vec::new();
    for serial in 0..5000 {
        now += rng.u32(..3) * SECOND;
        model.retain(|(.., until)| until.is_none_or(|until| now < until));
        if let Ok(lease) = vpc.allocate(now, ["a", "b"][rng.usize(..2)], caller(serial)) {
            model.push((lease, caller(serial), None));
        }
        for (lease, caller, until) in &mut model {
            assert_eq!(vpc.find(now, lease.key).unwrap().caller, *caller);
            vpc.renew(now, *lease);
            if rng.u8(..8) == 0 {
                vpc.release(now, *lease);
                until.get_or_insert(now + 10 * SECOND);
            }
        }
        assert_eq!(vpc.pools().iter().map(|pool| pool.free).sum::<usize>(), 8 - model.len());
    }
}

#[test]
fn a_bad_range_is_refused() {
    for text in ["", "3125110099-3125110000", "3125110000-99", "3125110000-4125110000"] {
        assert!(text.parse::<pool::KeyRange>().is_err(), "{text}");
    }
}
