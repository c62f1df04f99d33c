//! Calls from the gateway, up to their answer.

use tariffgate_sip::{Event, Message, Method, Reason};

use super::callee::UNCAPPED;
use super::leg::{Leg, OUR_SDP, TARIFF, THEIR_SDP, nothing, response, sdp};
use super::wire::{flow, text};

fn reliable(invite: &Message, tag: &str, rseq: u32, body: &str) -> Message {
    response(
        invite,
        183,
        tag,
        &format!("Require: 100rel\nRSeq: {rseq}\n"),
        body,
    )
}

#[test]
fn a_basic_call_rings_is_answered_and_is_cleared_by_us() {
    let (mut leg, invite) = Leg::caller(sdp());
    let expected = format!(
        "INVITE sip:123@ims.example SIP/2.0
Via: SIP/2.0/UDP 192.0.2.1:5060;branch={};rport
Max-Forwards: 70
From: <sip:456@gw.example>;tag={}
To: <sip:123@ims.example>
Call-ID: call-1@ims.example
CSeq: 1 INVITE
Contact: <sip:192.0.2.1:5060>
Supported: 100rel, timer, 199
Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, INFO, UPDATE
Accept: application/sdp, multipart/mixed
Session-Expires: 1800
Content-Type: application/sdp
Content-Length: 13

v=0
o=ours
",
        invite.branch(),
        invite.from_tag().unwrap()
    );
    assert_eq!(text(invite.raw()), expected);
    assert!(invite.branch().starts_with("z9hG4bK"));
    leg.hears(100, &invite);
    leg.hears(180, &invite);
    // Nothing but the call above limits how long it rings.
    leg.wait(600_000);
    leg.hears(200, &invite);
    leg.hears(200, &invite);
    leg.hears(180, &invite);
    leg.tells(["180 on Fork(0)", "answered on Fork(0)"]);
    let [ack, again] = leg.sends(["ACK", "ACK"]);
    assert_eq!(ack.raw(), again.raw());
    assert_eq!(
        (ack.cseq(), ack.request_uri()),
        (1, Some("sip:theirsx@192.0.2.9"))
    );
    assert_ne!(ack.branch(), invite.branch());

    leg.session
        .hang_up(nothing().reason(Reason::q850(16)), leg.now);
    let [bye] = leg.sends(["BYE"]);
    assert_eq!((bye.cseq(), bye.to_tag()), (2, Some("theirs")));
    leg.hears(200, &bye);
    leg.tells(["hung up"]);
    leg.finishes();
}

#[test]
fn a_silent_or_unreachable_peer_fails_without_a_response() {
    let (mut leg, _) = Leg::caller(sdp());
    assert_eq!(leg.repeats("INVITE", 31_900), UNCAPPED);
    assert!(leg.session.awaits_first_response());
    leg.wait(100);
    leg.tells(["failed 408 without a response"]);
    assert!(leg.session.is_finished());

    let (mut leg, invite) = Leg::caller(sdp());
    leg.session.handle_transport_error(&invite, flow(), leg.now);
    leg.tells(["failed 503 without a response"]);
    assert!(leg.session.is_finished());
}

#[test]
fn a_failure_is_acknowledged_each_time_and_reported_once() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.hears(486, &invite);
    leg.wait(31_000);
    leg.hears(486, &invite);
    leg.tells(["failed 486"]);
    let [ack, _] = leg.sends(["ACK", "ACK"]);
    assert_eq!(
        (ack.branch(), ack.request_uri()),
        (invite.branch(), invite.request_uri())
    );
    assert_eq!(ack.to_tag(), Some("theirs"));
    leg.finishes();
}

#[test]
fn an_unreliable_response_counts_once_for_each_fork_and_body() {
    let (mut leg, invite) = Leg::caller(sdp());
    for (tag, body) in [
        ("a", TARIFF),
        ("a", TARIFF),
        ("b", TARIFF),
        ("a", "<other/>"),
        ("a", TARIFF),
    ] {
        leg.receive(&response(&invite, 183, tag, "", body));
    }
    leg.tells(["183 on Fork(0)", "183 on Fork(1)", "183 on Fork(0)"]);
    for mode in ["sendrecv", "sendrecv", "inactive", "sendrecv"] {
        leg.receive(&response(
            &invite,
            180,
            "b",
            &format!("P-Early-Media: {mode}\n"),
            "",
        ));
    }
    leg.tells(["180 on Fork(1)"; 3]);
    leg.sends([]);
}

#[test]
fn each_prack_goes_to_its_own_fork() {
    let (mut leg, invite) = Leg::caller(sdp());
    for (tag, rseq, cseq) in [("a", 7, 2), ("b", 7, 2), ("a", 8, 3)] {
        leg.receive(&reliable(&invite, tag, rseq, TARIFF));
        let [prack] = leg.sends(["PRACK"]);
        assert_eq!((prack.to_tag(), prack.cseq()), (Some(tag), cseq));
        assert_eq!(
            prack.request_uri().unwrap(),
            format!("sip:{tag}x@192.0.2.9")
        );
        assert_eq!(prack.header("RAck").unwrap(), format!("{rseq} 1 INVITE"));
    }
    leg.tells(["183 on Fork(0)", "183 on Fork(1)", "183 on Fork(0)"]);
}

#[test]
fn reliable_responses_are_taken_once_and_in_order() {
    let (mut leg, invite) = Leg::caller(sdp());
    for rseq in [5, 5, 7, 4, 6, 5, 7] {
        leg.receive(&reliable(&invite, "a", rseq, TARIFF));
    }
    leg.tells(["183 on Fork(0)"; 3]);
    let pracks = leg.sends(["PRACK"; 3]);
    let racks = pracks.each_ref().map(|prack| prack.header("RAck").unwrap());
    assert_eq!(racks, ["5 1 INVITE", "6 1 INVITE", "7 1 INVITE"]);
    leg.receive(&response(&pracks[0], 200, "", "", TARIFF));
    leg.receive(&response(&pracks[0], 200, "", "", TARIFF));
    leg.tells(["body in 200 PRACK"]);
}

#[test]
fn the_first_fork_to_answer_wins_and_a_later_one_gets_ack_and_bye() {
    let (mut leg, invite) = Leg::caller(sdp());
    for (status, tag) in [(180, "a"), (180, "b"), (200, "b"), (200, "a"), (200, "a")] {
        leg.receive(&response(&invite, status, tag, "", ""));
    }
    leg.tells(["180 on Fork(0)", "180 on Fork(1)", "answered on Fork(1)"]);
    let sent = leg.sends(["ACK", "ACK", "BYE", "ACK"]);
    assert_eq!(
        sent.each_ref().map(|m| m.to_tag().unwrap()),
        ["b", "a", "a", "a"]
    );
    leg.hears(200, &sent[2]);
    leg.receive(&leg.request_from("a", "INFO", 1, "", TARIFF));
    leg.receive(&leg.request_from("a", "BYE", 2, "", ""));
    leg.sends(["481 INFO", "200 BYE"]);
    leg.tells(["unused INFO"]);
    leg.session
        .request(Method::Info, nothing(), leg.now)
        .unwrap();
    assert_eq!(leg.sends(["INFO"])[0].to_tag(), Some("b"));
}

#[test]
fn a_199_ends_one_fork_and_forks_are_bounded() {
    let (mut leg, invite) = Leg::caller(sdp());
    for status in [180, 199, 199, 183] {
        leg.hears(status, &invite);
    }
    leg.tells(["180 on Fork(0)", "Fork(0) ended"]);
    for fork in 0..100 {
        leg.receive(&response(&invite, 180, &fork.to_string(), "", ""));
    }
    assert_eq!(std::iter::from_fn(|| leg.session.poll_event()).count(), 15);
    leg.receive(&response(&invite, 200, "99", "", ""));
    leg.tells(["answered on Fork(16)"]);
}

#[test]
fn an_info_in_an_early_dialog_is_delivered_with_its_fork() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.receive(&response(&invite, 180, "other", "", ""));
    // It has overtaken the 183 of its own fork, and must not be told that there is no dialog.
    leg.gets("INFO", 1, "", TARIFF);
    leg.sends([]);
    leg.hears(183, &invite);
    leg.gets("INFO", 1, "", TARIFF);
    let [
        _,
        Event::Provisional { fork: ringing, .. },
        Event::Request { id, fork, .. },
    ] = leg.tells(["180 on Fork(0)", "183 on Fork(1)", "INFO"])
    else {
        panic!()
    };
    assert_eq!(fork, ringing);
    leg.session.respond(id, 200, nothing(), leg.now).unwrap();
    leg.sends(["200 INFO"]);
}

#[test]
fn a_cancel_waits_for_a_provisional_response() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.session.hang_up(sdp().reason(Reason::q850(31)), leg.now);
    assert_eq!(leg.repeats("INVITE", 1000), [500]);
    leg.hears(100, &invite);
    leg.hears(180, &invite);
    let [cancel] = leg.sends(["CANCEL"]);
    for name in ["Via", "From", "To"] {
        assert_eq!(cancel.header(name), invite.header(name));
    }
    assert_eq!(
        (cancel.cseq(), cancel.request_uri()),
        (1, invite.request_uri())
    );
    assert_eq!(
        (cancel.reason(), cancel.body().len()),
        (Some(Reason::q850(31)), 0)
    );
    leg.hears(200, &cancel);
    leg.hears(487, &invite);
    leg.sends(["ACK"]);
    leg.tells(["hung up"]);
    leg.finishes();
}

#[test]
fn an_answer_that_crosses_the_cancel_gets_ack_and_bye() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.hears(180, &invite);
    leg.session
        .hang_up(nothing().reason(Reason::q850(31)), leg.now);
    leg.hears(200, &invite);
    let [cancel, _, bye] = leg.sends(["CANCEL", "ACK", "BYE"]);
    assert_eq!(bye.reason(), Some(Reason::q850(31)));
    leg.hears(481, &cancel);
    leg.hears(200, &bye);
    leg.tells(["180 on Fork(0)", "hung up"]);
    leg.finishes();
}

#[test]
fn a_cancelled_invite_without_a_final_response_is_given_up() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.hears(100, &invite);
    leg.session.hang_up(nothing(), leg.now);
    let [cancel] = leg.sends(["CANCEL"]);
    leg.hears(200, &cancel);
    leg.hears(180, &invite);
    leg.wait(32_000);
    leg.tells(["hung up"]);
    assert!(leg.session.is_finished());
}

#[test]
fn an_offer_in_the_200_holds_the_ack_for_our_answer() {
    let (mut leg, invite) = Leg::caller(nothing());
    let ok = response(&invite, 200, "a", "", THEIR_SDP);
    leg.receive(&ok);
    leg.receive(&ok);
    leg.sends([]);
    let [Event::Answered { fork, .. }] = leg.tells(["answered on Fork(0) with offer"]) else {
        panic!()
    };
    leg.session.acknowledge(fork, sdp(), leg.now).unwrap();
    leg.receive(&ok);
    assert_eq!(leg.sends(["ACK", "ACK"])[1].body(), OUR_SDP);
}

#[test]
fn hanging_up_releases_a_held_ack() {
    let (mut leg, invite) = Leg::caller(nothing());
    leg.receive(&response(&invite, 200, "a", "", THEIR_SDP));
    leg.session.hang_up(nothing(), leg.now);
    leg.sends(["ACK", "BYE"]);
}

#[test]
fn an_offer_in_a_reliable_response_holds_the_prack_for_our_answer() {
    let (mut leg, invite) = Leg::caller(nothing());
    leg.receive(&reliable(&invite, "a", 1, THEIR_SDP));
    leg.sends([]);
    let [Event::Provisional { fork, .. }] = leg.tells(["183 on Fork(0) with offer"]) else {
        panic!()
    };
    leg.session.acknowledge(fork, sdp(), leg.now).unwrap();
    assert_eq!(leg.sends(["PRACK"])[0].body(), OUR_SDP);
    leg.receive(&response(&invite, 200, "a", "", THEIR_SDP));
    leg.tells(["answered on Fork(0)"]);
    leg.sends(["ACK"]);
}

#[test]
fn our_own_invite_coming_back_gets_482() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.receive(&invite);
    leg.sends(["482 INVITE"]);
}
