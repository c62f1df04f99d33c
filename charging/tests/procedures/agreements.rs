//! Formats, currencies and caps.

use serde_json::{Value, json};
use tariffgate_charging::{Agreements, Meter, Unit};
use tariffgate_codec_asn1::{Currency, Message};

use crate::messages::*;

fn agreements(list: Value) -> Agreements {
    serde_json::from_value(list).unwrap()
}

/// The refusal's code under these terms for operator 1, or `ok`.
fn verdict_in(meter: &Meter, mut terms: Value, message: Message) -> &'static str {
    terms["network_id"] = "0.2.262.1".into();
    let result = agreements(json!([terms])).check(&message, meter, at("10:01:00"));
    result.map_or_else(|refusal| refusal.code(), |()| "ok")
}

fn verdict(terms: &Value, message: Message) -> &'static str {
    verdict_in(&Meter::default(), terms.clone(), message)
}

#[test]
fn no_list_accepts_everyone() {
    assert_eq!(
        Agreements::default().check(&add_on("999999"), &Meter::default(), at("10:00:00")),
        Ok(())
    );
}

#[test]
fn an_agreement_covers_whole_arcs_and_the_most_specific_wins() {
    let list = agreements(json!([
        {"network_id": "0.2.262", "name": "country", "max_per_call": "1 EUR"},
        {"network_id": "0.2.262.1", "name": "operator", "max_per_call": "30 EUR"},
        {"network_id": "0.2.262.1.8", "name": "node", "max_per_call": "20 EUR"},
    ]));
    let name = |id: &str| {
        list.find(&id.parse().unwrap())
            .and_then(|found| found.name.as_deref())
    };
    let found = ["0.2.262.1.8", "0.2.262.1.7", "0.2.262.12.8", "0.2.263.1"].map(name);
    assert_eq!(
        found,
        [Some("node"), Some("operator"), Some("country"), None]
    );
    assert_eq!(
        list.cap_per_call(&network(1), Unit::Currency(Currency::EUR)),
        Some(dec("20"))
    );
}

#[test]
fn refuses_start_for_operators_without_an_agreement() {
    assert_eq!(verdict(&json!({}), start(&[2])), "no-agreement");
    assert_eq!(verdict(&json!({}), stop(false, &[2, 1])), "ok");
}

#[test]
fn refuses_formats_and_currencies_that_are_not_agreed() {
    let terms = json!({"formats": "currency", "currencies": ["EUR", "CHF"]});
    assert_eq!(verdict(&terms, crgt(flat("1"))), "ok");
    assert_eq!(
        verdict(&terms, crgt(cyclic(&[pulses(1, 0, 0)]))),
        "format-not-agreed"
    );
    assert_eq!(
        verdict(&terms, add_on("1").currency(Currency::USD)),
        "currency-not-agreed"
    );
}

#[test]
fn refuses_a_price_in_a_unit_that_its_cap_lacks() {
    let terms = json!({"max_per_minute": ["3 EUR", "10 pulses"]});
    assert_eq!(verdict(&terms, crgt(cyclic(&[pulses(1, 6_000, 0)]))), "ok");
    assert_eq!(
        verdict(&terms, crgt(flat("0.01")).currency(Currency::USD)),
        "no-cap-in-unit"
    );
}

#[test]
fn refuses_a_tariff_with_any_minute_above_the_cap() {
    let terms = json!({"max_per_minute": "3 EUR"});
    for within in [
        flat("0.05"),
        cyclic(&[once("3", 60)]),
        cyclic(&[once("0.50", 10)]),
    ] {
        assert_eq!(verdict(&terms, crgt(within)), "ok");
    }
    for above in [
        flat("0.0500001"),
        cyclic(&[once("0.06", 1)]),
        cyclic(&[once("2", 59)]),
        non_cyclic(&[once("3.01", 0)]),
        non_cyclic(&[per_second("0", 36_000), once("2", 30), once("2", 30)]),
    ] {
        assert_eq!(
            verdict(&terms, crgt(above)),
            "above-minute-cap",
            "{above:?}"
        );
        assert_eq!(
            verdict(&terms, switching(flat("0"), above, "18:00")),
            "above-minute-cap"
        );
    }
}

#[test]
fn refuses_single_charges_above_the_cap() {
    let terms = json!({"max_per_minute": "3 EUR", "max_per_add_on": "10 EUR"});
    assert_eq!(verdict(&terms, add_on("10")), "ok");
    assert_eq!(verdict(&terms, crgt(full("0", "10", "10"))), "ok");
    for above in [
        add_on("10.01"),
        crgt(full("0", "10.01", "0")),
        next_only(full("0", "0", "10.01"), "18:00"),
    ] {
        assert_eq!(verdict(&terms, above), "above-add-on-cap");
    }
    let terms = json!({"max_per_minute": "3 EUR"});
    assert_eq!(
        verdict(&terms, crgt(full("0", "3.01", "0"))),
        "above-add-on-cap"
    );
}

#[test]
fn refuses_a_single_charge_that_would_pass_the_cap_for_the_call() {
    let terms = json!({"max_per_call": "5 EUR"});
    assert_eq!(
        verdict(&terms, crgt(full("0", "5.01", "0"))),
        "above-call-cap"
    );
    // 3 EUR have been charged.
    let meter = answered(Meter::default(), crgt(flat("0.05")), "10:00:00");
    assert_eq!(verdict_in(&meter, terms.clone(), add_on("2")), "ok");
    assert_eq!(
        verdict_in(&meter, terms.clone(), add_on("2.01")),
        "above-call-cap"
    );
    assert_eq!(verdict_in(&meter, terms, crgt(full("0", "4", "4"))), "ok");
}

#[test]
fn faulty_agreements_are_named() {
    let id = "0.2.262.1";
    for (list, fault) in [
        (
            json!([{"network_id": id}, {"network_id": id}]),
            "listed twice",
        ),
        (
            json!([{"network_id": id, "max_per_call": ["1 EUR", "2 EUR"]}]),
            "two amounts in EUR",
        ),
        (
            json!([{"network_id": id, "currencies": "EUR", "max_per_call": "1 USD"}]),
            "may not use",
        ),
        (
            json!([{"network_id": id, "max_per_call": "1,99 EUR"}]),
            "decimal point",
        ),
        (
            json!([{"network_id": id, "max_per_call": "-1 EUR"}]),
            "no amount",
        ),
        (
            json!([{"network_id": id, "max_per_call": 3.0}]),
            "in quotes",
        ),
        (
            json!([{"network_id": id, "max_per_cal": "1 EUR"}]),
            "unknown field",
        ),
    ] {
        let error = serde_json::from_value::<Agreements>(list)
            .unwrap_err()
            .to_string();
        assert!(error.contains(fault), "{error}");
    }
}
