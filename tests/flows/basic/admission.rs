//! Past a limit new calls are refused at once, and those in progress go on.

use super::*;

/// A new call from either side is refused with this cause.
#[track_caller]
fn assert_refused(lab: &Lab, cause: u8) {
    let refusal = lab.invite(IMS, NUMBER, offer()).expect_failure(503);
    assert_eq!(cause_in(&refusal), Some(cause));
    assert!(refusal.header("Retry-After").is_some());
    lab.dial(30, iam(NUMBER)).expect_release(cause);
}

#[test]
fn the_number_of_calls_is_limited() {
    let lab = Setup::new().limits("calls = 1").start();
    for _ in 0..2 {
        let (caller, circuit) = lab.call_from_sip();
        assert_refused(&lab, 42);
        caller.bye();
        circuit.expect_release(16);
    }
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn the_rate_of_calls_is_limited() {
    let lab = Setup::new().limits("calls_per_second = 4").start();
    for (pause, calls) in [(0.0, 4), (0.5, 2), (60.0, 4)] {
        lab.advance(pause);
        (0..calls).for_each(|_| drop(iam_for(&lab, NUMBER, offer())));
        assert_refused(&lab, 42);
    }
    lab.finish();
}

#[test]
fn a_call_that_waited_too_long_to_be_read_is_refused() {
    let lab = Lab::new();
    let late = iam(NUMBER).on(2.try_into().unwrap()).encode().unwrap();
    lab.engine
        .handle_transfer(&transfer(PSTN, late), true, lab.now());
    lab.circuit(2).expect_release(42);
    assert_eq!(lab.finish(), []);
}

#[test]
fn draining_or_a_full_journal_closes_the_gateway_and_fails_its_probes() {
    let switches: [fn(&Lab, bool); 2] = [
        |lab, on| lab.engine.set_draining(on),
        |lab, on| lab.journal.set_full(on),
    ];
    for switch in switches {
        let lab = Lab::new();
        let (caller, circuit) = lab.call_from_sip();
        switch(&lab, true);
        assert_refused(&lab, 41);
        lab.begin(udp(IMS), "OPTIONS", "1", bare()).expect(503);
        caller.ask("INVITE", offer(), 200);
        switch(&lab, false);
        lab.begin(udp(IMS), "OPTIONS", "1", bare()).expect(200);
        caller.bye();
        circuit.expect_release(16);
        lab.finish_one();
    }
}
