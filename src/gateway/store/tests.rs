use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use super::file::{DATABASE, MARKER};
use super::*;
use crate::location::{Position, Shape};
use crate::vpc::{Caller, Exhausted, Lease, PoolSettings};

fn open(dir: &Path) -> io::Result<Store> {
    let pools = vec![PoolSettings::of("a", "3125110000-3125110009")];
    let mut config = Config { pools, ..Config::default() };
    config.store.dir = Some(dir.into());
    Store::open(&config, &mut JoinSet::new())
}

fn caller() -> Caller {
    let circle = Shape::around(Position::new(41.5, -87.25).unwrap(), Some(50.0));
    Caller {
        callback: "3125550123".parse().ok(),
        location: Some(circle.into()),
        ..Caller::default()
    }
}

fn call(store: &Store) -> Result<Lease, Exhausted> {
    store.vpc.allocate(Instant::now(), "a", caller())
}

#[test]
fn a_record_and_its_reference_outlast_the_daemon_in_a_private_file() {
    let dir = tempfile::tempdir().unwrap();
    let store = open(dir.path()).unwrap();
    let token = store.vpc.reference(call(&store).unwrap()).unwrap();
    assert!(open(dir.path()).is_err(), "a second daemon has the folder");
    drop(store);
    let record = open(dir.path()).unwrap().vpc.find_by_reference(Instant::now(), &token).unwrap();
    assert_eq!(record.caller, caller());
    assert_eq!(
        fs::metadata(dir.path().join(DATABASE)).unwrap().permissions().mode() & 0o777,
        0o600
    );
}

#[test]
fn a_file_that_missed_writes_is_not_believed() {
    let dir = tempfile::tempdir().unwrap();
    let lease = call(&open(dir.path()).unwrap()).unwrap();
    fs::remove_file(dir.path().join(MARKER)).unwrap();
    let store = open(dir.path()).unwrap();
    assert!(store.vpc.find(Instant::now(), lease.key).is_none());
    assert_eq!(call(&store), Err(Exhausted));
}

#[test]
fn a_corrupt_file_is_set_aside() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join(DATABASE), [0x55; 5000]).unwrap();
    assert!(!open(dir.path()).unwrap().handle.health().disk_failed.load(Relaxed));
    assert_eq!(fs::read(dir.path().join("esgw.db.corrupt")).unwrap(), [0x55; 5000]);
}

#[test]
fn a_newer_file_is_left_as_it_is() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join(DATABASE);
    rusqlite::Connection::open(&path).unwrap().execute_batch("PRAGMA user_version = 2").unwrap();
    let before = fs::read(&path).unwrap();
    assert!(open(dir.path()).unwrap().handle.health().disk_failed.load(Relaxed));
    assert!(matches!(read::audit(dir.path()), Err(read::Error::Newer(2))));
    assert_eq!(fs::read(&path).unwrap(), before);
}

#[test]
fn keys_lent_while_the_folder_is_unusable_are_written_once_it_is_mended() {
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("state");
    fs::write(&dir, "in the way").unwrap();
    let store = open(&dir).unwrap();
    assert!(store.handle.health().disk_failed.load(Relaxed));
    let lease = call(&store).unwrap();
    fs::remove_file(&dir).unwrap();
    drop(store);
    assert_eq!(open(&dir).unwrap().vpc.find(Instant::now(), lease.key).unwrap().caller, caller());
}

#[test]
fn calls_are_read_by_time_until_retention_takes_them() {
    let (dir, now) = (tempfile::tempdir().unwrap(), Timestamp::now());
    let store = open(dir.path()).unwrap();
    store.handle.append_call(Timestamp::UNIX_EPOCH, "old".into());
    (0..1500).for_each(|serial| store.handle.append_call(now, serial.to_string()));
    drop(store);
    drop(open(dir.path()).unwrap());
    let count = |to| read::calls(dir.path(), Timestamp::MIN, to).unwrap().flatten().count();
    assert_eq!((count(now), count(Timestamp::MAX)), (0, 1500));
}

#[test]
fn a_change_just_after_a_write_does_not_wait_for_the_tick() {
    let dir = tempfile::tempdir().unwrap();
    let store = open(dir.path()).unwrap();
    let written = || read::calls(dir.path(), Timestamp::MIN, Timestamp::MAX).unwrap().count();
    let deadline = Instant::now() + Duration::from_secs(20);
    for count in 1..=50 {
        store.handle.append_call(Timestamp::now(), "{}".into());
        while written() < count {
            assert!(Instant::now() < deadline, "record {count} is late");
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
