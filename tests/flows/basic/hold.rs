//! Suspension and hold, from either side (RFC 3398 section 10, Q.733).

use super::*;

const SUS: &str = "0D 01 00";
const RES: &str = "0E 01 00";
const HELD: &str = "2C 02 01 2C01F9 00";
const RETRIEVED: &str = "2C 02 01 2C01FA 00";

/// Expects a re-INVITE with one direction, and answers with another.
#[track_caller]
fn renegotiate(peer: &Dialog, offered: &str, answered: &str) -> sip::Message {
    let invite = peer.expect("INVITE");
    assert_sdp_has(&invite, offered);
    peer.reply(&invite, 200, bare().sdp(&sdp(4000, "8", answered)));
    peer.expect("ACK");
    invite
}

#[test]
fn the_exchange_holds_and_retrieves_the_peer() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    for (hold, retrieve) in [(SUS, RES), (HELD, RETRIEVED)] {
        circuit.send(isup(hold));
        let held = renegotiate(&caller, "a=sendonly", "a=recvonly");
        lab.advance(30.0);
        circuit.send(isup(retrieve));
        let retrieved = renegotiate(&caller, "a=sendrecv", "");
        assert_eq!(version(&retrieved), version(&held) + 1);
    }
    caller.bye();
    circuit.expect_release(16);
    assert_eq!(lab.finish_one().duration_ms, 60_000);
}

#[test]
fn t6_ends_a_call_that_is_not_resumed() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send(isup(SUS));
    renegotiate(&caller, "a=sendonly", "a=recvonly");
    lab.advance(90.0);
    circuit.expect_release(102);
    caller.accept("BYE");
    lab.finish_one();
}

#[test]
fn the_peer_holds_and_retrieves_the_exchange() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    for (offered, answered, cpg) in [
        ("a=sendonly", "a=recvonly", Some(HELD)),
        ("a=inactive", "a=inactive", None),
        ("a=sendrecv", "a=sendrecv", Some(RETRIEVED)),
    ] {
        let ok = callee.ask("INVITE", bare().sdp(&sdp(4000, "8", offered)), 200);
        assert_sdp_has(&ok, answered);
        let expected = cpg.map(|cpg| isup(cpg).on(2.try_into().unwrap()));
        assert_eq!(circuit.next().map(|got| got.message), expected);
    }
    circuit.release(16);
    callee.accept("BYE");
    lab.finish_one();
}

#[test]
fn a_hold_during_ringing_is_offered_after_the_answer() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    callee.respond(180, bare());
    circuit.expect(M::ACM);
    circuit.send(isup(HELD));
    callee.answer(offer());
    circuit.expect(M::ANM);
    renegotiate(&callee, "a=sendonly", "a=recvonly");
    callee.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn an_offer_that_lost_a_glare_comes_again_with_a_newer_version() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    circuit.send(isup(SUS));
    let ours = callee.expect("INVITE");
    let theirs = || bare().sdp(&sdp(4002, "0", ""));
    callee.ask("INVITE", theirs(), 491);
    callee.reply(&ours, 491, bare());
    callee.expect("ACK");
    lab.advance(2.0);
    let ok = callee.ask("INVITE", theirs(), 200);
    lab.advance(2.0);
    let again = renegotiate(&callee, "a=sendonly", "a=recvonly");
    assert_eq!(version(&again), version(&ok) + 1);
    callee.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn a_refused_offer_leaves_the_call_and_an_unanswered_one_ends_it() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send(isup(SUS));
    caller.reply(&caller.expect("INVITE"), 488, bare());
    caller.expect("ACK");
    circuit.send(isup(RES));
    caller.expect("INVITE");
    lab.advance(32.0);
    circuit.expect_release(102);
    caller.accept("BYE");
    lab.finish_one();
}

#[test]
fn an_answer_in_the_ack_holds_and_retrieves_the_exchange() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    for (answer, cpg) in [("a=sendonly", HELD), ("a=sendrecv", RETRIEVED)] {
        for is_news in [true, false] {
            callee.request("INVITE", bare());
            callee.ack(&callee.expect(200), bare().sdp(&sdp(4000, "8", answer)));
            let expected = is_news.then(|| isup(cpg).on(2.try_into().unwrap()));
            assert_eq!(circuit.next().map(|got| got.message), expected);
        }
    }
    // Some phones answer `sendonly` with `inactive`, and do not mean to hold.
    circuit.send(isup(HELD));
    renegotiate(&callee, "a=sendonly", "a=inactive");
    callee.bye();
    circuit.expect_release(16);
    lab.finish_one();
}
