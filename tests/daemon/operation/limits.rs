//! Calls beyond the limits are turned away, and the others go on.

use super::rig::{PRICED, Site, eventually};
use super::telephone::Text;

#[track_caller]
fn assert_congestion(response: &Text) {
    assert_eq!(
        (response.status(), response.header("Retry-After")),
        (503, "1")
    );
    assert!(
        response.header("Reason").contains("cause=42"),
        "{response:?}"
    );
}

#[test]
fn a_call_too_many_from_sip_gets_503() {
    let site = Site::new(PRICED, "[limits]\ncalls = 2");
    let gateway = site.start();
    let [first, second] = ["9001", "9002"].map(|number| site.phone.call(gateway.sip, number));
    assert_congestion(&site.phone.dial(gateway.sip, "9003"));
    gateway.expect_metric(
        r#"calls_turned_away_total{protocol="sip",reason="calls"}"#,
        1,
    );
    site.phone.hang_up(&first);
    gateway.expect_metric("calls", 1);
    site.phone.call(gateway.sip, "9004");
    site.phone.hang_up(&second);
}

#[test]
fn a_call_too_many_from_isup_gets_cause_42() {
    let exchange = ["--calls", "2", "--hold", "10m"];
    let site = Site::new(&exchange, "[limits]\ncalls = 1");
    let gateway = site.start();
    site.phone.expect("ACK");
    let released = site.exchange_event("the REL", |it| it["event"] == "released");
    assert_eq!(
        (&released["cause"], &released["answered"]),
        (&42.into(), &false.into())
    );
    gateway.expect_metric(r#"circuits{trunk="pstn",state="available"}"#, 29);
    assert_eq!(site.json("calls")[0]["answered"], true);
}

#[test]
fn calls_that_come_too_fast_get_503_until_time_has_passed() {
    let site = Site::new(PRICED, "[limits]\ncalls_per_second = 1");
    let gateway = site.start();
    let first = site.phone.call(gateway.sip, "9001");
    let dial = || site.phone.dial(gateway.sip, "9002");
    let refused = std::iter::repeat_with(dial)
        .take(20)
        .find(|it| it.status() != 200);
    assert_congestion(&refused.expect("twenty calls were all taken"));
    gateway.expect_metric(
        r#"calls_turned_away_total{protocol="sip",reason="rate"}"#,
        1,
    );
    site.phone.hang_up(&first);
    eventually("a call that is taken", || {
        (dial().status() == 200).then_some(())
    });
}
