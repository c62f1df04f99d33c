//! A crash in the middle of every write, and after every write and sync.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tariffgate::store::{Disk, Store};
use tariffgate_engine::records::{EventKind, RecordId, Source};
use tempfile::TempDir;

use super::calls::*;

/// Keeps what a crash would leave at each step.
struct Witness {
    directory: PathBuf,
    watching: AtomicBool,
    copies: Mutex<Vec<TempDir>>,
}

impl Witness {
    fn open(directory: &Path, watching: bool) -> (Arc<Self>, Store) {
        let witness = Arc::new(Self {
            directory: directory.to_owned(),
            watching: watching.into(),
            copies: Mutex::default(),
        });
        let store = Store::open_on(&settings(directory), 2, witness.clone(), at(0)).unwrap();
        (witness, store)
    }

    fn look(&self) {
        if self.watching.load(Ordering::Relaxed) {
            self.copies.lock().push(copy(&self.directory));
        }
    }

    /// The states since the last time.
    fn states(&self) -> Vec<TempDir> {
        self.look();
        std::mem::take(&mut self.copies.lock())
    }
}

impl Disk for Witness {
    fn write(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(&bytes[..bytes.len() / 2], offset)?;
        self.look();
        file.write_all_at(bytes, offset)
    }

    fn sync(&self, _: &File) -> io::Result<()> {
        self.look();
        Ok(())
    }
}

/// For each call that is found after a restart, its number of messages.
fn recovered(state: &Path) -> Vec<(RecordId, usize)> {
    drop(open(state));
    let messages = |record: &tariffgate_engine::records::Record| {
        let events = record.events.iter();
        events
            .filter(|event| matches!(event.what, EventKind::Message { .. }))
            .count()
    };
    records(state)
        .iter()
        .map(|record| (record.details.id, messages(record)))
        .collect()
}

fn id(serial: u64) -> RecordId {
    RecordId::new(0xabc, serial)
}

#[test]
fn no_accepted_message_is_lost_and_no_call_is_counted_twice() {
    let directory = tempfile::tempdir().unwrap();
    let (witness, store) = Witness::open(directory.path(), false);
    let mut first = answered(&store, 1);
    let second = answered(&store, 2);
    witness.watching.store(true, Ordering::Relaxed);

    first
        .offer(&store, &add_on(5), Source::Isup, at(2000))
        .unwrap();
    let [torn, whole] = &witness.states()[..] else {
        panic!("not one write")
    };
    assert_eq!(recovered(torn.path()), [(id(1), 1), (id(2), 1)]);
    assert_eq!(recovered(whole.path()), [(id(1), 2), (id(2), 1)]);

    hang_up(&store, first, 3000);
    store.maintain(at(4000)).unwrap();
    store.maintain(at(3_600_000)).unwrap();
    hang_up(&store, second, 3_600_001);
    store.close().unwrap();
    let states = witness.states();
    assert!(states.len() > 10);
    for state in states {
        assert_eq!(recovered(state.path()), [(id(1), 2), (id(2), 1)]);
    }
}

#[test]
fn recovery_itself_can_be_cut_short() {
    let directory = tempfile::tempdir().unwrap();
    let store = open(directory.path());
    let calls: Vec<_> = (0..6).map(|serial| answered(&store, serial)).collect();
    for call in calls.into_iter().take(2) {
        store.maintain(at(5000)).unwrap();
        hang_up(&store, call, 6000);
    }
    drop(store);
    let (witness, _store) = Witness::open(directory.path(), true);
    let mut expected = vec![("0.15".to_owned(), false); 2];
    expected.resize(6, ("0.14".to_owned(), true));
    let states = witness.states();
    assert!(states.len() > 6);
    for state in states {
        drop(open(state.path()));
        assert_eq!(totals(&records(state.path())), expected);
    }
}

#[test]
fn compaction_can_be_cut_short() {
    let directory = tempfile::tempdir().unwrap();
    let journal = directory.path().join("journal");
    let (witness, store) = Witness::open(directory.path(), false);
    let mut long = answered(&store, 1);
    // The padding fills the long call's partition; the other calls cover every partition.
    for trunk in ["t".repeat(2 << 20), "pstn".to_owned()] {
        long.update(&store, |details| details.trunk = Some(trunk.into()));
    }
    (2..10).for_each(|serial| drop(hang_up(&store, answered(&store, serial), 2000)));
    let before = copy(directory.path());
    witness.watching.store(true, Ordering::Relaxed);
    store.maintain(at(3000)).unwrap();
    assert_eq!(files(&journal, "0000000000.journal").len(), 1);
    let mut states = witness.states();
    states.drain(..states.len() - 8);

    // The compacted part is in place, and the part that it was made from is still there.
    let both = copy(directory.path());
    for old in files(&before.path().join("journal"), ".journal") {
        let place = both.path().join("journal").join(old.file_name().unwrap());
        if !place.exists() {
            fs::copy(old, place).unwrap();
        }
    }
    states.push(both);
    let expected: Vec<_> = (1..10).map(|serial| (id(serial), 1)).collect();
    for state in states {
        assert_eq!(recovered(state.path()), expected);
    }
}
