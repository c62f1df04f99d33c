//! Offers in each of their places (RFC 6337), and the bearer.

use tariffgate_ss7::isup::TransmissionMedium;

use super::*;

fn remote_port(lab: &Lab) -> Option<u16> {
    lab.media.borrow().connections[0].remote_port
}

fn at(port: u16) -> Extra {
    bare().sdp(&sdp(port, "8", ""))
}

#[test]
fn an_invite_without_an_offer_gets_one_in_the_200() {
    let lab = Setup::new().mgcp().start();
    let caller = lab.invite(IMS, NUMBER, bare());
    let circuit = lab.expect_iam();
    circuit.send(ringing());
    assert_eq!(sdp_in(&caller.expect(180)), None);
    circuit.send(Message::anm());
    let ok = caller.expect(200);
    assert_sdp_has(&ok, "m=audio 30000 ");
    caller.ack(&ok, at(4100));
    assert_eq!(remote_port(&lab), Some(4100));
    caller.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn with_100rel_the_offer_is_in_the_18x_and_later_ones_anywhere() {
    let lab = Setup::new().mgcp().start();
    let caller = lab.invite(IMS, NUMBER, bare().header("Require", "100rel"));
    let circuit = lab.expect_iam();
    circuit.send(proceeding());
    let progress = caller.expect(183);
    assert_sdp_has(&progress, "m=audio");
    caller.prack(&progress, at(4100));
    assert_eq!(remote_port(&lab), Some(4100));

    circuit.send(isup("2C 01 00"));
    assert_sdp_has(&caller.prack(&caller.expect(180), at(4102)), "m=audio");
    assert_eq!(remote_port(&lab), Some(4102));
    assert_sdp_has(&caller.ask("UPDATE", at(4104), 200), "m=audio");
    assert_eq!(remote_port(&lab), Some(4104));

    circuit.send(Message::anm());
    let ok = caller.expect(200);
    assert_eq!(sdp_in(&ok), None);
    caller.ack(&ok, bare());
    for (method, port) in [("INVITE", 4106), ("UPDATE", 4108)] {
        assert_sdp_has(&caller.ask(method, at(port), 200), "m=audio 30000 ");
        assert_eq!(remote_port(&lab), Some(port));
    }
    caller.request("INVITE", bare());
    let ok = caller.expect(200);
    assert_sdp_has(&ok, "m=audio 30000 ");
    caller.ack(&ok, at(4110));
    assert_eq!(remote_port(&lab), Some(4110));
    caller.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn an_unusable_offer_is_refused_and_an_unusable_answer_ends_the_call() {
    let lab = Lab::new();
    let g729 = || bare().sdp(&sdp(4000, "18", ""));
    for extra in [
        g729(),
        bare().sdp("nonsense"),
        bare().sdp("v=0\r\njunk\r\ns=-\r\n"),
    ] {
        assert_eq!(
            cause_in(&lab.invite(IMS, NUMBER, extra).expect_failure(488)),
            Some(65)
        );
    }
    let (caller, circuit) = lab.call_from_sip();
    caller.ask("INVITE", g729(), 488);
    caller.bye();
    circuit.expect_release(16);

    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    callee.answer(g729());
    callee.accept("BYE");
    circuit.expect_release(88);
    assert_eq!(lab.finish().pop().unwrap().answer, None);
}

#[test]
fn unrestricted_64_kbit_is_clearmode() {
    let lab = Lab::new();
    let clearmode = sdp(4000, "97", "a=rtpmap:97 CLEARMODE/8000");
    let sent = iam_for(&lab, NUMBER, bare().sdp(&clearmode));
    assert_eq!(sent.require(), Ok(TransmissionMedium::UNRESTRICTED_64K));

    let invite = invite_for(
        &lab,
        iam(NUMBER).with(&TransmissionMedium::UNRESTRICTED_64K),
    );
    let offered = sdp_in(&invite).unwrap();
    assert!(offered.contains("CLEARMODE/8000") && !offered.contains("PCM"));
    assert!(!text(&invite_for(&lab, iam(NUMBER))).contains("CLEARMODE"));

    // 384 kbit/s.
    lab.dial(2, iam(NUMBER).with(&TransmissionMedium(8)))
        .expect_release(65);
    lab.finish();
}
