//! P-Early-Media as a state of each fork (RFC 5009), and the terminating operator of each.

use tariffgate_ss7::isup::OptionalBackwardCallIndicators;

use super::*;

fn saying(direction: &str) -> Extra {
    bare().header("P-Early-Media", direction)
}

fn described(direction: &str) -> Extra {
    offer().header("P-Early-Media", direction)
}

/// Whether the next message, which must be of this kind, announces in-band information.
#[track_caller]
fn is_in_band(circuit: &Circuit, kind: M) -> bool {
    let message = circuit.expect(kind).message;
    let optional = message.get::<OptionalBackwardCallIndicators>().unwrap();
    optional.is_some_and(|it| it.in_band_information)
}

fn mode(lab: &Lab) -> String {
    lab.media.borrow().connections[0].mode.clone()
}

#[track_caller]
fn refuse(lab: &Lab, circuit: &Circuit, callee: &Dialog) {
    callee.reject(486, bare());
    circuit.expect_release(17);
    lab.finish_one();
}

#[test]
fn what_is_not_authorised_or_not_sent_is_not_announced() {
    let with = |line| bare().sdp(&sdp(4000, "8", line));
    for silent in [
        described("inactive"),
        described("recvonly"),
        with("a=inactive").header("P-Early-Media", "sendrecv"),
        with("a=curr:qos local none\na=des:qos optional local sendrecv"),
    ] {
        let lab = Lab::new();
        let circuit = lab.dial(2, iam(NUMBER));
        let callee = lab.expect_invite(IMS);
        callee.respond(183, silent.clone());
        assert!(!is_in_band(&circuit, M::ACM));
        callee.respond(183, saying("gated"));
        callee.respond(180, silent.without("P-Early-Media"));
        assert!(!is_in_band(&circuit, M::CPG));
        refuse(&lab, &circuit, &callee);
    }
}

#[test]
fn a_later_18x_an_update_or_the_200_to_a_prack_can_authorise_it() {
    for by in ["183", "UPDATE", "PRACK"] {
        let lab = Setup::new().peer("trusted = true").mgcp().start();
        let circuit = lab.dial(2, iam(NUMBER));
        let callee = lab.expect_invite(IMS);
        callee.respond_reliably(183, described("inactive"));
        assert!(!is_in_band(&circuit, M::ACM));
        assert_ne!(mode(&lab), "sendrecv");
        let prack = callee.expect("PRACK");
        let reply = |extra| callee.reply(&prack, 200, extra);
        reply(if by == "PRACK" {
            saying("sendrecv")
        } else {
            bare()
        });
        match by {
            "183" => drop(callee.respond(183, saying("sendrecv"))),
            "UPDATE" => drop(callee.ask("UPDATE", saying("sendrecv"), 200)),
            _ => {}
        }
        assert!(is_in_band(&circuit, M::CPG));
        assert_eq!(mode(&lab), "sendrecv");
        callee.ask("UPDATE", described("inactive"), 200);
        assert_ne!(mode(&lab), "sendrecv");
        refuse(&lab, &circuit, &callee);
    }
}

#[test]
fn the_200_to_our_update_can_authorise_it() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    let asking = sdp(4000, "8", "a=des:qos mandatory remote sendrecv");
    callee.respond_reliably(183, bare().sdp(&asking));
    assert!(!is_in_band(&circuit, M::ACM));
    callee.accept("PRACK");
    callee.reply(&callee.expect("UPDATE"), 200, described("sendonly"));
    assert!(is_in_band(&circuit, M::CPG));
    refuse(&lab, &circuit, &callee);
}

#[test]
fn a_fork_that_begins_to_play_takes_the_place_of_a_silent_one() {
    let lab = Setup::new().mgcp().start();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    let (first, second) = (callee.fork("a"), callee.fork("b"));
    first.respond(183, described("inactive"));
    assert!(!is_in_band(&circuit, M::ACM));
    second.respond(183, saying("inactive").sdp(&sdp(5000, "8", "")));
    first.respond(183, saying("sendonly"));
    assert!(is_in_band(&circuit, M::CPG));
    assert_eq!(lab.media.borrow().connections[0].remote_port, Some(4000));
    assert_eq!(mode(&lab), "recvonly");
    refuse(&lab, &circuit, &callee);
}

#[test]
fn a_caller_is_promised_what_the_carrier_authorises() {
    let lab = Setup::new().sip_i("").start();
    let caller = lab.invite(IMS, NUMBER, described("supported"));
    let carrier = lab.expect_invite(CARRIER);
    let expect = |status, promise| {
        assert_eq!(caller.expect(status).header("P-Early-Media"), Some(promise));
    };
    carrier.respond_reliably(183, described("inactive").isup(&proceeding()));
    carrier.accept("PRACK");
    expect(183, "inactive");
    carrier.respond(180, bare());
    expect(180, "inactive");
    carrier.ask("UPDATE", saying("sendonly"), 200);
    expect(183, "sendonly");
    carrier.respond(183, saying("sendrecv"));
    expect(183, "sendrecv");
    carrier.reject(486, bare());
    caller.expect_failure(486);
    lab.finish_one();
}

#[test]
fn a_calling_carrier_is_not_told_to_send_speech_to_an_untrusted_callee() {
    let lab = Setup::new().sip_i("").start();
    let carrier = lab.invite(CARRIER, NUMBER, described("supported").isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    callee.respond(183, described("sendrecv"));
    assert_eq!(
        carrier.expect(183).header("P-Early-Media"),
        Some("sendonly")
    );
    callee.respond(183, saying("inactive"));
    assert_eq!(
        carrier.expect(183).header("P-Early-Media"),
        Some("inactive")
    );
    callee.reject(486, bare());
    carrier.expect_failure(486);
    lab.finish_one();
}

fn operator(extra: Extra, ioi: &str) -> Extra {
    extra.header("P-Charging-Vector", format!("icid-value=x;Term-IOI={ioi}"))
}

#[test]
fn the_record_has_the_terminating_operator_of_the_fork_that_answers() {
    for (early, answer, recorded) in [
        (bare(), offer(), ""),
        (operator(bare(), "a"), offer(), ";term-ioi=\"a\""),
        (
            operator(bare(), "a"),
            operator(offer(), "\"b;c\""),
            ";term-ioi=\"b;c\"",
        ),
    ] {
        let lab = Lab::new();
        let circuit = lab.dial(2, iam(NUMBER));
        let callee = lab.expect_invite(IMS);
        let (winner, loser) = (callee.fork("a"), callee.fork("b"));
        winner.respond(183, early);
        loser.respond(183, operator(bare(), "\"lo;ser\""));
        circuit.expect(M::ACM);
        winner.answer(answer);
        circuit.expect(M::ANM);
        circuit.release(16);
        winner.accept("BYE");
        let sent = callee.invite.header("P-Charging-Vector").unwrap();
        let vector = lab.finish_one().details.charging_vector;
        assert_eq!(vector, Some(format!("{sent}{recorded}")));
    }
}

#[test]
fn a_refusal_names_its_operator_but_not_to_the_next_peer() {
    let lab = two_peers(Setup::new(), "").start();
    let circuit = lab.dial(2, iam(NUMBER));
    let first = lab.expect_invite(IMS);
    first.reject(503, operator(bare(), "one"));
    let second = lab.expect_invite(OTHER);
    let sent = first.invite.header("P-Charging-Vector").unwrap();
    assert_eq!(second.invite.header("P-Charging-Vector"), Some(sent));
    second.reject(486, operator(bare(), "two"));
    circuit.expect_release(17);
    let vector = lab.finish_one().details.charging_vector;
    assert_eq!(vector, Some(format!("{sent};term-ioi=\"two\"")));
}
