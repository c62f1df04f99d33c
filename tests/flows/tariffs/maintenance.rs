//! What the maintenance system is told (ES 201 296 clauses 6.1.7 and 6.3.10).

use std::io::{Read, Seek};
use std::sync::Arc;

use super::prelude::*;

/// The lines that this thread logs as errors while `call` runs.
fn errors_of(call: impl FnOnce()) -> String {
    let file = Arc::new(tempfile::tempfile().unwrap());
    let log = tracing_subscriber::fmt().with_max_level(tracing::Level::ERROR);
    let log = log.with_ansi(false).with_writer(file.clone()).finish();
    // With a single subscriber, tracing lets whichever thread first reaches a line turn it off.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());
    tracing::subscriber::with_default(log, call);
    let mut text = String::new();
    (&*file).rewind().unwrap();
    (&*file).read_to_string(&mut text).unwrap();
    text
}

#[test]
fn an_expiry_is_logged_with_the_numbers_and_the_reference() {
    let log = errors_of(|| {
        let lab = Lab::new();
        let (_, callee) = lab.call_from_isup(2);
        callee.inform(&add_on("1"));
        lab.advance(10.0);
    });
    for word in ["Tcrga", NUMBER, &reference(1, 1).to_string()] {
        assert!(log.contains(word), "{log}");
    }
}

#[test]
fn a_charging_error_is_logged_with_the_numbers() {
    let log = errors_of(|| {
        let (_, circuit) = Lab::new().call_from_sip();
        circuit.send_with(Isup::apm(), &[0xA0, 0]);
    });
    for word in ["charging error", NUMBER, "+4940555"] {
        assert!(log.contains(word), "{log}");
    }
}
