//! Each "not accepted" of ES 201 296 clause 6.3.9, and a journal that cannot be written.

use super::prelude::*;

/// 0.2.262.1.7 with reference 1, under the tag that all requests but START give it.
const A: &str = "A30A80050282060107810101";
const CONTROL: &str = "80020500";
const EURO: &str = "850108";
/// A currency tariff's contents: cyclic, and free.
const FREE: &str = "81020700";

fn tlv(tag: &str, contents: &[&str]) -> String {
    let contents = contents.concat();
    format!("{tag}{:02X}{contents}", contents.len() / 2)
}

fn vector(name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/vectors/refused");
    let text = std::fs::read_to_string(format!("{folder}/{name}.hex")).unwrap();
    text.trim().to_owned()
}

/// Sends the octets in an answered call, and gives the acknowledgement's verdict and the record.
fn send(hex: &str) -> (bool, Record) {
    let lab = Setup::new().peer("gets = 'none'").charging(RELEASE).start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send_with(Isup::apm(), &hex::decode(hex).unwrap());
    let crga = circuit.verdict();
    assert_eq!(crga.destination, reference(1, 1), "{hex}");
    lab.advance(5.0);
    clear_to_sip(&circuit, &caller);
    (crga.accepted, lab.bill("0"))
}

#[track_caller]
fn assert_not_accepted(hex: &str) {
    let (accepted, record) = send(hex);
    assert!(!accepted && refusals(&record).len() == 1, "{hex}");
}

#[test]
fn a_tariff_with_a_part_missing_is_not_accepted() {
    let charge = |parts: &[&str]| tlv("A1", &[&tlv("A0", parts)]);
    let current = tlv("A0", &[FREE]);
    let whole = charge(&[&current, &tlv("A1", &[&current, "810130"])]);
    assert!(send(&tlv("A0", &[CONTROL, &whole, A, EURO])).0);

    assert_not_accepted(&tlv("A0", &[&whole, A, EURO]));
    assert_not_accepted(&tlv("A0", &[CONTROL, A, EURO]));
    for half in [&*current, "810130"] {
        let broken = charge(&[&current, &tlv("A1", &[half])]);
        assert_not_accepted(&tlv("A0", &[CONTROL, &broken, A, EURO]));
    }
}

#[test]
fn an_add_on_with_a_part_missing_is_not_accepted() {
    let no_pulses = "A103810100";
    assert!(send(&tlv("A1", &[CONTROL, no_pulses, A, EURO])).0);
    assert_not_accepted(&tlv("A1", &[no_pulses, A, EURO]));
    assert_not_accepted(&tlv("A1", &[CONTROL, A, EURO]));
}

#[test]
fn an_unrecognised_value_is_not_accepted() {
    for name in [
        "currency-40",
        "duration-too-long",
        "extension-abort",
        "factor-too-large",
        "five-subtariffs",
        "interval-spare",
        "no-tariff",
        "scale-too-small",
        "switch-time-97",
        "switch-time-zero",
        "trailing-octets",
        "unlimited-before-last",
    ] {
        assert_not_accepted(&vector(name));
    }
}

#[test]
fn start_and_stop_with_coding_errors_are_not_accepted() {
    let start_a = A.replacen("A3", "A2", 1);
    assert!(send(&tlv("A3", &[&start_a])).0);
    assert!(send(&tlv("A4", &["80020700", A])).0);
    // An empty list of operators, and no stop indicators.
    assert_not_accepted(&tlv("A3", &["A000", &start_a]));
    assert_not_accepted(&tlv("A4", &[A]));
}

#[test]
fn requests_out_of_turn_are_not_accepted() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.charge_in_vain(&next_only(flat("1"), "11:00"));
    circuit.charge(&crgt(flat("1")).delayed());
    circuit.charge_in_vain(&add_on("1"));
    circuit.charge_in_vain(&start(&[1]));
    circuit.send(Isup::anm());
    caller.told(200);
    circuit.charge_in_vain(&add_on("1"));
    lab.advance(5.0);
    clear_to_sip(&circuit, &caller);
    let expected = [
        "no-current-tariff",
        "add-on-before-start",
        "start-before-answer",
        "add-on-before-start",
    ];
    assert_eq!(refusals(&lab.bill("0")), expected);
}

#[test]
fn another_format_a_seventh_operator_and_wrong_identifiers_are_not_accepted() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    let b = [1, 2, 3, 4, 5, 6].map(|operator| {
        let b = circuit.charge(&add_on("1").by(operator));
        caller.informed();
        b
    });
    let in_pulses = [
        crgt(cyclic(&[pulses(1, 1000, 0)])),
        aocrg(AddOnCharge::Pulse(PulseUnits(1))),
    ];
    for (in_euros, in_pulses) in [crgt(flat("1")), add_on("1")].into_iter().zip(in_pulses) {
        circuit.charge_in_vain(&in_pulses);
        circuit.charge_in_vain(&in_euros.clone().currency(Currency::new(27)));
        circuit.charge_in_vain(&in_euros.clone().by(7));
        circuit.charge_in_vain(&in_euros.clone().to(reference(9, 0)));
        circuit.charge_in_vain(&in_euros.to(b[1].clone()));
    }
    lab.advance(5.0);
    clear_to_sip(&circuit, &caller);
    let each = [
        "format-changed",
        "currency-changed",
        "too-many-operators",
        "destination-not-allocated",
        "wrong-pair",
    ];
    assert_eq!(refusals(&lab.bill("6")), each.repeat(2));
}

#[test]
fn no_request_of_a_network_without_an_agreement_is_accepted() {
    let setup = Setup::new().tables("[[charging.operator]]\nnetwork_id = '0.2.262.2'");
    let lab = setup.start();
    let (caller, circuit) = lab.call_from_sip();
    for request in [crgt(flat("1")), add_on("1"), start(&[]), stop(false, &[])] {
        circuit.charge_in_vain(&request);
    }
    clear_to_sip(&circuit, &caller);
    assert_eq!(refusals(&lab.bill("0")), ["no-agreement"; 4]);
}

#[test]
fn a_broken_message_without_identification_a_gets_no_answer() {
    for option in ["", RELEASE] {
        let lab = Setup::new().charging(option).start();
        let (caller, circuit) = lab.call_from_sip();
        circuit.send_with(
            Isup::apm(),
            &hex::decode(tlv("A0", &[CONTROL, EURO])).unwrap(),
        );
        match option {
            "" => clear_to_sip(&circuit, &caller),
            _ => drop(expect_cut_off(&circuit, &caller)),
        }
        assert_eq!(refusals(&lab.bill("0")), ["malformed"]);
    }
}

#[test]
fn nothing_is_acknowledged_that_the_journal_has_not_taken() {
    let lab = Lab::new();
    let (caller, outgoing) = lab.call_from_sip();
    let (incoming, callee) = lab.call_from_isup(20);
    lab.journal.set_full(true);
    outgoing.charge_in_vain(&add_on("8"));
    outgoing.charge_in_vain(&stop(false, &[]));
    callee.ask("INFO", body(&add_on("8")), 503);
    lab.expect_silence();

    lab.journal.set_full(false);
    outgoing.charge(&add_on("1"));
    caller.expect("INFO");
    callee.inform(&add_on("1"));
    incoming.request_in(M::APM);
    lab.journal.interrupt(lab.now().utc);
    let records = lab.records();
    assert_eq!(records.len(), 2);
    for record in records {
        assert_eq!((record.interrupted, record.total), (true, dec("1")));
        assert_eq!(refusals(&record)[0], "not-recorded");
    }
}
