//! Numbers, privacy and hops (RFC 3398 section 12, RFC 3325).

use tariffgate_ss7::isup::*;

use super::*;

#[test]
fn called_numbers_keep_their_meaning() {
    let lab = Setup::new()
        .trunk("nature = 'unknown'")
        .peer("uri = 'tel'")
        .start();
    for (uri, nature, digits) in [
        ("sip:+4930123@gw", 3, "30123"),
        ("sip:+33123@gw;user=phone", 4, "33123"),
        ("tel:+49-30-(123);npdi", 3, "30123"),
        ("sip:030123@gw", 2, "030123"),
        ("sip:*21%23@gw", 2, "*21#"),
    ] {
        assert_eq!(
            called(&iam_for(&lab, "", offer().uri(uri))),
            (nature, digits.into())
        );
    }
    for (number, uri) in [
        ("30123", "tel:+4930123"),
        ("+33123", "tel:+33123"),
        ("1#", "tel:+491%23"),
    ] {
        assert_eq!(invite_for(&lab, iam(number)).request_uri(), Some(uri));
    }
    lab.finish();
}

#[test]
fn what_is_no_number_or_far_too_long_is_refused() {
    let lab = Lab::new();
    lab.invite(IMS, "alice", offer()).expect_failure(404);
    lab.invite(IMS, &"1".repeat(500), offer())
        .expect_failure(484);
    let long = format!("01 00 2001 0A 03 0200 CA 0310{}", "11".repeat(200));
    lab.dial(2, isup(&long)).expect_release(28);
    assert_eq!(lab.finish().len(), 3);
}

#[test]
fn only_a_trusted_peer_asserts_the_calling_number() {
    let asserted = || offer().header("P-Asserted-Identity", "<tel:+4989777>");
    let calling = |iam: &Message| {
        let CallingNumber(number) = iam.require().unwrap();
        (
            number.digits.to_string(),
            number.screening.0,
            number.presentation.0,
        )
    };
    let lab = Setup::new().peer("trusted = true").start();
    let sent = iam_for(&lab, NUMBER, asserted());
    assert_eq!(calling(&sent), ("89777".into(), 3, 0));
    assert_eq!(
        sent.require::<GenericNumber>()
            .unwrap()
            .number
            .digits
            .as_str(),
        "40555"
    );
    let sent = iam_for(&lab, NUMBER, asserted().header("Privacy", "id"));
    assert_eq!(calling(&sent), ("89777".into(), 3, 1));
    let additional = sent.require::<GenericNumber>().unwrap().number;
    assert_eq!(additional.presentation, Presentation::RESTRICTED);
    assert!(lab.records()[1].details.calling_withheld);
    assert_eq!(
        calling(&iam_for(&lab, NUMBER, offer())),
        ("40555".into(), 1, 0)
    );
    let remote_party = |value| offer().header("Remote-Party-ID", value);
    let sent = iam_for(&lab, NUMBER, remote_party("<tel:+4989777>;screen=yes"));
    assert_eq!(calling(&sent), ("89777".into(), 3, 0));
    let sent = iam_for(&lab, NUMBER, remote_party("<tel:+4989777>;screen=no"));
    assert_eq!(calling(&sent), ("40555".into(), 1, 0));

    let sent = iam_for(&Lab::new(), NUMBER, asserted());
    assert_eq!(sent.get::<CallingNumber>(), Ok(None));
    let additional = sent.require::<GenericNumber>().unwrap().number;
    assert_eq!((&*additional.digits, additional.screening.0), ("40555", 0));
}

#[test]
fn any_sign_of_privacy_withholds_the_callers_numbers() {
    for trust in ["trusted = true", ""] {
        let lab = Setup::new().peer(trust).start();
        for (name, value, is_withheld) in [
            ("Privacy", "critical; ID", true),
            ("Privacy", "none", false),
            (
                "Remote-Party-ID",
                "<tel:+4940555>;party=calling;privacy=full",
                true,
            ),
            (
                "Remote-Party-ID",
                "\"A, B\" <sip:a@b>;privacy=\"name,uri\"",
                true,
            ),
            (
                "Remote-Party-ID",
                "<tel:+4940555>;screen=yes;privacy=uri",
                true,
            ),
            ("Remote-Party-ID", "<tel:+4940555>;privacy=off", false),
            (
                "Remote-Party-ID",
                "<tel:+4930123>;party=called;privacy=full",
                false,
            ),
            ("RPID-Privacy", "party=calling;privacy=full", true),
            ("From", "\"Anonymous\" <sip:+4940555@a>;tag=1", true),
        ] {
            let extra = offer().header("P-Asserted-Identity", "<tel:+4989777>");
            let sent = iam_for(&lab, NUMBER, extra.header(name, value));
            let calling = sent.get::<CallingNumber>().unwrap().map(|it| it.0);
            let additional = sent.require::<GenericNumber>().unwrap().number;
            for number in calling.into_iter().chain([additional]) {
                assert_eq!(number.presentation.0 == 1, is_withheld, "{name}: {value}");
            }
        }
    }
    let lab = Setup::new().sip_i("trusted = true").start();
    let extra = offer().isup(&iam(NUMBER).with(&CallingNumber(national("89777"))));
    lab.invite(
        CARRIER,
        NUMBER,
        extra.header("Remote-Party-ID", "<sip:a@b>;privacy=full"),
    );
    assert!(!text(&lab.expect_invite(IMS).invite).contains("89777"));
}

#[test]
fn screening_decides_what_is_shown_and_what_is_asserted() {
    let lab = Lab::new();
    let screened = |digits, screening| {
        let mut number = national(digits);
        number.screening = Screening(screening);
        number
    };
    let (network, user) = (Some("+49111"), Some("+49222"));
    for (calling, additional, from, asserted) in [
        (Some(3), Some(0), user, network),
        (Some(3), Some(2), network, network),
        (Some(1), None, network, network),
        (Some(0), None, network, None),
        (Some(2), None, None, None),
        (None, Some(1), user, None),
        (None, Some(2), None, None),
    ] {
        let mut iam = iam(NUMBER);
        if let Some(screening) = calling {
            iam.set(&CallingNumber(screened("111", screening)));
        }
        if let Some(screening) = additional {
            let (qualifier, number) = (
                NumberQualifier::ADDITIONAL_CALLING,
                screened("222", screening),
            );
            iam.set(&GenericNumber { qualifier, number });
        }
        let invite = invite_for(&lab, iam);
        let number = |name| invite.address(name)?.uri()?.number();
        assert_eq!(
            number("From").as_deref(),
            from,
            "{calling:?} {additional:?}"
        );
        assert_eq!(number("P-Asserted-Identity").as_deref(), asserted);
    }
}

#[test]
fn a_withheld_number_reaches_only_a_trusted_peer() {
    let from = |presentation| {
        let mut number = national("89777123");
        number.presentation = presentation;
        iam(NUMBER).with(&CallingNumber(number))
    };
    let identity = "<sip:+4989777123@192.0.2.1:5060;user=phone>";
    let lab = Setup::new().peer("trusted = true").start();
    let open = invite_for(&lab, from(Presentation::ALLOWED));
    assert!(open.header("From").unwrap().starts_with(identity));
    assert_eq!(open.header("Privacy"), None);
    let withheld = invite_for(&lab, from(Presentation::RESTRICTED));
    assert!(
        withheld
            .header("From")
            .unwrap()
            .contains("anonymous@anonymous.invalid")
    );
    assert_eq!(withheld.header("P-Asserted-Identity"), Some(identity));
    assert_eq!(withheld.header("Privacy"), Some("id"));

    let lab = Lab::new();
    for presentation in [Presentation::RESTRICTED, Presentation(3)] {
        assert!(!text(&invite_for(&lab, from(presentation))).contains("89777123"));
    }
    assert_eq!(
        lab.finish()[0].details.calling.as_deref(),
        Some("+4989777123")
    );
}

#[test]
fn hops_are_counted_across_the_gateway() {
    let lab = Lab::new();
    for (forwards, counter) in [(70, 31), (255, 31), (20, 10), (1, 1)] {
        let sent = iam_for(&lab, NUMBER, offer().header("Max-Forwards", forwards));
        assert_eq!(sent.require(), Ok(HopCounter(counter)));
    }
    lab.invite(IMS, NUMBER, offer().header("Max-Forwards", 0))
        .expect_failure(483);
    assert_eq!(invite_for(&lab, iam(NUMBER)).max_forwards(), Some(70));
    assert_eq!(
        invite_for(&lab, iam(NUMBER).with(&HopCounter(10))).max_forwards(),
        Some(18)
    );
    lab.dial(2, iam(NUMBER).with(&HopCounter(1)))
        .expect_release(25);
    lab.finish();
}

/// The digits of the calling number, or else the additional one, in the IAM for an INVITE with these headers.
fn caller_of(lab: &Lab, from: &str, asserted: &str) -> Option<String> {
    let extra = offer().header("From", format!("{from};tag=1"));
    let sent = iam_for(lab, NUMBER, extra.header("P-Asserted-Identity", asserted));
    let calling = sent.get::<CallingNumber>().unwrap().map(|it| it.0);
    let additional = sent.get::<GenericNumber>().unwrap().map(|it| it.number);
    calling.or(additional).map(|it| it.digits.to_string())
}

#[test]
fn of_two_asserted_identities_the_global_number_counts() {
    let lab = Setup::new().peer("trusted = true").start();
    for (asserted, digits) in [
        ("<sip:4711@a>, <tel:+4989777>", "89777"),
        ("<tel:+4989777>, <sip:4711@a>", "89777"),
        ("<tel:4711;phone-context=a>, <sip:+4989777@a>", "89777"),
        ("<sip:4711@a>, <tel:089777;phone-context=+49>", "089777"),
    ] {
        assert_eq!(caller_of(&lab, "<sip:desk@a>", asserted).unwrap(), digits);
    }
}

#[test]
fn an_untrusted_assertion_is_not_used_even_if_from_has_no_number() {
    let lab = Lab::new();
    assert_eq!(caller_of(&lab, "<sip:desk@a>", "<tel:+4989777>"), None);
    assert_eq!(lab.finish_one().details.calling, None);

    let lab = Setup::new().sip_i("").start();
    let extra = (offer().header("From", "<sip:desk@a>;tag=1"))
        .header("P-Asserted-Identity", "<tel:+4989777>");
    let carrier = lab.invite(CARRIER, NUMBER, extra);
    let callee = lab.expect_invite(IMS);
    assert!(!text(&callee.invite).contains("89777"));
    callee.reject(486, bare());
    carrier.expect_failure(486);
}

#[test]
fn an_account_name_or_a_local_number_of_another_place_is_no_calling_number() {
    let lab = Setup::new().peer("trusted = true").start();
    for address in ["<sip:ab1234@a>", "<tel:199001234;phone-context=+33>"] {
        assert_eq!(caller_of(&lab, address, address), None);
    }
    let from = caller_of(&lab, "<sip:030123@a>", "<sip:ab1234@a>");
    assert_eq!(from.unwrap(), "030123");

    let route = "[[route]]\nto = ['pstn']\ncalling_replace = '+4930'";
    let local = "<tel:5550;phone-context=+4930>";
    let lab = Setup::new().tables(route).start();
    assert_eq!(caller_of(&lab, local, local).unwrap(), "305550");
}
