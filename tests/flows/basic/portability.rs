//! Ported numbers (RFC 4694, Q.769.1).

use tariffgate_ss7::isup::{ParameterCode as P, ParameterCompatibility, Treatment};

use super::*;

const PORTED: &str = "sip:+4930123456;npdi;rn=+49-98765@gw;user=phone";

/// The routing number and the portability status, in hex.
fn portability(iam: &Message) -> [String; 2] {
    [
        P::NETWORK_ROUTING_NUMBER,
        P::NUMBER_PORTABILITY_FORWARD_INFORMATION,
    ]
    .map(|code| hex::encode(iam.raw(code).unwrap_or_default()))
}

fn with_raw(mut iam: Message, code: P, value: &str) -> Message {
    iam.push_raw(code, &hex::decode(value).unwrap());
    iam
}

/// An IAM to a routing number of this nature, for the directory number 30123456.
fn routed(nature: u8, digits: &str) -> Message {
    let called = CalledNumber::new(NatureOfAddress(nature), digits.parse().unwrap());
    with_raw(
        Message::iam(&called),
        P::CALLED_DIRECTORY_NUMBER,
        "031003214365",
    )
}

#[test]
fn a_trusted_peers_routing_number_goes_beside_the_called_number() {
    let lab = Setup::new().peer("trusted = true").start();
    for (parameters, expected) in [
        ("npdi;rn=+49-98765", ["91896705", "83"]),
        ("npdi;rn=D012;rn-context=+49", ["110d21", "83"]),
        ("rn=9876;rn-context=ims.example", ["128967", "83"]),
        ("npdi", ["", "82"]),
        ("npdi;rn=+3398765", ["", ""]),
        ("npdi;rn=98765;rn-context=+33", ["", ""]),
        ("npdi;rn=+49xyz", ["", ""]),
        ("npdi;rn=", ["", ""]),
    ] {
        let sent = iam_for(&lab, "", offer().uri(&format!("tel:{NUMBER};{parameters}")));
        assert_eq!(portability(&sent), expected, "{parameters}");
        assert_eq!(called(&sent), (3, "30123456".into()));
    }
    let sent = iam_for(&lab, "", offer().uri(PORTED));
    let ParameterCompatibility(instructions) = sent.require().unwrap();
    let treatments: Vec<_> = instructions
        .iter()
        .map(|it| (it.0.0, it.1.treatment))
        .collect();
    assert_eq!(
        treatments,
        [0x8D, 0x84].map(|code| (code, Treatment::DiscardParameter))
    );
    assert!(lab.finish().iter().all(|it| it.details.called == NUMBER));
}

#[test]
fn a_routing_number_is_not_used_from_an_untrusted_peer_or_for_another_number() {
    assert_eq!(
        portability(&iam_for(&Lab::new(), "", offer().uri(PORTED))),
        ["", ""]
    );
    for (replace, routing) in [("030", "91896705"), ("+4940", "")] {
        let route = format!("[[route]]\nto = ['pstn']\nprefix = '+4930'\nreplace = '{replace}'");
        let lab = Setup::new().peer("trusted = true").tables(&route).start();
        assert_eq!(
            portability(&iam_for(&lab, "", offer().uri(PORTED)))[0],
            routing
        );
    }
}

#[test]
fn each_form_of_an_iams_routing_number_becomes_rn() {
    let lab = Setup::new().peer("domain = 'ims.example'").start();
    let status = P::NUMBER_PORTABILITY_FORWARD_INFORMATION;
    for (iam, parameters) in [
        (
            with_raw(iam(NUMBER), P::NETWORK_ROUTING_NUMBER, "91896705"),
            ";npdi;rn=+4998765",
        ),
        (with_raw(iam(NUMBER), P::NETWORK_ROUTING_NUMBER, ""), ""),
        (with_raw(iam(NUMBER), status, "82"), ";npdi"),
        (with_raw(iam(NUMBER), status, "81"), ""),
        (routed(6, "98765"), ";npdi;rn=+4998765"),
        (routed(7, "C12"), ";npdi;rn=C12;rn-context=ims.example"),
        (
            routed(8, "D01230123456"),
            ";npdi;rn=D012;rn-context=ims.example",
        ),
    ] {
        let expected = format!("sip:{NUMBER}{parameters}@ims.example;user=phone");
        assert_eq!(invite_for(&lab, iam).request_uri(), Some(&*expected));
    }
    assert!(lab.finish().iter().all(|it| it.details.called == NUMBER));
}

#[test]
fn the_price_is_the_called_numbers() {
    let table = "[[charging.tariff]]\nprefix = '+4930'\nprice = '0.10 EUR per second'
        [[charging.tariff]]\nprefix = '+4998'\nprice = '5 EUR per second'";
    let lab = Setup::new().peer("trusted = true").tables(table).start();
    let caller = lab.invite(IMS, "", offer().uri(PORTED));
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    caller.ack(&caller.expect(200), bare());
    lab.advance(1.5);
    caller.bye();
    circuit.expect_release(16);
    assert_eq!(lab.finish_one().total, "0.2".parse().unwrap());
}

#[test]
fn on_sip_i_the_routing_number_needs_trust_and_the_same_called_number() {
    let (ported, other) = (format!("tel:{NUMBER};npdi;rn=+4998765"), "+4940777");
    for (trust, user, iam, expected) in [
        (true, NUMBER, routed(6, "98765"), &*ported),
        (true, "+4998765", routed(3, "98765"), &ported),
        (true, &ported[4..], iam(NUMBER), &ported),
        (true, other, routed(6, "98765"), "tel:+4940777"),
        (false, NUMBER, routed(6, "98765"), "tel:+4930123456"),
    ] {
        let setup = Setup::new().peer("uri = 'tel'");
        let lab = setup.sip_i(&format!("trusted = {trust}")).start();
        lab.invite(CARRIER, user, offer().isup(&iam));
        assert_eq!(
            lab.expect_invite(IMS).invite.request_uri(),
            Some(expected),
            "{user}"
        );
    }
}
