//! Settings and a records directory as commit 1c97d73 left them when it was killed with calls up.
//! Every later version must open them, so the files in `1c97d73/` are never changed.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::records::calls::{copy, files, open};
use crate::{run_with_input, tariffgate};

fn released(name: &str) -> PathBuf {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests");
    tests.join("released/1c97d73").join(name)
}

/// The text of all record files.
fn lines(directory: &Path) -> String {
    let files = files(directory, ".jsonl").into_iter();
    files.map(|it| fs::read_to_string(it).unwrap()).collect()
}

#[test]
fn the_settings_are_valid() {
    let mut check = tariffgate();
    check.arg("check").current_dir(released(""));
    let output = check.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        "gateway.toml is valid: 1 trunk, 30 circuits, 1 link, 1 SIP peer, 2 routes, \
         2 agreements, 1 tariff\n"
    );
}

#[test]
fn the_journal_is_recovered_and_each_call_replays_to_its_total() {
    let directory = copy(&released("records"));
    let recovery = open(directory.path()).recovery();
    assert_eq!((recovery.interrupted, recovery.damaged_lines), (2, 0));

    let output = run_with_input(
        tariffgate().args(["rate", "--json"]),
        lines(directory.path()),
    );
    assert!(output.status.success(), "{output:?}");
    let bills = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let row = |bill: Value| {
        assert_eq!(bill["total"], bill["recorded_total"]);
        let fields = ["id", "total", "unit", "interrupted"].map(|name| bill[name].to_string());
        fields.join("\t").replace('"', "")
    };
    let mut replayed: Vec<_> = bills.map(|bill| row(bill.unwrap())).collect();
    let expected = fs::read_to_string(released("expected.tsv")).unwrap();
    let mut expected: Vec<_> = expected.lines().skip(1).collect();
    replayed.sort_unstable();
    expected.sort_unstable();
    assert_eq!(replayed, expected);
}

#[test]
fn no_field_of_a_record_is_lost_or_changed() {
    let lines = lines(&released("records"));
    assert_eq!(lines.lines().count(), 7);
    lines
        .lines()
        .for_each(crate::records::version_1::assert_fields_are_kept);
}

/// That commit wrote the record. A change to 0.01 a second has the millisecond of the answer, and
/// took the place of a one-time charge of 2.50.
#[test]
fn a_record_is_replayed_by_the_rule_that_its_meter_names() {
    let record = include_str!("change-at-answer.jsonl");
    let named = record.replace(r#""free"}"#, r#""free","first_unit":"at_start"}"#);
    for (record, total, matches) in [(record.to_owned(), "0.01", true), (named, "2.5", false)] {
        let output = run_with_input(tariffgate().args(["rate", "--json"]), record);
        let bill: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(bill["total"], total);
        assert_eq!(output.status.success(), matches);
    }
}

#[test]
fn a_journal_entry_is_recovered_by_the_rule_that_its_meter_names() {
    let record: Value = serde_json::from_str(include_str!("change-at-answer.jsonl")).unwrap();
    let entry = serde_json::json!({
        "call": record["id"], "meter": record["meter"], "facts": record,
        "from": 0, "events": record["events"],
    });
    let mut call = tariffgate_engine::records::OpenCall::default();
    call.take(serde_json::from_str(&entry.to_string()).unwrap());
    let heartbeat = record["release"].as_str().unwrap().parse().ok();
    let recovered = serde_json::to_value(call.interrupt(heartbeat).unwrap()).unwrap();
    assert_eq!(recovered["total"], "0.01");
    assert_eq!(recovered["meter"], record["meter"]);
}
