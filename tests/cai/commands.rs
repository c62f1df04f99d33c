//! `cai meter`, `derive`, `encode` and `decode`, as a user runs them.

use std::path::{Path, PathBuf};

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::tariffs::message;
use crate::{run_with_input, tariffgate};

struct Ran {
    status: i32,
    out: String,
    err: String,
}

fn cai(args: &str, input: impl Into<Vec<u8>>) -> Ran {
    let output = run_with_input(tariffgate().arg("cai").args(args.split(' ')), input.into());
    Ran {
        status: output.status.code().unwrap(),
        out: String::from_utf8_lossy(&output.stdout).into(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Ran {
    #[track_caller]
    fn done(self) -> String {
        assert_eq!(self.status, 0, "{}", self.err);
        self.out
    }

    #[track_caller]
    fn json(self) -> Value {
        serde_json::from_str(&self.done()).unwrap()
    }

    #[track_caller]
    fn fails(self, status: i32, complaint: &str) {
        assert_eq!((self.status, &*self.out), (status, ""), "{}", self.err);
        assert!(self.err.contains(complaint), "{}", self.err);
    }
}

/// Each vector of a folder, with its expected figure.
fn vectors(folder: &str) -> Vec<(Vec<u8>, Decimal)> {
    let folder: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../tests/vectors")
        .join(folder);
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let rows = table.lines().map(|row| row.split_once('\t').unwrap());
    let rows = rows.map(|(file, figure)| {
        (
            std::fs::read(folder.join(file)).unwrap(),
            figure.parse().unwrap(),
        )
    });
    let vectors: Vec<_> = rows.collect();
    assert_eq!(vectors.len(), 8);
    vectors
}

fn decimal(value: &Value) -> Decimal {
    value.as_str().unwrap().parse().unwrap()
}

fn tariff(text: &str) -> String {
    hex::encode(message(text).encode())
}

#[test]
fn the_meter_gives_the_vectors_results() {
    for (events, ccm) in vectors("cai") {
        let meters = cai("meter --json", events).json();
        assert_eq!(decimal(&meters["ccm"]), ccm);
        assert_eq!(meters["acm"].as_u64().map(Decimal::from), Some(ccm.ceil()));
    }
}

#[test]
fn the_meter_shows_money_and_what_the_limit_did() {
    let events = r#"{"at":0,"event":"cai","e1":1,"e2":30,"e3":1}
        {"at":100,"event":"segments","count":5}
        {"at":120,"event":"release"}
        {"at":130,"event":"cai","e3":1,"e4":9}
        {"at":140,"event":"release"}
        {"at":150,"event":"call","kind":"emergency"}
        {"at":151,"event":"cai","e3":1,"e4":0.5}
        {"at":160,"event":"release"}"#;
    assert_eq!(
        cai(
            "meter --acm 8 --acm-max 10 --price-per-unit 0.2 --currency EUR",
            events
        )
        .done(),
        "Call 1 was ended at 90 s: the ACM had reached ACMmax.\n\
         Call 1 was barred at 130 s: the ACM had reached ACMmax.\n\
         CCM    0.500 units = 0.10 EUR\n\
         ACM    12 units = 2.40 EUR\n\
         ACMmax 10 units = 2.00 EUR\n"
    );
}

#[test]
fn the_meter_follows_several_calls_a_lost_link_and_a_service_change() {
    let events = r#"{"at":0,"event":"cai","e1":1,"e2":10,"e3":1}
        {"at":5,"event":"cai","call":2,"e1":100,"e2":10,"e3":1}
        {"at":12,"event":"link-failure"}
        {"at":42,"event":"reestablishment"}
        {"at":45,"event":"release","call":2}
        {"at":49,"event":"service-change","e1":2,"e2":3}
        {"at":52,"event":"read"}"#;
    let ran = cai("meter --json --timeline", events);
    assert!(ran.err.contains("call 1 has no release"), "{}", ran.err);
    let timeline = ran.json()["timeline"].take();
    let readings = timeline
        .as_array()
        .unwrap()
        .iter()
        .map(|row| decimal(&row["ccm"]));
    assert!(readings.eq([0, 0, 1, 1, 101, 101, 103].map(Decimal::from)));
}

#[test]
fn the_meter_says_why_a_call_without_e3_costs_nothing() {
    let ran = cai("meter --json", r#"{"at":0,"event":"cai","e4":5}"#);
    assert!(ran.err.contains("has no e3"), "{}", ran.err);
    assert_eq!(ran.json(), json!({"ccm": "0.000", "acm": 0}));
}

#[test]
fn the_meter_refuses_by_line_and_name() {
    for (line, complaint) in [
        (
            r#"{"at":9,"event":"cai","e1":819.2}"#,
            "e1 (units per time interval) is 819.2; allowed: 0 to 819.1",
        ),
        (
            r#"{"at":9,"event":"cai","e2":0.25}"#,
            "e2 (seconds per time interval) is 0.25, which is finer",
        ),
        (r#"{"at":9,"event":"cai","e4":"1,5"}"#, r#"e4: found "1,5""#),
        (
            r#"{"at":9,"event":"cai","e4":1,"e4":2}"#,
            "e4 is given twice",
        ),
        (
            r#"{"at":9,"event":"cai","e8":1}"#,
            r#"found the field "e8""#,
        ),
        (
            r#"{"at":9,"event":"release","e4":1}"#,
            r#"found the field "e4""#,
        ),
        (
            r#"{"at":9,"event":"segments","count":1.5}"#,
            "count: found 1.5",
        ),
        (
            r#"{"at":9,"event":"segments","count":-1}"#,
            "count: found -1",
        ),
        (
            r#"{"at":9,"event":"release","call":2}"#,
            "call 2 is not in progress",
        ),
        (
            r#"{"at":9,"event":"ring"}"#,
            r#"event: found "ring"; allowed: cai, "#,
        ),
        (
            r#"{"at":4,"event":"release"}"#,
            "at: found 4; allowed: 5 or later",
        ),
        (
            r#"{"at":1e9,"event":"release"}"#,
            "call 1 would last more than 31 days",
        ),
        (r#"{"at":1e300,"event":"release"}"#, "at: found 1e"),
        (r#"{"event":"release"}"#, "at is missing"),
    ] {
        let events = format!("{{\"at\":5,\"event\":\"cai\",\"e3\":1}}\n\n{line}\n");
        cai("meter --timeline", events).fails(1, &format!("line 3: {complaint}"));
    }
    cai("meter", "").fails(1, "the input is empty");
}

#[test]
fn derive_prints_what_the_meter_takes() {
    let ran = cai(
        "derive --tariff - --duration 3m --price-per-unit 0.10",
        tariff("0.5/0:60 0.01/s setup=0.1"),
    );
    assert!(ran.err.contains("exactly"), "{}", ran.err);
    let series = ran.done();
    assert_eq!(
        series,
        "{\"at\":0.001,\"event\":\"cai\",\"e1\":0.1,\"e2\":1,\"e3\":1,\"e4\":6,\"e7\":60}\n\
         {\"at\":180,\"event\":\"release\"}\n"
    );
    // 0.10 + 0.50 + 120 * 0.01 EUR.
    assert_eq!(
        cai("meter --json", series).json(),
        json!({"ccm": "18.000", "acm": 18})
    );
}

#[test]
fn derive_reports_the_largest_error_and_its_cause() {
    let ran = cai("derive --duration 10 --json", tariff("pulses 1/250"));
    assert!(
        ran.err.contains("1 pulse too little at 0.251 s"),
        "{}",
        ran.err
    );
    assert!(ran.err.contains("not a multiple of 0.1 s"), "{}", ran.err);
    let report = ran.json();
    assert_eq!(
        report["largest_error"],
        json!({"at": "0.251", "amount": "-1", "cause": "time_resolution"})
    );
    assert_eq!(
        (&report["total"], &report["ccm"]),
        (&json!("40"), &json!("39"))
    );
}

#[test]
fn derived_series_follow_the_rate_vectors() {
    for (events, total) in vectors("rate") {
        let in_pulses = cai("derive", events.clone()).status == 0;
        let (option, price) = match in_pulses {
            true => ("", Decimal::ONE),
            false => (" --price-per-unit 0.05", Decimal::new(5, 2)),
        };
        let report = cai(&format!("derive --json{option}"), events.clone()).json();
        assert_eq!(decimal(&report["total"]), total);
        let series = cai(&format!("derive{option}"), events).done();
        let shown = decimal(&cai("meter --json", series).json()["ccm"]) * price;
        let error = report["largest_error"]
            .get("amount")
            .map_or(Decimal::ZERO, decimal);
        assert!(
            (shown - total).abs() <= error.abs(),
            "{shown} against {total}"
        );
    }
}

#[test]
fn derive_says_what_it_lacks() {
    cai("derive --duration 1m", tariff("0.01/s")).fails(2, "--price-per-unit");
    cai("derive", tariff("0.01/s")).fails(1, "--duration");
    cai("derive --duration 1m", tariff("add=1")).fails(1, "found aocrg");
    cai("derive --duration 1m --e3 1.005", "").fails(2, "finer than its resolution");
    cai(
        "derive",
        r#"{"at":"2026-03-02T10:00:00Z","event":"answer"}"#,
    )
    .fails(1, "release");
}

#[test]
fn encode_writes_each_form() {
    let elements = r#"{"e3":1,"e4":2.5}"#;
    assert_eq!(
        cai("encode", elements).done(),
        "300B800171A106830164840119\n"
    );
    assert_eq!(
        cai("encode --to camel", elements).done(),
        "3006820164830119\n"
    );
    assert_eq!(
        cai("encode --service charging --invoke-id 1", elements).done(),
        "A11302010102017D300B800172A106830164840119\n"
    );
    cai("encode", r#"{"e3":81.92}"#).fails(1, "e3 (scaling factor) is 81.92; allowed: 0 to 81.91");
}

#[test]
fn encode_scales_a_roamers_incoming_tariff_and_reports_rounding() {
    let ran = cai(
        "encode --to camel --roaming-incoming 3",
        r#"{"e1":2,"e2":6}"#,
    );
    assert!(
        ran.err.contains("will add 2.1 home units, not 2"),
        "{}",
        ran.err
    );
    assert_eq!(ran.done(), "300A80010781013C8202012C\n");
}

#[test]
fn decode_detects_the_form_and_encode_takes_its_json() {
    assert_eq!(
        cai("decode", "30 0b 80 01 72 a1 06 83 01 64 84 01 19").done(),
        "forwardChargeAdvice for charging (AoCC)\n\
         e3   1.00  scaling factor\n\
         e4    2.5  units on receipt\n"
    );
    let raw = hex::decode("3006820164830119").unwrap();
    assert_eq!(
        cai("decode --json", raw).json(),
        json!({"form": "camel", "e3": 1, "e4": 2.5})
    );

    let two = "A11302010102017D300B800172A106830164840119\n3006820164830119\n";
    assert_eq!(
        cai("encode", cai("decode --lines --json", two).done()).done(),
        two
    );
    cai("decode", two).fails(1, "--lines");
    cai("decode", "3009800171A10481022000")
        .fails(1, "chargingInformation.e1 at octet 7: found 8192");
}
