use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tariffgate::store::{Disk, Store};
use tariffgate_engine::records::{Journal, Source};

use super::calls::*;

/// When full, it takes part of a write that makes a file grow, and then fails.
#[derive(Default)]
struct Small {
    full: AtomicBool,
    broken: AtomicBool,
}

impl Disk for Small {
    fn write(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        if self.full.load(Relaxed) && offset >= file.metadata()?.len() {
            file.write_all_at(&bytes[..bytes.len() * 2 / 3], offset)?;
            return Err(io::ErrorKind::StorageFull.into());
        }
        file.write_all_at(bytes, offset)
    }

    fn sync(&self, _: &File) -> io::Result<()> {
        match self.broken.load(Relaxed) {
            true => Err(io::Error::other("input/output error")),
            false => Ok(()),
        }
    }
}

fn open_small(directory: &Path) -> (Arc<Small>, Store) {
    let disk = Arc::new(Small::default());
    (
        disk.clone(),
        Store::open_on(&settings(directory), 2, disk, at(0)).unwrap(),
    )
}

#[test]
fn a_full_disk_refuses_messages_keeps_records_and_recovers_by_itself() {
    let directory = tempfile::tempdir().unwrap();
    let (disk, store) = open_small(directory.path());
    let mut first = answered(&store, 1);
    let mut second = ledger(2);
    second
        .offer(&store, &tariff(1), Source::Isup, at(0))
        .unwrap();
    store.maintain(at(2000)).unwrap();

    disk.full.store(true, Relaxed);
    let declined = first
        .offer(&store, &add_on(50), Source::Isup, at(2500))
        .unwrap_err();
    assert_eq!(declined.code(), "not-recorded");
    assert!(!store.healthy());
    second.answer(&store, at(3000));
    hang_up(&store, first, 4000);
    assert!(store.maintain(at(60_000)).is_err());
    assert!(!store.healthy());
    assert_eq!(records(directory.path()), []);

    // A crash now must not charge the first call for the time after its release.
    let crashed = copy(directory.path());
    assert_eq!(open(crashed.path()).recovery().damaged_lines, 0);
    assert_eq!(
        totals(&records(crashed.path())),
        [("0.11".into(), true), ("0".into(), true)]
    );

    disk.full.store(false, Relaxed);
    store.maintain(at(63_000)).unwrap();
    assert!(store.healthy());
    drop(store);
    drop(open(directory.path()));
    assert_eq!(
        totals(&records(directory.path())),
        [("0.13".into(), false), ("0.7".into(), true)]
    );
}

#[test]
fn health_returns_only_with_room_even_if_nothing_waits() {
    let directory = tempfile::tempdir().unwrap();
    let (disk, store) = open_small(directory.path());
    disk.full.store(true, Relaxed);
    assert!(
        ledger(1)
            .offer(&store, &tariff(1), Source::Isup, at(0))
            .is_err()
    );
    assert!(store.maintain(at(1)).is_err() && !store.healthy());
    disk.full.store(false, Relaxed);
    assert!(store.maintain(at(2)).is_ok() && store.healthy());
    drop(store);
    assert_eq!(open(directory.path()).recovery(), Default::default());
}

#[test]
fn a_call_stays_in_the_journal_if_its_record_could_not_be_synced() {
    let directory = tempfile::tempdir().unwrap();
    let (disk, store) = open_small(directory.path());
    hang_up(&store, answered(&store, 1), 2000);
    disk.broken.store(true, Relaxed);
    assert!(store.maintain(at(2000)).is_err() && !store.healthy());
    disk.broken.store(false, Relaxed);
    store.close().unwrap();
    drop(store);

    let lost = copy(directory.path());
    std::fs::write(&files(lost.path(), ".open.jsonl")[0], "").unwrap();
    assert_eq!(open(lost.path()).recovery().interrupted, 1);
    assert_eq!(open(directory.path()).recovery().interrupted, 0);
}
