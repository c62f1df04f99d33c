//! No record passes `max_per_call`, and nobody charges under another's agreement.

use tariffgate::daemon::Machine;
use tariffgate_engine::config::Config;

use super::prelude::*;

/// The gateway's own operator may charge 2.00 in a call.
fn capped(entry: &str) -> Setup {
    Setup::new().tables(&format!(
        "[[charging.operator]]\nnetwork_id = '0.2.262.9'\nmax_per_call = '2 EUR'
        [[charging.tariff]]\nprefix = ''\n{entry}"
    ))
}

#[test]
fn a_call_whose_table_price_passes_the_cap_is_refused_before_it_rings() {
    for entry in [
        "price = '0.01 EUR per second'\nsetup = '7 EUR'",
        "price = '0.01 EUR per second'\nattempt = '2.01 EUR'",
        "price = '1.50 EUR per minute'\nsetup = '1 EUR'",
        "price = '2.50 EUR once'",
    ] {
        let lab = capped(entry).start();
        lab.invite(IMS, NUMBER, offer()).expect_failure(403);
        lab.dial(2, iam(NUMBER)).expect_release(21);
        let records = lab.finish();
        assert_eq!(records.len(), 2);
        for record in records {
            assert!(record.total.is_zero(), "{entry}");
            assert_noted(&record, "max_per_call");
        }
    }
}

#[test]
fn a_band_that_begins_while_the_call_rings_does_not_pass_it_either() {
    let band = "price = 'free'\nunit = 'EUR'\ntime_zone = 'UTC'
        [[charging.tariff.band]]\nfrom = '10:00'\nto = '11:00'\nprice = '3 EUR once'";
    for attempt in ["", "\nattempt = '3 EUR'"] {
        let lab = capped(&format!("{band}{attempt}"))
            .at("2026-03-02T09:59:50Z")
            .start();
        let (caller, circuit) = lab.calling_from_sip(offer());
        lab.advance(15.0);
        circuit.send(Isup::anm());
        circuit.expect_release(31);
        caller.expect_failure(480);
        assert_eq!(lab.bill("0").answer, None);
    }
}

#[test]
fn a_cheaper_tariff_that_the_exchange_refuses_late_does_not_pass_it() {
    let agreement = "[[charging.operator]]\nnetwork_id = '0.2.262.1'\nmax_per_call = '5 EUR'";
    let lab = Setup::new().tables(agreement).start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&crgt(flat("1")));
    circuit.take_request(M::APM);
    lab.advance(3.5);
    callee.inform(&crgt(flat("0")));
    let cheaper = circuit.request_in(M::APM);
    lab.advance(3.0);
    callee.inform(&add_on("1"));
    circuit.acknowledge(&cheaper, false);
    expect_cut_off(&circuit, &callee);
    assert_eq!(lab.bill("5").duration_ms, 5000);
}

#[test]
fn an_add_on_in_the_millisecond_of_the_first_unit_does_not_pass_it() {
    let agreement = "[[charging.operator]]\nnetwork_id = '0.2.262.1'\nmax_per_call = '5 EUR'";
    let lab = Setup::new().tables(agreement).start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&crgt(non_cyclic(&[once("3", 0)])));
    caller.informed();
    circuit.charge_in_vain(&add_on("3"));
    clear_to_sip(&circuit, &caller);
    assert_eq!(refusals(&lab.bill("3")), ["above-call-cap"]);
}

fn tied(agreements: &[(u8, &str, u8)]) -> Setup {
    agreements
        .iter()
        .fold(Setup::new(), |setup, (operator, from, cap)| {
            setup.tables(&format!(
                "[[charging.operator]]\nnetwork_id = '0.2.262.{operator}'\nfrom = {from}
            max_per_add_on = '{cap} EUR'"
            ))
        })
}

#[test]
fn an_agreement_holds_only_for_the_peers_and_trunks_that_it_names() {
    let lab = tied(&[(1, "['ims']", 1), (1, "['pstn']", 5), (2, "['pstn']", 5)]).start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.ask("INFO", body(&add_on("1").by(2)), 400);
    callee.ask("INFO", body(&add_on("2")), 400);
    callee.inform(&add_on("1"));
    circuit.take_request(M::APM);
    clear_to_sip(&circuit, &callee);
    assert_eq!(
        refusals(&lab.bill("1")),
        ["no-agreement", "above-add-on-cap"]
    );

    let (caller, circuit) = lab.call_from_sip();
    for message in [add_on("2"), add_on("2").by(2)] {
        circuit.charge(&message);
        caller.informed();
    }
    clear_to_sip(&circuit, &caller);
    assert_eq!(lab.finish()[1].total, dec("4"));
}

#[test]
fn a_neighbour_that_no_agreement_names_cannot_charge_at_all() {
    let lab = tied(&[(1, "['ims']", 5)]).start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge_in_vain(&add_on("1"));
    clear_to_sip(&circuit, &caller);
    assert_eq!(refusals(&lab.bill("0")), ["no-agreement"]);
}

#[test]
fn an_unknown_name_and_two_agreements_for_one_sender_are_errors() {
    for (agreements, words) in [
        (
            &[(1, "['imx']", 1)][..],
            "no peer or trunk is named \"imx\"",
        ),
        (
            &[(1, "['ims']", 1), (1, "['pstn', 'ims']", 2)],
            "listed twice",
        ),
        (&[(1, "['ims']", 1), (1, "[]", 2)], "listed twice"),
    ] {
        let error = Config::parse(&tied(agreements).text(), None, &Machine).err();
        let error = error.unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}
