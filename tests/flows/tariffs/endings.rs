//! A last charge is not overtaken by the release.

use super::prelude::*;

#[test]
fn the_bye_waits_for_the_last_add_ons() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&add_on("1"));
    circuit.charge(&add_on("2"));
    circuit.release(16);
    assert_eq!(
        [caller.informed(), caller.informed()],
        [add_on("1"), add_on("2")]
    );
    caller.accept("BYE");
    assert_eq!(
        fates(&lab.bill("3")),
        [Outcome::Delivered, Outcome::Delivered]
    );
}

#[test]
fn an_add_on_between_the_answer_and_a_release_at_once_waits_for_the_ack() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.send(Isup::anm());
    circuit.charge(&add_on("1"));
    circuit.release(16);
    lab.advance(0.1);
    caller.told(200);
    assert_eq!(caller.informed(), add_on("1"));
    caller.accept("BYE");
    assert_eq!(fates(&lab.bill("1")), [Outcome::Delivered]);
}

#[test]
fn an_answer_that_waits_for_a_prack_is_not_overtaken_by_the_release() {
    for is_prompt in [true, false] {
        let lab = Lab::new();
        let (caller, circuit) = lab.calling_from_sip(offer().rel100());
        circuit.charge(&crgt(full("0", "1", "0.2")));
        circuit.send(Isup::anm());
        circuit.release(16);
        if is_prompt {
            caller.told(183);
            caller.told(200);
            caller.accept("BYE");
            assert_eq!(notes(&lab.bill("1")), [""; 0]);
        } else {
            caller.expect(183);
            lab.advance(3.0);
            caller.expect_failure(480);
            assert_noted(&lab.bill("0.2"), "before the caller had its answer");
        }
    }
}

#[test]
fn a_silent_peer_holds_the_bye_up_only_for_a_moment() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&crgt(flat("1")));
    circuit.release(16);
    caller.expect("INFO");
    lab.advance(1.2);
    caller.accept("BYE");
    let record = lab.bill("1");
    assert_eq!(fates(&record), [Outcome::NotDelivered { status: None }]);
    assert_noted(&record, "the release was passed on 1200 ms after");
}

#[test]
fn the_rel_waits_for_the_last_add_ons() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&add_on("1"));
    callee.inform(&add_on("2"));
    callee.request("BYE", bare());
    circuit.take_request(M::APM);
    circuit.take_request(M::APM);
    circuit.expect_release(16);
    callee.expect(200);
    assert_eq!(fates(&lab.bill("3")), []);
}

#[test]
fn an_add_on_that_a_silent_exchange_never_got_is_voided() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&add_on("1"));
    callee.inform(&add_on("2"));
    callee.request("BYE", bare());
    circuit.request_in(M::APM);
    lab.advance(0.5);
    circuit.expect_release(16);
    callee.expect(200);
    assert_eq!(
        fates(&lab.bill("1")),
        [Outcome::Unacknowledged, Outcome::NeverSent]
    );
}

#[test]
fn a_charge_that_crosses_the_callers_release_is_neither_acknowledged_nor_charged() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    caller.bye();
    circuit.send_with(Isup::apm(), &add_on("1").encode());
    circuit.expect_release(16);

    let (circuit, callee) = lab.call_from_isup(20);
    circuit.release(16);
    let bye = callee.expect("BYE");
    callee.ask("INFO", body(&add_on("1")), 481);
    callee.reply(&bye, 200, bare());
    let totals: Vec<_> = lab.finish().iter().map(|record| record.total).collect();
    assert_eq!(totals, [dec("0"); 2]);
}
