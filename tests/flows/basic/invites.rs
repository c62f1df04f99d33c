//! What a first INVITE asks for besides a call: further branches, Replaces, Expires and Timestamp.

use std::time::Duration;

use super::*;

/// The caller's INVITE, as a proxy sends it on another branch to this URI.
fn branch(lab: &Lab, first: &Dialog, uri: &str) -> Dialog {
    let copy = |extra: Extra, name| extra.header(name, first.invite.header(name).unwrap());
    let extra = ["From", "To", "Call-ID"].into_iter().fold(offer(), copy);
    lab.invite(IMS, NUMBER, extra.uri(uri))
}

#[test]
fn a_branch_for_the_same_number_is_a_loop() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    branch(&lab, &caller, "tel:+49-30-123456").expect(482);
    circuit.release(17);
    caller.expect_failure(486);
    branch(&lab, &caller, "sip:+4930123456@alias.example").expect(482);
    lab.finish_one();
}

#[test]
fn a_branch_for_another_number_after_a_refusal_is_a_new_call() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    lab.expect_iam().release(17);
    caller.expect_failure(486);
    let forwarded = branch(&lab, &caller, "tel:+4930999");
    let circuit = lab.expect_iam();
    assert_eq!(called(circuit.iam()).1, "30999");
    caller.send(caller.invite.raw());
    forwarded.send(forwarded.invite.raw());
    circuit.send(Message::anm());
    forwarded.ack(&forwarded.expect(200), bare());
    forwarded.bye();
    circuit.expect_release(16);
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn of_two_branches_at_once_a_cancel_ends_only_its_own() {
    let lab = Lab::new();
    let first = lab.invite(IMS, NUMBER, offer());
    let first_circuit = lab.expect_iam();
    let second = branch(&lab, &first, "tel:+4930999");
    let second_circuit = lab.expect_iam();
    second_circuit.send(Message::anm());
    second.ack(&second.expect(200), bare());
    first.cancel(bare());
    first.expect_failure(487);
    first_circuit.expect_release(16);
    lab.advance(40.0);
    second.bye();
    second_circuit.expect_release(16);
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn an_invite_with_replaces_is_refused_and_the_call_goes_on() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    let replaces = format!("{};to-tag=a;from-tag=b", caller.invite.call_id());
    let second = lab.invite(IMS, NUMBER, offer().header("Replaces", replaces));
    let refusal = second.expect(403);
    assert!(refusal.header("Warning").unwrap().contains("Replaces"));
    caller.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn an_invite_expires_only_until_its_answer() {
    let lab = Lab::new();
    let ring = || {
        let caller = lab.invite(IMS, NUMBER, offer().header("Expires", 5));
        let circuit = lab.expect_iam();
        circuit.send(ringing());
        caller.expect(180);
        lab.advance(4.9);
        lab.expect_silence();
        (caller, circuit)
    };
    let (caller, circuit) = ring();
    lab.advance(0.1);
    caller.expect_failure(487);
    circuit.expect_release(102);

    let (caller, circuit) = ring();
    circuit.send(Message::anm());
    caller.ack(&caller.expect(200), bare());
    lab.advance(10.0);
    caller.bye();
    circuit.expect_release(16);

    (lab.invite(IMS, NUMBER, offer().header("Expires", 0))).expect(487);
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn an_invite_on_a_sip_i_trunk_expires_too() {
    let lab = Setup::new().sip_i("").start();
    let extra = offer().isup(&iam(NUMBER)).header("Expires", 2);
    let carrier = lab.invite(CARRIER, NUMBER, extra);
    let callee = lab.expect_invite(IMS);
    callee.respond(100, bare());
    lab.advance(2.0);
    carrier.expect_failure(487);
    callee.expect_cancel();
    lab.finish_one();
}

#[test]
fn trying_has_the_timestamp_and_the_delay() {
    let lab = Lab::new();
    lab.invite(IMS, NUMBER, offer().header("Timestamp", "54.25"));
    lab.expect_iam();
    lab.skip(Duration::from_millis(200));
    lab.engine.handle_timeouts(0, 1, lab.now().instant);
    let Some(Sent::Sip(_, trying)) = lab.wire.pop() else {
        panic!("no 100 was sent");
    };
    let trying = sip::Message::parse(trying).unwrap();
    assert_eq!(trying.status(), Some(100));
    assert_eq!(trying.header("Timestamp"), Some("54.25 0.200"));
}
