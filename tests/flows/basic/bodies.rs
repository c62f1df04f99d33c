//! Which bodies are used, passed over and refused (RFC 5621).

use tariffgate_engine::records::EventKind;
use tariffgate_sip::{Part, SDP};

use crate::lab::*;

const UNKNOWN: &str = "Content-Type: application/x-unknown\r\n";
const OPTIONAL: &str = "Content-Disposition: render;handling=optional\r\n";
const LOCATION: &str = "Content-Type: application/pidf+xml\r\nContent-ID: <a/b@here.example>\r\n";
const ADD_ON: &str = include_str!("../../vectors/pairs/add-on-currency.xml");

fn leaf(headers: &[&str]) -> String {
    format!("{}\r\nx", headers.concat())
}

fn audio() -> String {
    format!("Content-Type: {SDP}\r\n\r\n{}", sdp(4000, "8", ""))
}

fn join(boundary: &str, parts: &[String]) -> String {
    let parts = parts.iter().map(|it| format!("--{boundary}\r\n{it}\r\n"));
    parts.collect::<String>() + &format!("--{boundary}--")
}

fn nested(subtype: &str, headers: &str, parts: &[String]) -> String {
    let body = join("inner", parts);
    format!("Content-Type: multipart/{subtype};boundary=inner\r\n{headers}\r\n{body}")
}

fn beside_audio(part: &str) -> Extra {
    let body = join("outer", &[audio(), part.to_owned()]);
    (bare().part(Part::new("multipart/mixed;boundary=outer", body))).header(
        "Geolocation",
        "<https://lis.example>, <cid:a%2Fb@here.example>",
    )
}

fn harmless() -> Vec<String> {
    let base64 = "Content-Transfer-Encoding: base64\r\n";
    let by_reference = "Content-Disposition: by-reference\r\n";
    vec![
        leaf(&[UNKNOWN, OPTIONAL]),
        leaf(&[UNKNOWN, OPTIONAL, base64]),
        leaf(&[LOCATION]),
        leaf(&[LOCATION, by_reference]),
        nested("mixed", OPTIONAL, &[leaf(&[UNKNOWN])]),
        nested("related", OPTIONAL, &[leaf(&[UNKNOWN])]),
        nested("alternative", OPTIONAL, &[leaf(&[UNKNOWN])]),
        nested("mixed", "", &[leaf(&[UNKNOWN, OPTIONAL])]),
        nested(
            "related",
            "Content-ID: <a/b@here.example>\r\n",
            &[leaf(&[UNKNOWN])],
        ),
    ]
}

fn unusable() -> Vec<String> {
    vec![
        leaf(&[UNKNOWN]),
        leaf(&[&LOCATION.replace("here", "elsewhere")]),
        leaf(&[LOCATION, "Content-Disposition: session\r\n"]),
        leaf(&["Content-Type: application/sdp\r\nContent-Disposition: early-session\r\n"]),
        nested("mixed", "", &[leaf(&[UNKNOWN])]),
        nested("related", "", &[leaf(&[UNKNOWN])]),
        nested("alternative", "", &[leaf(&[UNKNOWN, OPTIONAL])]),
    ]
}

#[test]
fn a_part_that_is_optional_or_is_the_callers_location_costs_no_call() {
    for part in harmless() {
        let lab = Lab::new();
        let caller = lab.invite(IMS, NUMBER, beside_audio(&part));
        lab.expect_iam().release(17);
        caller.expect_failure(486);
        lab.finish();

        let lab = Setup::new().sip_i("").start();
        let carrier = lab.invite(CARRIER, NUMBER, beside_audio(&part));
        lab.expect_invite(IMS).reject(486, bare());
        carrier.expect_failure(486);
        lab.finish();
    }
}

#[test]
fn a_required_part_that_cannot_be_used_gets_415_with_accept() {
    for part in unusable() {
        for peer in [IMS, CARRIER] {
            let lab = Setup::new().sip_i("").start();
            let caller = lab.invite(peer, NUMBER, beside_audio(&part));
            let refusal = caller.expect_failure(415);
            assert!(refusal.lists("Accept", SDP), "{part}");
            assert!(refusal.lists("Accept-Encoding", "identity"));
            lab.finish();
        }
    }
}

#[test]
fn requests_in_the_call_are_held_to_the_same_rules() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    for part in unusable() {
        let refusal = caller.ask("UPDATE", beside_audio(&part), 415);
        assert!(refusal.lists("Accept", SCI), "{part}");
        caller.request("INVITE", beside_audio(&part));
        caller.expect_failure(415);
    }
    for part in harmless() {
        caller.ask("UPDATE", beside_audio(&part), 200);
    }
    caller.ask("BYE", beside_audio(&leaf(&[UNKNOWN])), 200);
    circuit.expect_release(16);
    lab.finish();
}

#[test]
fn a_charge_whose_disposition_is_unknown_is_not_taken_and_is_in_the_record() {
    for (disposition, status) in [("by-reference", 415), ("icon;handling=optional", 200)] {
        let lab = Lab::new();
        let (circuit, callee) = lab.call_from_isup(2);
        let add_on = Part::new(SCI, ADD_ON).with_disposition(disposition);
        callee.ask("INFO", bare().part(add_on), status);
        callee.bye();
        circuit.expect_release(16);
        let record = lab.finish_one();
        let is_refusal = |what: &EventKind| matches!(what, EventKind::Refused { .. });
        assert!(record.total.is_zero());
        assert!(record.events.iter().any(|event| is_refusal(&event.what)));
    }
}

#[test]
fn a_charge_in_an_optional_container_counts_beside_a_part_that_is_unknown() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    let parts = [
        leaf(&[UNKNOWN]),
        format!("Content-Type: {SCI}\r\n\r\n{ADD_ON}"),
    ];
    let container = Part::new("multipart/related;boundary=b", join("b", &parts));
    let container = container.with_disposition("render;handling=optional");
    callee.ask("INFO", bare().part(container), 200);
    assert_eq!(circuit.expect(M::APM).data.len(), 1);
    lab.advance(1.0);
    callee.bye();
    circuit.expect_release(16);
    assert!(!lab.finish_one().total.is_zero());
}
