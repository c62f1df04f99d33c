//! Agreements and caps, on either side.

use tariffgate_engine::records::EventKind;

use super::prelude::*;

fn agreed() -> Lab {
    let agreement = "[[charging.operator]]
        network_id = '0.2.262.1'
        formats = ['currency']
        currencies = ['EUR']
        max_per_minute = '3 EUR'
        max_per_add_on = '4 EUR'
        max_per_call = '5 EUR'";
    Setup::new().tables(agreement).start()
}

/// Sends a charge from the called side of an answered call, and lets the caller take it.
fn pass(from_isup: bool, circuit: &Circuit, peer: &Dialog, message: &Message) {
    if from_isup {
        circuit.charge(message);
        peer.informed();
    } else {
        peer.inform(message);
        circuit.take_request(M::APM);
    }
}

fn answered(lab: &Lab, by_isup: bool) -> (Circuit, Dialog) {
    if by_isup {
        let (caller, circuit) = lab.call_from_sip();
        return (circuit, caller);
    }
    lab.call_from_isup(2)
}

#[test]
fn a_charge_outside_its_agreement_is_refused_with_the_reason_in_the_record() {
    let cases = [
        (add_on("1").by(2), "no-agreement"),
        (crgt(cyclic(&[pulses(1, 60_000, 0)])), "format-not-agreed"),
        (
            add_on("1").currency(Currency::new(27)),
            "currency-not-agreed",
        ),
        (
            switching(flat("0.05"), flat("0.051"), "18:00"),
            "above-minute-cap",
        ),
        (add_on("4.01"), "above-add-on-cap"),
        (add_on("3.01"), "above-call-cap"),
    ];
    for from_isup in [true, false] {
        let lab = agreed();
        let (circuit, peer) = answered(&lab, from_isup);
        pass(from_isup, &circuit, &peer, &add_on("2"));
        for (message, _) in &cases {
            match from_isup {
                true => circuit.charge_in_vain(message),
                false => drop(peer.ask("INFO", body(message), 400)),
            }
        }
        clear_to_sip(&circuit, &peer);
        let record = lab.bill("2");
        assert_eq!(refusals(&record), cases.each_ref().map(|case| case.1));
        assert!(record.events.iter().any(|event| matches!(&event.what,
            EventKind::Refused { reason, .. } if reason.contains("3.06 EUR in one minute"))));
    }
}

#[test]
fn a_call_is_released_before_it_passes_its_cap() {
    for from_isup in [true, false] {
        let lab = agreed();
        let (circuit, peer) = answered(&lab, from_isup);
        pass(from_isup, &circuit, &peer, &crgt(cyclic(&[once("2", 60)])));
        // 2 at 0 s and at 60 s; a third unit at 120 s would make 6.
        lab.advance(119.8);
        lab.expect_silence();
        lab.advance(0.2);
        expect_cut_off(&circuit, &peer);
        assert_noted(&lab.bill("4"), "cap");
    }
}

#[test]
fn an_add_on_brings_the_release_at_the_cap_forward() {
    let lab = agreed();
    let (circuit, peer) = answered(&lab, true);
    pass(true, &circuit, &peer, &crgt(flat("0.05")));
    pass(true, &circuit, &peer, &add_on("4"));
    lab.advance(20.0);
    expect_cut_off(&circuit, &peer);
    assert_eq!(lab.bill("5").duration_ms, 19_900);
}

#[test]
fn the_end_of_a_sequence_frees_or_releases_the_call() {
    for (from_isup, end) in [(true, "release"), (false, "release"), (true, "free")] {
        let lab = Setup::new()
            .charging(&format!("sequence_end = '{end}'"))
            .start();
        let (circuit, peer) = answered(&lab, from_isup);
        let tariff = crgt(non_cyclic(&[once("1", 10), per_second("0.1", 20)]));
        pass(from_isup, &circuit, &peer, &tariff);
        lab.advance(29.999);
        lab.expect_silence();
        lab.advance(0.001);
        if end == "release" {
            expect_cut_off(&circuit, &peer);
        } else {
            lab.advance(100.0);
            clear_to_sip(&circuit, &peer);
        }
        lab.bill("3");
    }
}

#[test]
fn a_tariff_whose_first_unit_would_pass_the_cap_is_refused() {
    for from_isup in [true, false] {
        let lab = agreed();
        let (circuit, peer) = answered(&lab, from_isup);
        pass(from_isup, &circuit, &peer, &add_on("3"));
        // Within the 3 EUR a minute, but 3 + 2.5 is above 5 before any release could act.
        let tariff = crgt(cyclic(&[once("2.5", 60)]));
        match from_isup {
            true => circuit.charge_in_vain(&tariff),
            false => drop(peer.ask("INFO", body(&tariff), 400)),
        }
        clear_to_sip(&circuit, &peer);
        assert_eq!(refusals(&lab.bill("3")), ["above-call-cap"]);
    }
}
