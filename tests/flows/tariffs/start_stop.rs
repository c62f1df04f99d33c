//! START and STOP (ES 201 296 clauses 6.3.4 and 6.3.5) towards a peer that has neither.

use super::prelude::*;

const HOLD: &str = "hold_until_start = true";

fn tariff() -> Message {
    crgt(full("0.01", "0.5", "0.2"))
}

#[track_caller]
fn assert_free_with_restart(message: &Message) {
    assert!(
        matches!(message, Message::Tariff(it) if it.control.restart && !it.control.delay_until_start)
    );
    assert_eq!(cost(message, 100_000), "0");
}

#[test]
fn start_sends_the_tariff_again_and_stop_a_free_one() {
    for holds in [false, true] {
        let lab = Setup::new().peer(if holds { HOLD } else { "" }).start();
        let (caller, circuit) = lab.calling_from_sip(offer());
        circuit.charge_in(Isup::anm(), &tariff().delayed());
        let told = Some(tariff().delayed()).filter(|_| !holds);
        assert_eq!(caller.told(200), told.as_slice());
        lab.advance(20.0);
        circuit.charge(&start(&[1]));
        assert_eq!(caller.informed(), tariff());
        lab.advance(30.0);
        circuit.charge(&stop(true, &[1]));
        assert_free_with_restart(&caller.informed());
        lab.advance(40.0);
        clear_to_sip(&circuit, &caller);
        lab.bill("0.8"); // 0.5 + 30 x 0.01
    }
}

#[test]
fn stop_before_start_brings_the_attempt_charge_if_it_applies() {
    for (applies, total) in [(true, "0.2"), (false, "0")] {
        let lab = Lab::new();
        let (caller, circuit) = lab.call_from_sip();
        circuit.charge(&tariff().delayed());
        caller.informed();
        circuit.charge(&stop(applies, &[]));
        assert_free_with_restart(&caller.informed());
        if applies {
            assert_eq!(caller.informed(), add_on("0.2"));
        }
        clear_to_sip(&circuit, &caller);
        lab.bill(total);
    }
}

#[test]
fn a_tariff_after_a_stop_restarts_and_has_its_set_up_charge_as_an_add_on() {
    for is_delayed in [false, true] {
        let lab = Lab::new();
        let (caller, circuit) = lab.call_from_sip();
        for request in [tariff(), stop(false, &[1])] {
            circuit.charge(&request);
            caller.informed();
            lab.advance(10.0);
        }
        if is_delayed {
            circuit.charge(&tariff().delayed());
            lab.advance(10.0);
            caller.expect_nothing();
        }
        circuit.charge(&if is_delayed { start(&[1]) } else { tariff() });
        assert_eq!(caller.informed(), tariff().restart());
        assert_eq!(caller.informed(), add_on("0.5"));
        lab.advance(20.0);
        clear_to_sip(&circuit, &caller);
        lab.bill("1.3"); // 0.5 + 10 x 0.01, and 0.5 + 20 x 0.01
    }
}

#[test]
fn start_and_stop_concern_only_the_listed_operators() {
    let lab = Setup::new().peer(HOLD).start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&tariff().delayed());
    circuit.charge(&tariff().delayed().by(2));
    circuit.charge(&start(&[2]));
    assert_eq!(caller.informed(), tariff().by(2));
    circuit.charge_in_vain(&stop(false, &[3]));
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.6");
}

#[test]
fn a_tariff_that_is_kept_back_withdraws_the_one_that_it_replaces() {
    let lab = Setup::new().peer(HOLD).start();
    let (caller, circuit) = lab.calling_from_sip(offer().rel100());
    circuit.charge(&crgt(full("1", "9", "0")));
    caller.told(183);
    circuit.charge(&tariff().delayed());
    assert_eq!(cost(&caller.told(183)[0], 100), "0");
    circuit.send(Isup::anm());
    caller.told(200);
    lab.advance(10.0);
    circuit.charge(&start(&[]));
    assert_eq!(
        [caller.informed(), caller.informed()],
        [tariff().restart(), add_on("0.5")]
    );
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.6");
}

#[test]
fn an_attempt_charge_that_the_peer_never_heard_of_is_noted() {
    let lab = Setup::new().peer(HOLD).start();
    let (caller, circuit) = lab.calling_from_sip(offer().rel100());
    circuit.charge(&tariff().delayed());
    circuit.release(17);
    caller.expect_failure(486);
    assert_noted(&lab.bill("0.2"), "the attempt charge");
}

#[test]
fn the_attempt_charge_of_a_stop_before_the_answer_is_not_shut_out_by_the_next_tariff() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer().rel100());
    for request in [tariff().delayed(), stop(true, &[])] {
        circuit.charge(&request);
        caller.told(183);
    }
    // A peer that had this would refuse an add-on until START.
    circuit.charge(&tariff().delayed());
    circuit.send(Isup::anm());
    assert_eq!(caller.told(200), []);
    assert_eq!(caller.informed(), add_on("0.2"));
    clear_to_sip(&circuit, &caller);
    lab.bill("0.2");
}
