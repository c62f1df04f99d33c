//! Calls both ways, message by message (RFC 3398).

use crate::lab::*;

#[test]
fn a_call_from_sip_is_answered_and_recorded() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    lab.advance(60.0);
    caller.bye();
    circuit.expect_release(16);
    assert_eq!(lab.finish_one().duration_ms, 60_000);
}

#[test]
fn a_call_from_isup_is_answered_and_recorded() {
    let lab = Setup::new().mgcp().start();
    let (circuit, callee) = lab.call_from_isup(2);
    lab.advance(60.0);
    circuit.release(16);
    callee.accept("BYE");
    assert_eq!(lab.finish_one().duration_ms, 60_000);
}
