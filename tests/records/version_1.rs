//! `version-1/` is a records directory as a crash left it. Every later release must open it, so
//! its files are never changed: a new format gets a new folder.

use std::path::{Path, PathBuf};

use super::calls::*;

pub fn fixture() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/records/version-1")
}

#[test]
fn its_journal_is_recovered_and_its_records_replay() {
    let directory = copy(&fixture());
    let recovery = open(directory.path()).recovery();
    assert_eq!((recovery.interrupted, recovery.damaged_lines), (1, 0));

    // Call 4: 0.10 to connect, 120 s at 0.01, and the one of three add-ons that was not voided.
    let records = records(directory.path());
    let expected = [
        ("1.2", false),
        ("0.4", false),
        ("0", false),
        ("1.8", true),
        ("1.31", false),
    ];
    assert_eq!(
        totals(&records),
        expected.map(|(total, cut)| (total.to_owned(), cut))
    );
    assert_eq!(
        (records[3].details.circuit, records[3].events.len()),
        (Some(4), 11)
    );
    for record in records {
        let replay = record.replay(record.meter);
        assert_eq!(replay.meter.total(record.release).amount, record.total);
        assert_eq!(replay.uncounted, record.uncounted);
    }
}

#[test]
fn every_field_of_a_record_is_still_written_as_it_was() {
    let file = fixture().join("calls-20260302T100000Z-b187fe6b.jsonl");
    let text = std::fs::read_to_string(file).unwrap();
    text.lines().for_each(assert_fields_are_kept);
}

/// Reads a record and writes it again.
pub fn assert_fields_are_kept(line: &str) {
    let record: tariffgate_engine::records::Record = serde_json::from_str(line).unwrap();
    let old: serde_json::Map<_, _> = serde_json::from_str(line).unwrap();
    let new = serde_json::to_value(record).unwrap();
    for (field, value) in old {
        assert_eq!(new[&field], value, "{field}");
    }
}
