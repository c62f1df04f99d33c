//! How a called number is read and written (RFC 3966), and which one counts on SIP-I.

use super::*;

/// The IAM's called number for a Request-URI.
#[track_caller]
fn dialled(lab: &Lab, uri: &str) -> (u8, String) {
    called(&iam_for(lab, "", offer().uri(uri)))
}

#[track_caller]
fn assert_refused(lab: &Lab, uri: &str, status: u16) {
    lab.invite(IMS, "", offer().uri(uri)).expect_failure(status);
}

fn iam_to(nature: u8, digits: &str) -> Message {
    let digits = digits.parse().unwrap();
    Message::iam(&CalledNumber::new(NatureOfAddress(nature), digits))
}

#[test]
fn a_local_number_is_dialled_only_where_it_means_the_same() {
    let lab = Lab::new();
    for (uri, digits) in [
        ("tel:30123;phone-context=+49", "30123"),
        ("tel:030-123;phone-context=ims.example", "030123"),
        ("sip:30123;phone-context=%2B4-9@gw;user=phone", "30123"),
        ("tel:089123;phone-context=+49-30", "089123"),
        ("tel:+4930123;phone-context=+33", "30123"),
        ("tel:112;phone-context=+49", "112"),
        ("tel:112;phone-context=+4930", "112"),
        ("tel:112;phone-context=+33", "112"),
    ] {
        assert_eq!(dialled(&lab, uri), (3, digits.into()), "{uri}");
    }
    for uri in [
        "tel:199001234;phone-context=+33",
        "tel:0199001234;PHONE-CONTEXT=33",
        "sip:199001234;phone-context=%2B33@gw;user=phone",
        "sip:199001234@gw;phone-context=+33",
        "tel:9001234;phone-context=+4930",
        "tel:9001234;phone-context=+4",
    ] {
        assert_refused(&lab, uri, 484);
    }
    assert_eq!(lab.finish().last().unwrap().details.called, "9001234");
}

#[test]
fn a_route_or_a_setting_can_know_a_context() {
    let route = "[[route]]\nprefix = '0'\nreplace = '+33'\nto = ['pstn']";
    let lab = Setup::new().tables(route).start();
    let in_france = dialled(&lab, "tel:0199001234;phone-context=+33");
    assert_eq!(in_france, (4, "33199001234".into()));
    assert_refused(&lab, "tel:0199001234;phone-context=+44", 484);

    let listed = Setup::new().isup("phone_contexts = ['+4930']");
    for lab in [listed.start(), listed.without_country().start()] {
        assert_eq!(dialled(&lab, "tel:5550;phone-context=+49-30").1, "5550");
        assert_refused(&lab, "tel:5550;phone-context=+4989", 484);
    }
    let lab = Setup::new().without_country().start();
    assert_eq!(dialled(&lab, "tel:030123;phone-context=+49").1, "030123");
}

#[test]
fn letters_are_digits_only_in_a_local_telephone_number() {
    let lab = Lab::new();
    for (uri, digits) in [
        ("tel:d123;phone-context=+49", "D123"),
        ("sip:B21C@gw;user=PHONE", "*21#"),
        ("sip:900123F@gw;user=phone", "900123"),
    ] {
        assert_eq!(dialled(&lab, uri).1, digits);
    }
    for uri in ["sip:d123@gw", "tel:+49D123", "sip:+49900B@gw;user=phone"] {
        assert_refused(&lab, uri, 404);
    }
    assert_refused(&lab, "sip:900F123@gw;user=phone", 484);
    assert_eq!(lab.finish()[3].details.called, "d123");

    let route = "[[route]]\nprefix = '0'\nreplace = '9F'\nto = ['pstn']";
    assert_refused(&Setup::new().tables(route).start(), "sip:0123@gw", 484);
}

#[test]
fn a_local_tel_uri_names_its_context() {
    let tel = Setup::new().peer("uri = 'tel'");
    let named = tel.clone().peer("domain = 'ims.example:5070'");
    for (setup, nature, digits, context) in [
        (tel.clone(), 2, "030123", "+49"),
        (tel.clone(), 3, "112", "+49"),
        (tel.clone(), 3, "D123", "+49"),
        (named.clone(), 1, "5550", "ims.example"),
        (named.without_country(), 3, "30123", "ims.example"),
        (tel.without_country(), 3, "30123", "unknown.invalid"),
    ] {
        let invite = invite_for(&setup.start(), iam_to(nature, digits));
        let expected = format!("tel:{digits};phone-context={context}");
        assert_eq!(invite.request_uri(), Some(&*expected));
    }
}

#[test]
fn a_national_emergency_number_is_routed_with_its_country_and_dialled_without() {
    let route = "[[route]]\nprefix = '+49'\nto = ['ims']";
    let lab = Setup::new().tables(route).start();
    let invite = invite_for(&lab, iam("112"));
    assert_eq!(invite.uri().unwrap().user().unwrap(), "112");
    assert_eq!(lab.finish_one().details.called, "+49112");
}

/// The number that is called for a SIP-I INVITE to `user` with this IAM.
#[track_caller]
fn relayed(lab: &Lab, user: &str, iam: &Message) -> String {
    let carrier = lab.invite(CARRIER, user, offer().isup(iam));
    let callee = lab.expect_invite(IMS);
    callee.reject(486, bare());
    carrier.expect_failure(486);
    callee.invite.uri().unwrap().number().unwrap()
}

#[test]
fn a_request_uri_that_spells_the_number_of_the_iam_leaves_it_standing() {
    let lab = Setup::new().sip_i("").start();
    for (user, nature, digits, number) in [
        ("33199001234", 4, "33199001234", "+33199001234"),
        ("0033-199001234", 4, "33199001234", "+33199001234"),
        (
            "0199001234;phone-context=+33",
            4,
            "33199001234",
            "+33199001234",
        ),
        ("030123", 4, "4930123", "+4930123"),
        ("030123", 3, "30123", "+4930123"),
        ("4930123", 3, "30123", "+4930123"),
        ("004930123", 3, "30123", "+4930123"),
        ("30123F", 3, "30123", "+4930123"),
        ("0033199", 2, "0033199", "0033199"),
        ("5550", 1, "5550", "5550"),
        ("+33199", 2, "33199", "+33199"),
        ("alice", 3, "30123", "+4930123"),
    ] {
        assert_eq!(
            relayed(&lab, user, &iam_to(nature, digits)),
            number,
            "{user}"
        );
    }
    let lab = Setup::new().sip_i("").without_country().start();
    assert_eq!(relayed(&lab, "030123", &iam("+4930123")), "+4930123");
    assert_eq!(relayed(&lab, "4930123", &iam("30123")), "30123");
}

#[test]
fn a_request_uri_that_names_another_number_replaces_that_of_the_iam() {
    let lab = Setup::new().sip_i("").trunk("max_digits = 12").start();
    let mut partial = CalledNumber::new(NatureOfAddress::NATIONAL, "301".parse().unwrap());
    partial.end_of_pulsing = false;
    for (user, iam, number) in [
        ("33199001234", iam("+331"), "+33199001234"),
        ("0033199001234", iam("+331"), "+33199001234"),
        ("30999", iam("30123"), "+4930999"),
        ("+33199", iam("33199"), "+33199"),
        ("199001234", iam("+33199001234"), "+49199001234"),
        ("30123", Message::iam(&partial), "+4930123"),
        ("0301", Message::iam(&partial), "+49301"),
    ] {
        assert_eq!(relayed(&lab, user, &iam), number, "{user}");
    }
    for extra in [offer(), offer().isup(&iam("30123"))] {
        let carrier = lab.invite(CARRIER, "199001234;phone-context=+33", extra);
        carrier.expect_failure(484);
    }
    lab.finish();
}
