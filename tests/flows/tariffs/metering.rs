//! Prices that depend on timing.

use super::prelude::*;

fn single(amount: &str) -> Message {
    crgt(non_cyclic(&[once(amount, 0)]))
}

#[test]
fn the_exchanges_one_time_charge_stands_when_a_change_comes_with_the_answer() {
    let lab = Setup::new().start();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.charge_in(Isup::anm(), &single("2.50"));
    caller.told(200);
    circuit.charge(&crgt(flat("0")));
    caller.informed();
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("2.50");
}

#[test]
fn the_peers_one_time_charge_stands_when_the_release_comes_with_it() {
    let lab = Setup::new().start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&single("2.50"));
    circuit.take_request(M::APM);
    clear_to_isup(&callee, &circuit);
    assert_eq!(lab.bill("2.50").duration_ms, 0);
}

#[test]
fn add_ons_follow_each_other_closely_after_a_lost_acknowledgement() {
    let lab = Setup::new().start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&add_on("0.01"));
    circuit.request_in(M::APM);
    lab.advance(10.5);
    for amount in ["1", "2", "4"] {
        callee.inform(&add_on(amount));
    }
    circuit.take_request(M::APM);
    lab.advance(1.0);
    circuit.acknowledge(&circuit.request_in(M::APM), false);
    circuit.take_request(M::APM);
    clear_to_isup(&callee, &circuit);
    assert_noted(&lab.bill("5.01"), "an earlier request's");
}

#[test]
fn an_acknowledgement_long_after_an_expired_request_is_noted_as_unsure() {
    let lab = Setup::new().start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&add_on("0.01"));
    let first = circuit.request_in(M::APM);
    lab.advance(30.0);
    callee.inform(&add_on("1"));
    circuit.request_in(M::APM);
    circuit.acknowledge(&first, false);
    clear_to_isup(&callee, &circuit);
    assert_noted(&lab.bill("0.01"), "an earlier request's");
}
