//! Forks, races, route sets and repeats, as seen from the exchange.

use super::*;

#[test]
fn each_fork_gets_its_own_prack_and_the_first_to_answer_wins() {
    let lab = Setup::new().mgcp().start();
    let circuit = lab.dial(2, iam(NUMBER));
    let first = lab.expect_invite(IMS);
    let second = first.fork("second");
    for (fork, port) in [(&first, 4100), (&second, 4200)] {
        fork.respond_reliably(180, bare().sdp(&sdp(port, "8", "")));
    }
    assert_eq!(
        second.accept("PRACK").request_uri(),
        Some("sip:second@192.0.2.2:5060")
    );
    assert_eq!(
        first.accept("PRACK").request_uri(),
        Some("sip:callee@192.0.2.2:5060")
    );
    circuit.expect(M::ACM);
    first.ask("INFO", bare(), 200);

    first.answer(bare());
    circuit.expect(M::ANM);
    second.answer(bare());
    second.accept("BYE");
    assert_eq!(lab.media.borrow().connections[0].remote_port, Some(4100));
    circuit.release(16);
    first.accept("BYE");
    lab.finish_one();
}

#[test]
fn a_200_that_crosses_our_cancel_gets_an_ack_and_a_bye() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    circuit.release(16);
    // RFC 3261 section 9.1: not before a provisional response.
    lab.expect_silence();
    callee.respond(180, bare());
    let cancel = callee.expect("CANCEL");
    callee.answer(offer());
    callee.reply(&cancel, 200, bare());
    callee.accept("BYE");
    assert_eq!(lab.finish_one().answer, None);
}

#[test]
fn a_cancel_that_crosses_our_200_or_the_anm_changes_nothing_more() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    let ok = caller.expect(200);
    caller.cancel(bare());
    lab.expect_silence();
    caller.ack(&ok, bare());
    caller.bye();
    circuit.expect_release(16);

    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    caller.cancel(bare());
    circuit.send(Message::anm());
    caller.expect_failure(487);
    circuit.expect_release(16);
    assert_eq!(lab.finish()[1].answer, None);
}

#[test]
fn requests_follow_the_route_set() {
    let lab = Lab::new();
    let (near, far) = ("<sip:near.example;lr>", "<sip:far.example;lr>");
    let routes = |a, b| offer().header("Record-Route", a).header("Record-Route", b);
    let list = |it: &sip::Message, name| it.headers(name).collect::<Vec<_>>().join(" ");
    let outwards = format!("{near} {far}");

    let caller = lab.invite(IMS, NUMBER, routes(near, far));
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    let ok = caller.expect(200);
    assert_eq!(list(&ok, "Record-Route"), outwards);
    caller.ack(&ok, bare());
    circuit.release(16);
    assert_eq!(list(&caller.accept("BYE"), "Route"), outwards);

    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    assert_eq!(list(&callee.answer(routes(far, near)), "Route"), outwards);
    circuit.expect(M::CON);
    circuit.release(16);
    assert_eq!(list(&callee.accept("BYE"), "Route"), outwards);
    lab.finish();
}

#[test]
fn a_183_is_repeated_until_its_prack_and_no_longer() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer().header("Require", "100rel"));
    let circuit = lab.expect_iam();
    circuit.send(proceeding());
    let progress = caller.expect(183);
    lab.advance(2.0);
    assert_eq!(lab.repeats(&progress), 2);
    caller.prack(&progress, bare());
    caller.ask("INFO", bare(), 200);
    lab.advance(50.0);
    assert_eq!(lab.repeats(&progress), 2);
    circuit.release(19);
    caller.expect_failure(480);
    lab.finish_one();
}

#[test]
fn a_repeated_invite_is_one_call_and_a_further_attempt_is_another() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, "+4930", offer());
    caller.send(caller.invite.raw());
    lab.expect_iam().release(28);
    let incomplete = caller.expect(484);
    caller.send(caller.invite.raw());
    assert_eq!(lab.repeats(&incomplete), 1);

    let same = |name| caller.invite.header(name).unwrap();
    let again = offer()
        .header("Call-ID", same("Call-ID"))
        .header("From", same("From"));
    let again = lab.invite(IMS, NUMBER, again.header("CSeq", "2 INVITE"));
    caller.ack(&incomplete, bare());
    lab.advance(10.0);
    assert_eq!(lab.repeats(&incomplete), 1);
    lab.expect_iam().release(17);
    again.expect_failure(486);
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn a_failed_info_does_not_end_the_call() {
    let add_on = include_str!("../../vectors/pairs/add-on-pulse.hex");
    let lab = Lab::new();
    for status in [405, 415, 488, 500, 501] {
        let (caller, circuit) = lab.call_from_sip();
        circuit.send_with(Message::apm(), &hex::decode(add_on.trim()).unwrap());
        circuit.expect(M::APM);
        caller.reply(&caller.expect("INFO"), status, bare());
        lab.advance(60.0);
        caller.bye();
        circuit.expect_release(16);
    }
    lab.finish();
}

#[test]
fn our_invite_may_come_back_for_another_number_but_not_for_the_same() {
    let lab = Lab::new();
    let incoming = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    let copy = |name| callee.invite.header(name).unwrap();
    let back = || {
        offer()
            .header("Call-ID", copy("Call-ID"))
            .header("From", copy("From"))
    };
    let looped = back().uri(callee.invite.request_uri().unwrap());
    lab.invite(IMS, NUMBER, looped).expect_failure(482);

    let forwarded = lab.invite(IMS, "+49171999", back());
    let outgoing = lab.expect_iam();
    outgoing.send(Message::anm());
    let ok = forwarded.expect(200);
    let callee = callee.fork(ok.to_tag().unwrap());
    callee.answer(offer());
    forwarded.ack(&ok, bare());
    incoming.expect(M::CON);

    incoming.release(16);
    let bye = callee.expect("BYE");
    forwarded.bye();
    callee.reply(&bye, 200, bare());
    outgoing.expect_release(16);
    lab.advance(5.0);
    assert_eq!(lab.repeats(&bye), 0);
    assert_eq!(lab.finish().len(), 2);
}
