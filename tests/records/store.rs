use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use tariffgate::store::{Store, StoreError};
use tariffgate_engine::records::{RecordSettings, Source};

use super::calls::*;

#[test]
fn several_threads_write_each_record_once() {
    let directory = tempfile::tempdir().unwrap();
    let settings = RecordSettings {
        sync_interval_ms: 10,
        ..settings(directory.path())
    };
    let store = Store::open(&settings, 1).unwrap();
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let store = &store;
            scope.spawn(move || {
                for serial in 0..200 {
                    hang_up(store, answered(store, thread * 1000 + serial), 2000);
                }
            });
        }
    });
    drop(store);
    assert!(files(directory.path(), ".open.jsonl").is_empty());
    assert_eq!(open(directory.path()).recovery().interrupted, 0);
    assert_eq!(
        totals(&records(directory.path())),
        vec![("0.11".into(), false); 800]
    );
}

#[test]
fn open_calls_are_charged_to_the_last_moment_known_despite_torn_lines() {
    let directory = tempfile::tempdir().unwrap();
    let store = open(directory.path());
    answered(&store, 1);
    let mut later = answered(&store, 2);
    store.maintain(at(21_000)).unwrap();
    later
        .offer(&store, &add_on(100), Source::Isup, at(23_000))
        .unwrap();
    hang_up(&store, answered(&store, 3), 2000);
    drop(store);
    for path in [
        files(directory.path(), ""),
        files(&directory.path().join("journal"), ".journal"),
    ]
    .concat()
    {
        let mut file = fs::OpenOptions::new().append(true).open(path).unwrap();
        file.write_all(br#"{"call":"0000000000000abc-1","fr"#)
            .unwrap();
    }
    let recovery = open(directory.path()).recovery();
    assert_eq!((recovery.interrupted, recovery.damaged_lines), (2, 0));
    assert_eq!(
        totals(&records(directory.path())),
        [
            ("0.3".into(), true),
            ("1.32".into(), true),
            ("0.11".into(), false)
        ]
    );
}

#[test]
fn a_damaged_journal_is_kept_and_a_newer_one_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let journal = directory.path().join("journal");
    answered(&open(directory.path()), 1);
    fs::write(journal.join("9-1.journal"), "{\"version\":2}\n").unwrap();
    let error = Store::open(&settings(directory.path()), 1).err().unwrap();
    assert!(error.to_string().contains("format version 2"), "{error}");

    fs::write(journal.join("9-1.journal"), "{\"version\":1}\n\0\0\0\n").unwrap();
    let recovery = open(directory.path()).recovery();
    assert_eq!((recovery.interrupted, recovery.damaged_lines), (1, 1));
    assert_eq!(files(&journal, ".damaged").len(), 1);
}

#[test]
fn a_second_daemon_is_locked_out() {
    let directory = tempfile::tempdir().unwrap();
    let first = open(directory.path());
    answered(&first, 1);
    let second = Store::open(&settings(directory.path()), 1);
    assert!(matches!(second, Err(StoreError::Locked(_))));
    assert_eq!(records(directory.path()), []);
}

#[test]
fn nothing_is_readable_by_others() {
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    for (group_readable, file, folder) in [(false, 0o600, 0o700), (true, 0o640, 0o750)] {
        let parent = tempfile::tempdir().unwrap();
        let directory = parent.path().join("new/records");
        let settings = RecordSettings {
            group_readable,
            ..settings(&directory)
        };
        let store = Store::open_on(&settings, 2, Arc::new(Quick), at(0)).unwrap();
        hang_up(&store, answered(&store, 1), 2000);
        for (place, ending) in [
            (directory.clone(), ""),
            (directory.join("journal"), ".journal"),
        ] {
            assert_eq!(mode(&place), folder);
            assert_eq!(mode(&files(&place, ending)[0]), file);
        }
    }
}

#[test]
fn files_are_completed_on_the_hour_and_can_then_be_collected() {
    let directory = tempfile::tempdir().unwrap();
    let store = open(directory.path());
    hang_up(&store, answered(&store, 1), 2000);
    store.maintain(at(3_599_999)).unwrap();
    assert_eq!(files(directory.path(), ".open.jsonl").len(), 1);
    store.maintain(at(3_600_000)).unwrap();
    let [file] = &files(directory.path(), ".jsonl")[..] else {
        panic!()
    };
    let name = file.file_name().unwrap().to_str().unwrap();
    assert!(
        name.starts_with("calls-20260302T100002Z-") && !name.contains("open"),
        "{name}"
    );

    fs::remove_file(file).unwrap();
    drop(store);
    assert_eq!(open(directory.path()).recovery().interrupted, 0);
}

#[test]
fn a_file_that_is_taken_away_while_open_is_written_no_more() {
    let directory = tempfile::tempdir().unwrap();
    let store = open(directory.path());
    hang_up(&store, ledger(1), 0);
    fs::remove_file(&files(directory.path(), ".jsonl")[0]).unwrap();
    store.maintain(at(1)).unwrap();
    (2..20).for_each(|serial| drop(hang_up(&store, ledger(serial), 1)));
    assert_eq!(records(directory.path()).len(), 18);
}

#[test]
fn the_journal_and_each_file_stay_bounded_while_a_long_call_is_open() {
    let directory = tempfile::tempdir().unwrap();
    let settings = RecordSettings {
        rotate_megabytes: 1,
        ..settings(directory.path())
    };
    let store = Store::open_on(&settings, 2, Arc::new(Quick), at(0)).unwrap();
    let mut long = answered(&store, 0);
    let size = |path| fs::metadata(path).unwrap().len();
    // 30 MB go through the journal.
    for round in 0..20 {
        for serial in 1..=100 {
            hang_up(&store, bulky(&store, round * 100 + serial), 2000);
        }
        long.offer(&store, &add_on(100), Source::Isup, at(1000))
            .unwrap();
        store.maintain(at(11_000)).unwrap();
        let journal: u64 = files(&directory.path().join("journal"), "")
            .into_iter()
            .map(size)
            .sum();
        assert!(journal < 9 << 20, "{journal}");
    }
    assert!(
        files(directory.path(), ".jsonl")
            .into_iter()
            .all(|path| size(path) < 1_100_000)
    );
    drop(store);
    assert_eq!(open(directory.path()).recovery().interrupted, 1);
    let records = records(directory.path());
    assert_eq!(
        (records.len(), records[0].total.to_string()),
        (2001, "20.2".into())
    );
}
