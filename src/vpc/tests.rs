use std::collections::BTreeMap;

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

#[test]
fn an_empty_pool_has_a_default_key_that_tells_of_nobody() {
    let mut pool = PoolSettings::of("a", "3125110000-3125110005");
    pool.default_key = "3125110000".parse().ok();
    let (vpc, now) = (Vpc::new(&Settings::default(), &[pool]), Instant::now());
    let level = |serial| vpc.allocate(now, "a", caller(serial)).map(|_| vpc.pools()[0].level).ok();
    use pool::Level::*;
    let levels: Vec<_> = (0..9).map_while(level).collect();
    assert_eq!(levels, [Normal, Normal, Normal, Low, Empty]);
    assert_eq!(vpc.find(now, vpc.default_key("a").unwrap()).unwrap().caller, Caller::default());
}

#[test]
fn new_pools_leave_a_key_with_its_caller() {
    let (vpc, now) = (vpc(&[("a", "3125110000")]), Instant::now());
    let lease = vpc.allocate(now, "a", caller(1)).unwrap();
    let shared =
        PoolSettings { default_key: Some(lease.key), ..PoolSettings::of("b", "3125110001") };
    vpc.set_pools(now, &[shared]);
    assert_eq!(vpc.default_key("b"), None);
    vpc.set_pools(now, &[PoolSettings::of("c", "3125110000")]);
    assert_eq!(vpc.allocate(now, "c", caller(2)), Err(Exhausted));
    assert_eq!(vpc.find(now, lease.key).unwrap().caller, caller(1));
}

#[test]
fn callers_in_one_sector_are_told_apart_by_callback_number() {
    let (vpc, now, esrd) = (vpc(&[]), Instant::now(), "3125119000".parse().ok());
    let keep = |serial| vpc.keep(now, Caller { esrd, ..caller(serial) }).unwrap();
    let find = |number: &str| Some(vpc.find_by_callback(now, number.parse().ok()?, esrd)?.lease);
    let [first, second] = [1, 2].map(keep);
    assert_eq!((find("1"), find("2")), (Some(first), Some(second)));
    assert!(vpc.find(now, first.key).is_none());
    let again = keep(1);
    assert_eq!(find("1"), None);
    vpc.release(now, first);
    assert_eq!(find("1"), Some(again));
}

#[test]
fn reading_a_call_filed_under_its_esrd_gives_the_store_nothing_to_write() {
    let (vpc, now) = (vpc(&[]), Instant::now());
    let lease = vpc.keep(now, Caller { esrd: "3125119000".parse().ok(), ..caller(1) }).unwrap();
    vpc.snapshot(now, true);
    assert_eq!(vpc.record_of(now, lease).unwrap().lease, lease);
    assert!(vpc.snapshot(now, false).loans.is_empty());
    assert!(vpc.record_of(now + 100 * SECOND, lease).is_none());
}

/// One node of a pair, with a disk and a database row that both lag behind it.
struct Site {
    vpc: Vpc,
    disk: BTreeMap<Lease, (String, i64)>,
    written: Written,
    returned: BTreeMap<Key, u64>,
    is_current: bool,
    lent_since_write: usize,
    published: Vec<Loan>,
}

impl Site {
    fn boot(node: usize) -> Vpc {
        let settings = Settings { hold_over: 10 * SECOND, guard: 100 * SECOND };
        let pools = [PoolSettings::of("a", "3125110000-3125110015")];
        Vpc::for_node(&settings, &pools, Node::try_from(node as u8 + 1).ok())
    }

    fn new(node: usize) -> Self {
        let (disk, returned, published) = Default::default();
        Self {
            vpc: Self::boot(node),
            disk,
            written: Written::default(),
            returned,
            is_current: true,
            lent_since_write: 0,
            published,
        }
    }

    fn write(&mut self, now: Instant) {
        if !self.is_current {
            (self.disk, self.written) = Default::default();
        }
        let snapshot = self.vpc.snapshot(now, !self.is_current);
        let (changed, ended) = self.written.advance(now, &snapshot);
        let row =
            |loan: &Loan| (loan.to_json(now, jiff::Timestamp::UNIX_EPOCH), loan.millis_left(now));
        self.disk.retain(|lease, _| !ended.contains(lease));
        self.disk.extend(changed.iter().map(|loan| (loan.lease, row(loan))));
        self.returned.extend(snapshot.returned.iter().copied());
        (self.is_current, self.lent_since_write) = (true, 0);
        self.vpc.saved(&snapshot);
    }

    fn restart(&mut self, now: Instant, node: usize, epoch: u64, utc: jiff::Timestamp) {
        let loan = |(json, left): &(String, i64)| Loan::from_json(now, utc, json, *left).unwrap();
        let loans = self.disk.values().map(loan).collect();
        self.vpc = Self::boot(node);
        self.vpc.restore(
            now,
            Snapshot { loans, ended: None, returned: self.returned.clone().into_iter().collect() },
            self.is_current,
            epoch,
        );
        self.is_current = false;
        self.write(now);
    }
}

#[test]
fn no_key_is_held_twice_or_answers_wrongly_across_crashes_and_between_nodes() {
    let (mut rng, mut now) = (fastrand::Rng::with_seed(1), Instant::now());
    let mut sites = [0, 1].map(Site::new);
    // Each key's last caller and, once that call is over, the end of its hold-over.
    let mut model = BTreeMap::<Key, (usize, Lease, Caller, Option<Instant>)>::new();
    let (mut lent, mut answered_by_mate) = (0, 0);
    for serial in 0..20_000 {
        now += rng.u32(..2) * SECOND;
        let node = rng.usize(..2);
        let site = &mut sites[node];
        match rng.u8(..100) {
            0..40 => {
                // The least that a restart withholds is one key.
                if site.is_current && site.lent_since_write > 0 {
                    site.write(now);
                }
                if let Ok(lease) = site.vpc.allocate(now, "a", caller(serial)) {
                    let last = model.insert(lease.key, (node, lease, caller(serial), None));
                    assert!(last.is_none_or(|(.., until)| until.is_some_and(|until| until <= now)));
                    site.lent_since_write += 1;
                    lent += 1;
                }
            }
            40..60 => site.write(now),
            60..63 => {
                site.is_current = false;
                site.vpc.saved(&Snapshot::default());
            }
            63 => {
                let utc = jiff::Timestamp::from_second(rng.i64(-1_000_000..1_000_000)).unwrap();
                site.restart(now, node, u64::from(serial) << 20, utc);
                for (.., until) in model.values_mut().filter(|call| call.0 == node) {
                    until.get_or_insert(now + 10 * SECOND);
                }
            }
            64..74 => {
                let (loans, sure_for) = site.vpc.vouch(now);
                let cut = |loan: Loan| Loan { until: loan.until.min(now + sure_for), ..loan };
                site.published = loans.into_iter().map(cut).collect();
            }
            _ => sites[node].vpc.set_replica(sites[1 - node].published.clone()),
        }
        for (&key, (node, lease, caller, until)) in &mut model {
            let [own, mates] = [*node, 1 - *node].map(|node| sites[node].vpc.find(now, key));
            assert!(own.is_some() || until.is_some());
            assert!(own.iter().chain(&mates).all(|record| record.caller == *caller));
            answered_by_mate += mates.iter().count();
            if until.is_none() && rng.u8(..8) == 0 {
                sites[*node].vpc.release(now, *lease);
                *until = Some(now + 10 * SECOND);
            }
        }
    }
    assert!(lent > 1000 && answered_by_mate > 1000, "{lent} {answered_by_mate}");
}

#[test]
fn leases_stay_apart_across_the_wrap_of_their_serial() {
    let (vpc, now) = (vpc(&[("a", "3125110000")]), Instant::now());
    vpc.begin(u64::MAX - 1);
    let old = vpc.allocate(now, "a", caller(1)).unwrap();
    vpc.cancel(now, old);
    let new = vpc.allocate(now, "a", caller(2)).unwrap();
    vpc.cancel(now, old);
    assert_eq!((new.serial(), &vpc.find(now, new.key).unwrap().caller), (1, &caller(2)));
}
