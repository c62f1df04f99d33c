//! Calls beyond the limits are turned away, and the others go on.

use tariffgate_sip::Message;

use super::operator::{PRICED, assert_cause};
use crate::daemon::support::{Lab, wait_for};

#[track_caller]
fn assert_congestion(response: &Message) {
    assert_eq!(
        (response.status(), response.header("Retry-After")),
        (Some(503), Some("1"))
    );
    assert_cause(response, 42);
}

#[test]
fn a_call_too_many_from_sip_gets_503() {
    let lab = Lab::operated(PRICED, "[limits]\ncalls = 2");
    let [first, second] = ["9001", "9002"].map(|number| lab.place(number));
    assert_congestion(&lab.dial("9003"));
    lab.wait_metric(
        r#"calls_turned_away_total{protocol="sip",reason="calls"}"#,
        1,
    );
    first.hang_up();
    lab.wait_metric("calls", 1);
    lab.place("9004");
    second.hang_up();
}

#[test]
fn a_call_too_many_from_isup_gets_cause_42() {
    let exchange = ["--calls", "2", "--hold", "10m"];
    let lab = Lab::operated(&exchange, "[limits]\ncalls = 1");
    lab.phone.answer();
    let released = lab.exchange.wait_events("released", 1).remove(0);
    assert_eq!(
        (&released["cause"], &released["answered"]),
        (&42.into(), &false.into())
    );
    lab.wait_metric(r#"circuits{trunk="pstn",state="available"}"#, 29);
    assert_eq!(lab.json("calls")[0]["answered"], true);
}

#[test]
fn calls_that_come_too_fast_get_503_until_time_has_passed() {
    let lab = Lab::operated(PRICED, "[limits]\ncalls_per_second = 1");
    let first = lab.place("9001");

    let refused = std::iter::repeat_with(|| lab.dial("9002"))
        .take(20)
        .find(|it| it.status() != Some(200));
    assert_congestion(&refused.expect("twenty calls were all taken"));
    lab.wait_metric(
        r#"calls_turned_away_total{protocol="sip",reason="rate"}"#,
        1,
    );
    first.hang_up();
    wait_for("a call that is taken", || {
        (lab.dial("9003").status() == Some(200)).then_some(())
    });
}

#[test]
#[cfg(target_os = "linux")]
fn the_daemon_takes_no_huge_pages() {
    let lab = Lab::operated(PRICED, "");
    let pid = lab.gateway.process.pid().as_raw_nonzero();
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    assert!(status.contains("THP_enabled:\t0"), "{status}");
}
