//! `tariffgate demo`.

use serde_json::Value;

use crate::{run_with_input, tariffgate};

/// Worked out from the tariffs of the demo's calls.
const TOTALS: [(&str, &str, &str); 5] = [
    // 0.10 to connect, a minute at 1.99, a minute at 0.49, and 0.50.
    ("9005550101", "3.08", "EUR"),
    // A minute at 0.99, and 2.50.
    ("9005550102", "3.49", "EUR"),
    // 1 to connect, 2 for the first 30 s, and 5.
    ("9005550103", "8", "pulses"),
    // A minute at 0.14, and the new tariff's minimum charge of 0.90.
    ("9005550104", "1.04", "EUR"),
    // A minute at 0.20, 0.50 and 1.00.
    ("9005550105", "1.7", "EUR"),
];

#[test]
fn the_first_screen_has_one_tariff_in_three_forms_and_a_summary_follows() {
    let output = tariffgate().arg("demo").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let shown = String::from_utf8(output.stdout).unwrap();
    let (screen, summary) = shown.split_once("== What each call cost").unwrap();
    assert!(screen.lines().count() <= 40, "{screen}");
    let block = |after| {
        let rest = screen.split_once(after).unwrap().1;
        rest.split_once("\n\n").unwrap().0.trim()
    };
    let words = "0.10 EUR to connect, then 1.99 EUR for each started minute";
    for form in [block("as BER:"), block("as XML:")] {
        let explained = run_with_input(tariffgate().args(["explain", "--brief"]), form);
        assert_eq!(String::from_utf8_lossy(&explained.stdout).trim(), words);
    }
    assert!(
        screen.contains(words) && screen.contains(": \"accepted\""),
        "{screen}"
    );

    let rows: Vec<_> = summary.lines().filter(|it| it.ends_with(" ok")).collect();
    assert_eq!(rows.len(), TOTALS.len() + 1, "{summary}");
    for (row, (_, total, _)) in rows.iter().zip(TOTALS) {
        assert_eq!(row.matches(&format!(" {total}")).count(), 3, "{row}");
    }
}

#[test]
fn the_demo_shows_its_calls_and_its_capture_traces_clean_to_the_same_totals() {
    let [folder, temporary] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let run = |args: &[&str]| {
        let mut command = tariffgate();
        command.current_dir(&folder).env("TMPDIR", temporary.path());
        let output = command.args(args).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success() && errors.is_empty(),
            "{text}{errors}"
        );
        text
    };
    let shown = run(&["demo", "--ladders", "--pcap", "demo.pcap"]);
    for part in [
        "183 INVITE -----|  tariff",
        "BER A0",
        "currencyFactor=199",
        "|  segment",
        "|  not accepted",
        "|  advice",
    ] {
        assert!(shown.contains(part), "no {part:?} in {shown}");
    }
    assert_eq!(std::fs::read_dir(&temporary).unwrap().count(), 0);
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);

    let traced = run(&["trace", "--json", "demo.pcap"]);
    let calls: Vec<Value> = traced
        .lines()
        .map(|it| serde_json::from_str(it).unwrap())
        .collect();
    assert_eq!(calls.len(), TOTALS.len());
    for (called, total, unit) in TOTALS {
        let call = calls.iter().find(|it| it["called"] == called).unwrap();
        assert!(call["total"] == total && call["unit"] == unit, "{call}");
        assert!(
            call["findings"] == Value::Array(vec![]) && call["complete"] == true,
            "{call}"
        );
        assert!(
            shown.contains(&format!("The gateway's record: {total}")),
            "{shown}"
        );
    }
}

#[test]
fn a_capture_that_cannot_be_written_stops_the_demo_before_it_starts() {
    let folder = tempfile::tempdir().unwrap();
    let args = ["demo", "--pcap", "missing/demo.pcap"];
    let output = tariffgate()
        .args(args)
        .current_dir(&folder)
        .output()
        .unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0));
    assert!(String::from_utf8_lossy(&output.stderr).contains("missing/demo.pcap"));
}
