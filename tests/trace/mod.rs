//! Captures, `trace` and `explain`.

mod command;
mod explain;
mod faithful;
mod findings;
mod pairing;
mod restated;
mod scene;
mod time_unit;
mod transports;
mod writer;

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::Value;
use tariffgate_trace::{Options, Trace};

fn vector(name: &str) -> PathBuf {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests");
    tests.join("vectors").join(name)
}

fn capture(name: &str) -> Vec<u8> {
    std::fs::read(vector("captures").join(name)).unwrap()
}

/// The calls of a capture, as `--json` has them.
fn calls(capture: &[u8]) -> Vec<Value> {
    let trace = Trace::new(capture, Options::default(), Instant::now()).unwrap();
    trace
        .map(|call| serde_json::to_value(call).unwrap())
        .collect()
}

#[track_caller]
fn only(mut calls: Vec<Value>) -> Value {
    assert_eq!(calls.len(), 1, "{calls:#?}");
    calls.remove(0)
}

/// One field of each object in a list, joined by spaces.
fn each(list: &Value, field: &str) -> String {
    let text = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
    let values = list
        .as_array()
        .unwrap()
        .iter()
        .map(|object| text(&object[field]));
    values.collect::<Vec<_>>().join(" ")
}

/// Asserts a call's findings by kind, and what its legs cost from the caller's side on.
#[track_caller]
fn check(call: &Value, findings: &str, totals: &str) {
    let found = (
        each(&call["findings"], "kind"),
        each(&call["legs"], "total"),
    );
    assert_eq!(
        (&*found.0, &*found.1),
        (findings, totals),
        "{} {}",
        call["findings"],
        call["notes"]
    );
}

#[track_caller]
fn says(value: &Value, words: &str) {
    assert!(value.to_string().contains(words), "{value} lacks {words:?}");
}
