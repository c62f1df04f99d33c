//! The rate command.

use std::fs;
use std::path::Path;

use rust_decimal::Decimal;
use serde_json::{Value, json};

/// 0.10 EUR to connect, then 0.01 EUR a second.
const TARIFF: &str = "A03880020500A123A021A01FA011300FA0068001018101FE8101008202070081020780\
                      A30680010A8101FEA30A80050282060107810101850108";
/// 0.50 EUR.
const ADD_ON: &str = "A11D80020500A108A0068001328101FEA30A80050282060107810101850108";
const RECORDS: &str = include_str!("../records/version-1/calls-20260302T100000Z-b187fe6b.jsonl");

struct Run {
    status: i32,
    out: String,
    errors: String,
}

impl Run {
    fn json(&self) -> Value {
        assert_eq!(self.status, 0, "{}", self.errors);
        serde_json::from_str(&self.out).unwrap()
    }
}

fn rate(args: &str, input: &str) -> Run {
    let mut command = crate::tariffgate();
    command.arg("rate").args(args.split_whitespace());
    let output = crate::run_with_input(&mut command, input);
    Run {
        status: output.status.code().unwrap(),
        out: String::from_utf8(output.stdout).unwrap(),
        errors: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Each event is its second after 10:00, and `answer`, `release`, or a message.
fn events(events: &[(u32, &str)]) -> String {
    let line = |&(second, what): &(u32, &str)| {
        let at = format!("2026-03-02T10:{:02}:{:02}Z", second / 60, second % 60);
        match what.as_bytes()[0] {
            b'A' => json!({"at": at, "event": "message", "ber": what}),
            b'<' => json!({"at": at, "event": "message", "xml": what}),
            _ => json!({"at": at, "event": what}),
        }
    };
    events
        .iter()
        .map(|event| format!("{}\n", line(event)))
        .collect()
}

fn decimal(value: &Value) -> Decimal {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
fn the_vectors_give_their_totals_and_the_items_add_up() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/vectors/rate");
    let expected = fs::read_to_string(folder.join("expected.tsv")).unwrap();
    assert_eq!(expected.lines().count(), 8);
    for (name, total) in expected.lines().map(|line| line.split_once('\t').unwrap()) {
        let bill = rate("--json", &fs::read_to_string(folder.join(name)).unwrap()).json();
        let total: Decimal = total.parse().unwrap();
        let items = bill["items"].as_array().unwrap().iter();
        let sum: Decimal = items.map(|item| decimal(&item["amount"])).sum();
        assert_eq!((decimal(&bill["total"]), sum), (total, total), "{name}");
    }
}

#[test]
fn the_table_itemises_a_call_with_ber_and_xml() {
    let ber = hex::decode(ADD_ON).unwrap();
    let xml = tariffgate_mapping::ber_to_xml(&ber, &Default::default())
        .unwrap()
        .value;
    let call = events(&[(0, TARIFF), (4, "answer"), (30, &xml), (204, "release")]);
    assert_eq!(
        rate("", &call).out,
        "\
Answered at 2026-03-02T10:00:04Z, released after 3m 20s

From (UTC)    Operator   Charge                                     For     Count  Each  Amount
10:00:04.000  0.2.262.1  set-up charge                              advice      1  0.10    0.10
10:00:04.000  0.2.262.1  subtariff 1, periodic charge for 1 second  advice    200  0.01    2.00
10:00:30.000  0.2.262.1  add-on charge                              advice      1  0.50    0.50

Total: 2.60 EUR
"
    );
}

#[test]
fn a_quick_question_takes_the_meter_options() {
    for (args, total) in [
        ("--duration 3m20s", "2.1"),
        ("--duration 60 --at 2026-03-02T11:00+01:00", "0.7"),
        ("--duration 60.001s", "0.71"),
        ("--duration 60.001s --due in-arrears", "0.7"),
        ("--duration 00:03:20 --time-unit 60s", "0.14"),
    ] {
        let bill = rate(&format!("--json --tariff - {args}"), TARIFF).json();
        assert_eq!(
            (&bill["total"], &bill["unit"]),
            (&json!(total), &json!("EUR")),
            "{args}"
        );
    }
    let delayed = rate(
        "--json --tariff - --duration 10s",
        &TARIFF.replace("80020500", "80020520"),
    );
    assert_eq!(delayed.json()["total"], "0.2");
    assert!(delayed.errors.contains("START"));

    assert_eq!(rate("--tariff - --duration 1s", ADD_ON).status, 1);
    for wrong in [
        "--tariff -",
        "--duration 1s",
        "--tariff - --duration 3:20",
        "- --at 2026-03-02T11:00Z",
    ] {
        assert_eq!(rate(wrong, "").status, 2, "{wrong}");
    }
}

#[test]
fn a_sequence_that_runs_out_may_release_the_call() {
    let ten_seconds = TARIFF.replace("8101FE810100", "8101FE81010A");
    let call = events(&[
        (0, &ten_seconds),
        (0, "answer"),
        (30, ADD_ON),
        (60, "release"),
    ]);
    assert_eq!(rate("--json", &call).json()["total"], "0.7");
    let released = rate("--json --sequence-end release", &call);
    assert_eq!(released.json()["total"], "0.2");
    assert!(released.errors.contains("runs out at 2026-03-02T10:00:10Z"));
}

#[test]
fn a_refused_message_is_left_out_only_on_request_and_is_then_listed() {
    let call = events(&[
        (0, TARIFF),
        (1, ADD_ON),
        (2, "answer"),
        (3, "A0FF"),
        (12, "release"),
    ]);
    let stopped = rate("--json", &call);
    assert_eq!((stopped.status, &*stopped.out), (1, ""));
    assert!(
        stopped.errors.contains("line 2: an add-on charge before"),
        "{}",
        stopped.errors
    );

    let bill = rate("--json --skip-refused", &call).json();
    assert_eq!(bill["total"], "0.2");
    assert_eq!(
        [&bill["refused"][0]["line"], &bill["refused"][1]["line"]],
        [2, 4]
    );
}

#[test]
fn bad_events_are_refused_with_their_line() {
    let answer = events(&[(5, "answer")]);
    for (more, cause) in [
        (String::new(), "no end"),
        (
            events(&[(4, "release")]),
            "line 2: at: found 2026-03-02T10:00:04Z, before",
        ),
        (events(&[(6, "answer")]), "line 2: found a second answer"),
        (
            events(&[(6, "release"), (6, TARIFF)]),
            "line 3: found an event after the release",
        ),
        (events(&[(6, "hangup")]), "line 2: event: found hangup"),
        (events(&[(6, "message")]), "exactly one of ber and xml"),
        (
            events(&[(6, "release")]).replace('Z', ""),
            "with Z or its offset",
        ),
        (
            events(&[(6, TARIFF)]).replace("message", "release"),
            "a line of its own",
        ),
        ("\n{\"at\":".to_owned(), "line 3, column 6"),
        ("[1]".to_owned(), "one JSON object a line"),
    ] {
        let run = rate("", &format!("{answer}{more}"));
        assert_eq!((run.status, &*run.out), (1, ""));
        assert!(run.errors.contains(cause), "{cause}: {}", run.errors);
    }
    assert!(rate("", "").errors.contains("empty"));
}

#[test]
fn records_replay_to_their_totals() {
    let all = rate("--json", RECORDS);
    let total = |line| serde_json::from_str::<Value>(line).unwrap()["total"].clone();
    assert_eq!(
        all.out.lines().map(total).collect::<Vec<_>>(),
        ["1.2", "0.4", "0"]
    );
    assert_eq!(all.status, 0);

    let first: Value = serde_json::from_str(RECORDS.lines().next().unwrap()).unwrap();
    let indented = rate("", &format!("{first:#}")).out;
    for line in [
        "the document is cut short",
        "message 2: the exchange did not",
        "1.20 EUR (agrees)",
    ] {
        assert!(indented.contains(line), "{indented}");
    }

    let other = rate("--json --call 0000000000000abc-1 --time-unit 60s", RECORDS).json();
    assert_eq!([&other["total"], &other["recorded_total"]], ["0.61", "1.2"]);
    assert_eq!(rate("--call 0000000000000abc-9", RECORDS).status, 1);
    let newer = rate("", &RECORDS.replace(r#""version":1"#, r#""version":2"#));
    assert!(
        newer.errors.contains("format version 2"),
        "{}",
        newer.errors
    );
}

#[test]
fn a_record_that_does_not_add_up_is_a_finding() {
    for (from, to, cause) in [
        (
            r#""total":"0.4""#,
            r#""total":"0.41""#,
            "says 0.41 EUR, and its events give 0.40 EUR",
        ),
        (r#""amount":"0.2""#, r#""amount":"0.3""#, "do not add up"),
    ] {
        let run = rate("--quiet --json", &RECORDS.replace(from, to));
        assert_eq!((run.status, run.out.lines().count()), (1, 1));
        assert!(
            run.errors.contains("line 2: call 0000000000000abc-2"),
            "{}",
            run.errors
        );
        assert!(run.errors.contains(cause), "{}", run.errors);
    }
}
