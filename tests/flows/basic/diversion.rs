//! Diversion information, both ways (RFC 5806, RFC 7044, RFC 4458).

use tariffgate_ss7::isup::*;

use super::*;

/// First from 30111 on busy, and last from 30222 on no reply: three diversions in all.
fn diverted(indicator: Redirecting) -> Message {
    let mut information = RedirectionInformation::default();
    information.indicator = indicator;
    information.counter = 3;
    information.original_reason = RedirectionReason::USER_BUSY;
    information.reason = RedirectionReason::NO_REPLY;
    (iam(NUMBER).with(&information))
        .with(&OriginalCalledNumber(national("30111")))
        .with(&RedirectingNumber(national("30222")))
}

#[test]
fn either_header_becomes_redirection_information() {
    let diversion = "<tel:+4930222>;reason=no-answer;counter=2, <tel:+4930111>;reason=user-busy";
    let history = "<sip:+4930111@a>;index=1, <sip:+4930999@a;cause=486>;index=1.1, \
        <sip:+4930222@a;cause=302>;index=1.1.1, <sip:+4930123456@a;cause=408>;index=1.1.1.1";
    let (lab, expected) = (Lab::new(), diverted(Redirecting::DIVERTED));
    for (name, value) in [("Diversion", diversion), ("History-Info", history)] {
        let sent = iam_for(&lab, NUMBER, offer().header(name, value));
        assert_eq!(sent.get::<RedirectionInformation>(), expected.get());
        assert_eq!(sent.get::<OriginalCalledNumber>(), expected.get());
        assert_eq!(sent.get::<RedirectingNumber>(), expected.get());
    }
    for private in [
        offer().header("Diversion", "<tel:+4930222>;privacy=full"),
        offer()
            .header("Diversion", "<tel:+4930222>")
            .header("Privacy", "history"),
    ] {
        let RedirectingNumber(number) = iam_for(&lab, NUMBER, private).require().unwrap();
        assert_eq!(number.presentation, Presentation::RESTRICTED);
    }
    lab.finish();
}

#[test]
fn redirection_information_becomes_the_header_that_the_peer_takes() {
    let invite = invite_for(&Lab::new(), diverted(Redirecting::DIVERTED));
    let uri = |number| format!("sip:{number}@192.0.2.1:5060;user=phone");
    let (first, last) = (uri("+4930111"), uri("+4930222"));
    let expected = [
        format!("<{last}>;reason=no-answer;counter=2;privacy=off"),
        format!("<{first}>;reason=user-busy;counter=1;privacy=off"),
    ];
    assert_eq!(invite.headers("Diversion").collect::<Vec<_>>(), expected);

    let lab = Setup::new().peer("diversion = 'history_info'").start();
    let invite = invite_for(&lab, diverted(Redirecting::DIVERTED));
    let expected = [
        format!("<{first}>;index=1"),
        format!("<{last};cause=486>;index=1.1;mp=1"),
        format!(
            "<{};cause=408>;index=1.1.1;mp=1.1",
            invite.request_uri().unwrap()
        ),
    ];
    assert_eq!(invite.headers("History-Info").collect::<Vec<_>>(), expected);
}

#[test]
fn a_withheld_diverting_number_reaches_no_untrusted_peer() {
    for header in ["diversion", "history_info"] {
        let lab = Setup::new()
            .peer(&format!("diversion = '{header}'"))
            .start();
        let invite = text(&invite_for(
            &lab,
            diverted(Redirecting::DIVERTED_ALL_RESTRICTED),
        ));
        assert!(invite.contains("<sip:anonymous@anonymous.invalid"));
        assert!(!invite.contains("+4930111") && !invite.contains("+4930222"));
    }
}

#[test]
fn a_route_rewrites_diverting_numbers_as_it_does_the_calling_number() {
    let routes = "[[route]]\nto = ['pstn']\ncalling_prefix = '0'\ncalling_replace = '+49'
        [[route]]\nto = ['ims']\ncalling_prefix = '+49'\ncalling_replace = '0'";
    let lab = Setup::new().tables(routes).start();
    let history = "<sip:030111@a>;index=1, <sip:030222@a;cause=486>;index=1.1, \
        <sip:+4930123456@a;cause=408>;index=1.1.1";
    let diversion = "<sip:030222@a>, <sip:030111@a>";
    let expected = diverted(Redirecting::DIVERTED);
    for (name, value) in [("Diversion", diversion), ("History-Info", history)] {
        let sent = iam_for(&lab, NUMBER, offer().header(name, value));
        assert_eq!(sent.get::<OriginalCalledNumber>(), expected.get());
        assert_eq!(sent.get::<RedirectingNumber>(), expected.get());
    }
    let invite = invite_for(&lab, expected);
    let numbers = (invite.addresses("Diversion")).map(|it| it.uri().unwrap().number().unwrap());
    assert_eq!(numbers.collect::<Vec<_>>(), ["030222", "030111"]);
}

/// The redirecting number for this History-Info, whether it is withheld, and the count of diversions.
fn diverter(lab: &Lab, history: &str, extra: Extra) -> Option<(String, bool, u8)> {
    let sent = iam_for(lab, NUMBER, extra.header("History-Info", history));
    let information = sent.get::<RedirectionInformation>().unwrap()?;
    let number = sent.get::<RedirectingNumber>().unwrap().map(|it| it.0);
    Some((
        number.map(|it| it.digits.to_string()).unwrap_or_default(),
        number.is_some_and(|it| it.presentation == Presentation::RESTRICTED),
        information.counter,
    ))
}

#[test]
fn the_diverting_user_is_in_the_entry_that_mp_names() {
    let lab = Lab::new();
    let begun = "<sip:+4930111@a>;index=1, <sip:4711@b?Reason=SIP%3Bcause%3D486>;index=1.1;rc=1";
    for (rest, digits) in [
        ("<sip:+4930222@a;cause=486>;index=1.2;mp=1", Some("30111")),
        (
            "<sip:+4930222@a;cause=486>;index=1.1.1;mp=1.1",
            Some("30111"),
        ),
        (
            "<sip:+4930222@a;cause=486>;index=1.2;mp=1, <sip:x@b;cause=486>;index=1.2.1;rc=1.2",
            Some("30111"),
        ),
        ("<sip:+4930222@a;cause=486>;index=1.2;mp=7", Some("")),
        ("<sip:+4930222@a;cause=380>;index=1.2;mp=1", None),
        ("<sip:+4930222@a>;index=1.2;mp=1", None),
    ] {
        let found = diverter(&lab, &format!("{begun}, {rest}"), offer());
        assert_eq!(found, digits.map(|it| (it.into(), false, 1)), "{rest}");
    }
}

#[test]
fn a_private_history_entry_withholds_the_diverting_number() {
    let lab = Lab::new();
    for (escaped, is_withheld) in [
        ("Privacy=history", true),
        ("Reason=SIP%3Bcause%3D486&privacy=id%3Bhistory", true),
        ("Privacy=none", false),
    ] {
        let history = format!(
            "<sip:+4930111@a?{escaped}>;index=1, <sip:desk@b>;index=1.1;rc=1, \
            <sip:+4930222@a;cause=486>;index=1.2;mp=1"
        );
        for extra in [offer(), offer().header("Diversion", "<tel:+4930111>")] {
            let found = diverter(&lab, &history, extra);
            assert_eq!(found, Some(("30111".into(), is_withheld, 1)), "{escaped}");
        }
    }
}
