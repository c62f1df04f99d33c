//! Calls to the gateway, up to their answer.

use tariffgate_sip::{CommandError, Event, Message, Method, Profile, Reason, Reliability};

use super::leg::{Leg, THEIR_SDP, invite, nothing, on_invite_branch, sdp, tariff};
use super::wire::{INVITE, message};

const HAS_100REL: &str = "Supported: 100rel\n";
/// T1 doubling up to T2, for 64*T1.
pub const CAPPED: [u64; 10] = [
    500, 1500, 3500, 7500, 11_500, 15_500, 19_500, 23_500, 27_500, 31_500,
];
/// T1 doubling without a cap.
pub const UNCAPPED: [u64; 6] = [500, 1500, 3500, 7500, 15_500, 31_500];

fn rseq(response: &Message) -> u32 {
    response.header("RSeq").unwrap().parse().unwrap()
}

fn rack(response: &Message) -> String {
    format!("RAck: {} 10 INVITE\n", rseq(response))
}

#[test]
fn a_basic_call_rings_is_answered_and_is_cleared_by_the_caller() {
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session
        .progress(180, nothing(), false, leg.now)
        .unwrap();
    leg.session.answer(sdp(), leg.now).unwrap();
    let [ringing, ok] = leg.sends(["180 INVITE", "200 INVITE"]);
    assert_eq!(ringing.to_tag().unwrap(), ok.to_tag().unwrap());
    assert_eq!(ok.header("Contact"), Some("<sip:192.0.2.1:5060>"));
    leg.gets("ACK", 10, "", "");
    leg.gets("ACK", 10, "", "");
    leg.receive(&invite("", THEIR_SDP));
    leg.tells(["confirmed"]);
    leg.wait(60_000);
    leg.gets("BYE", 11, "", "");
    let ok = leg.accepts("BYE", tariff());
    assert_eq!(ok.parts().unwrap(), tariff().parts);
    leg.gets("BYE", 11, "", "");
    assert_eq!(leg.sends(["200 BYE"])[0].raw(), ok.raw());
    leg.finishes();
}

#[test]
fn trying_is_sent_only_if_nothing_else_was() {
    let mut leg = Leg::callee("", THEIR_SDP);
    assert_eq!(leg.repeats("100 INVITE", 60_000), [200]);
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session
        .progress(180, nothing(), false, leg.now)
        .unwrap();
    leg.wait(60_000);
    leg.receive(&invite("", THEIR_SDP));
    leg.sends(["180 INVITE", "180 INVITE"]);
}

#[test]
fn an_invite_that_we_cannot_serve_is_refused_with_what_the_caller_needs() {
    let refusal = |invite: Message, reliability| {
        let profile = Profile {
            reliability,
            ..Profile::default()
        };
        let refusal = Leg::try_callee(&invite, profile).err().unwrap();
        let (name, value) = &refusal.content.headers[0];
        format!("{} {name}: {value}", refusal.status)
    };
    use Reliability::{Off, Required, Supported};
    let demanding = invite("Require: 100rel, precondition\nRequire: x\n", "");
    assert_eq!(refusal(demanding.clone(), Supported), "420 Unsupported: x");
    assert_eq!(
        refusal(demanding, Off),
        "420 Unsupported: 100rel, precondition, x"
    );
    assert_eq!(refusal(invite("", ""), Required), "421 Require: 100rel");
    let without_100rel = invite("Require: precondition\n", "");
    assert_eq!(refusal(without_100rel, Supported), "421 Require: 100rel");
    assert_eq!(
        refusal(invite("k: timer\nx: 89\n", ""), Supported),
        "422 Min-SE: 90"
    );
    let to = |uri| message(&INVITE.replacen("sip:+4930123@gw.example", uri, 1), b"");
    assert!(refusal(to("mailto:a@b"), Supported).starts_with("416 Warning"));
    assert!(refusal(to("sip:1@"), Supported).starts_with("400 Warning"));
}

#[test]
fn a_rejection_is_repeated_until_its_ack() {
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session
        .reject(486, nothing().reason(Reason::q850(17)), leg.now)
        .unwrap();
    assert_eq!(
        leg.sends(["486 INVITE"])[0].header("Reason"),
        Some("Q.850;cause=17")
    );
    assert_eq!(leg.repeats("486 INVITE", 2000), [500, 1500]);
    leg.receive(&on_invite_branch("ACK", ""));
    assert_eq!(
        leg.session.answer(sdp(), leg.now),
        Err(CommandError::WrongState)
    );
    leg.finishes();
}

#[test]
fn an_answer_without_ack_ends_in_bye() {
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session.answer(sdp(), leg.now).unwrap();
    leg.sends(["200 INVITE"]);
    assert_eq!(leg.repeats("200 INVITE", 31_900), CAPPED);
    leg.wait(100);
    leg.tells(["ended NoAck"]);
    let [bye] = leg.sends(["BYE"]);
    assert_eq!(bye.reason(), Some(Reason::q850(102)));
    leg.hears(200, &bye);
    leg.finishes();
}

#[test]
fn a_reliable_183_is_repeated_until_its_prack_and_never_after() {
    let mut leg = Leg::callee(HAS_100REL, THEIR_SDP);
    leg.session.progress(183, tariff(), true, leg.now).unwrap();
    let [first] = leg.sends(["183 INVITE"]);
    assert_eq!(first.header("Require"), Some("100rel"));
    assert_eq!(leg.repeats("183 INVITE", 2000), [500, 1500]);
    let second = leg.session.progress(180, nothing(), true, leg.now);
    assert_eq!(second, Err(CommandError::Unacknowledged));
    assert!(leg.session.awaits_prack());

    leg.gets("PRACK", 11, &rack(&first), "");
    leg.gets("PRACK", 11, &rack(&first), "");
    leg.receive(&invite(HAS_100REL, THEIR_SDP));
    leg.wait(60_000);
    leg.sends(["200 PRACK", "200 PRACK", "100 INVITE"]);
    leg.tells(["acknowledged"]);

    leg.session.progress(180, nothing(), true, leg.now).unwrap();
    assert_eq!(rseq(&leg.sends(["180 INVITE"])[0]), rseq(&first) + 1);
}

#[test]
fn a_prack_with_a_wrong_rack_gets_481_and_acknowledges_nothing() {
    let mut leg = Leg::callee(HAS_100REL, THEIR_SDP);
    leg.session.progress(183, sdp(), true, leg.now).unwrap();
    let n = rseq(&leg.sends(["183 INVITE"])[0]);
    let wrong = [
        format!("{} 10 INVITE", n + 1),
        format!("{n} 11 INVITE"),
        format!("{n} 10 BYE"),
        String::new(),
    ];
    for (cseq, rack) in (11..).zip(wrong) {
        leg.gets("PRACK", cseq, &format!("RAck: {rack}\n"), "");
        leg.sends(["481 PRACK"]);
    }
    assert_eq!(leg.repeats("183 INVITE", 31_900), UNCAPPED);
    leg.wait(100);
    leg.tells(["ended NoPrack"]);
    leg.sends(["504 INVITE"]);
    leg.receive(&on_invite_branch("ACK", ""));
    leg.finishes();
}

#[test]
fn the_caller_decides_whether_responses_can_or_must_be_reliable() {
    let mut leg = Leg::callee("", THEIR_SDP);
    assert_eq!(leg.session.reliability(), Reliability::Off);
    assert_eq!(
        leg.session.progress(183, tariff(), true, leg.now),
        Err(CommandError::NotReliable)
    );
    leg.sends([]);
    let mut leg = Leg::callee("Require: 100rel\n", THEIR_SDP);
    assert_eq!(leg.session.reliability(), Reliability::Required);
    leg.session
        .progress(180, nothing(), false, leg.now)
        .unwrap();
    assert!(leg.sends(["180 INVITE"])[0].header("RSeq").is_some());
}

#[test]
fn neither_the_answer_nor_an_info_overtakes_a_tariff() {
    let mut leg = Leg::callee(HAS_100REL, THEIR_SDP);
    leg.session.progress(183, tariff(), true, leg.now).unwrap();
    leg.session.answer(sdp(), leg.now).unwrap();
    leg.session
        .request(Method::Info, tariff(), leg.now)
        .unwrap();
    let [progress] = leg.sends(["183 INVITE"]);
    leg.gets("PRACK", 11, &rack(&progress), "");
    leg.sends(["200 PRACK", "200 INVITE"]);
    leg.gets("ACK", 10, "", "");
    leg.sends(["INFO"]);
}

#[test]
fn the_answer_does_not_wait_for_a_response_without_a_body() {
    let mut leg = Leg::callee(HAS_100REL, THEIR_SDP);
    leg.session.progress(180, nothing(), true, leg.now).unwrap();
    leg.session.answer(sdp(), leg.now).unwrap();
    let [ringing, _] = leg.sends(["180 INVITE", "200 INVITE"]);
    leg.gets("ACK", 10, "", "");
    leg.wait(5000);
    leg.gets("PRACK", 11, &rack(&ringing), "");
    leg.sends(["200 PRACK"]);
}

#[test]
fn a_prack_brings_the_answer_to_our_offer_or_a_new_offer() {
    let mut leg = Leg::callee(HAS_100REL, "");
    leg.session.progress(183, sdp(), true, leg.now).unwrap();
    let [offer] = leg.sends(["183 INVITE"]);
    leg.gets("PRACK", 11, &rack(&offer), THEIR_SDP);
    leg.tells(["acknowledged"]);
    leg.session.progress(180, nothing(), true, leg.now).unwrap();
    let [_, ringing] = leg.sends(["200 PRACK", "180 INVITE"]);
    leg.gets("PRACK", 12, &rack(&ringing), THEIR_SDP);
    leg.sends([]);
    let [Event::Acknowledged { offer, .. }] = leg.tells(["acknowledged with offer"]) else {
        panic!()
    };
    leg.session
        .respond(offer.unwrap(), 200, sdp(), leg.now)
        .unwrap();
    assert!(leg.sends(["200 PRACK"])[0].has_sdp());
}

#[test]
fn a_cancel_gets_200_and_the_invite_487() {
    let mut leg = Leg::callee(HAS_100REL, THEIR_SDP);
    leg.session.progress(183, tariff(), true, leg.now).unwrap();
    leg.session.answer(sdp(), leg.now).unwrap();
    let cancel = on_invite_branch("CANCEL", "Reason: Q.850;cause=31\n");
    leg.receive(&cancel);
    leg.session
        .reject(487, Default::default(), leg.now)
        .unwrap();
    leg.receive(&cancel);
    let [_, ok, terminated, _] =
        leg.sends(["183 INVITE", "200 CANCEL", "487 INVITE", "200 CANCEL"]);
    assert_eq!(ok.to_tag(), terminated.to_tag());
    let [Event::Cancelled { cancel }] = leg.tells(["cancelled"]) else {
        panic!()
    };
    assert_eq!(cancel.reason(), Some(Reason::q850(31)));
    leg.receive(&on_invite_branch("ACK", ""));
    leg.finishes();
}

#[test]
fn a_cancel_that_is_late_or_for_another_branch_changes_nothing() {
    let mut leg = Leg::callee("", THEIR_SDP);
    let other = INVITE
        .replace("INVITE", "CANCEL")
        .replace("bKinvite", "bKother");
    leg.receive(&message(&other, b""));
    leg.session.answer(sdp(), leg.now).unwrap();
    leg.receive(&on_invite_branch("CANCEL", ""));
    leg.sends(["481 CANCEL", "200 INVITE", "200 CANCEL"]);
    leg.tells([]);
    assert!(leg.session.is_established());
}

#[test]
fn a_bye_in_the_early_dialog_ends_the_invite_too() {
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session
        .progress(180, nothing(), false, leg.now)
        .unwrap();
    leg.sends(["180 INVITE"]);
    leg.gets("BYE", 11, "", "");
    leg.sends(["487 INVITE"]);
    leg.accepts("BYE", nothing());
    leg.receive(&on_invite_branch("ACK", ""));
    leg.finishes();
}

#[test]
fn our_bye_waits_for_the_ack() {
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session.answer(sdp(), leg.now).unwrap();
    leg.session.hang_up(tariff(), leg.now);
    leg.wait(500);
    leg.sends(["200 INVITE", "200 INVITE"]);
    leg.gets("ACK", 10, "", "");
    let [bye] = leg.sends(["BYE"]);
    assert_eq!(bye.parts().unwrap(), tariff().parts);
    leg.hears(200, &bye);
    leg.tells(["hung up"]);
    leg.finishes();
}

#[test]
fn a_merged_invite_gets_482_and_its_ack_confirms_nothing() {
    let mut leg = Leg::callee("", THEIR_SDP);
    leg.session.answer(sdp(), leg.now).unwrap();
    let merged = INVITE.replace("bKinvite", "bKother");
    leg.receive(&message(&merged, b""));
    leg.sends(["200 INVITE", "482 INVITE"]);
    leg.receive(&message(&merged.replace("INVITE", "ACK"), b""));
    leg.tells([]);
}

#[test]
fn a_new_attempt_with_the_same_call_id_needs_a_new_session() {
    let mut leg = Leg::callee("", THEIR_SDP);
    let again = message(
        &INVITE.replace("10 I", "11 I").replace("bKinvite", "bK2"),
        b"",
    );
    assert!(!leg.session.is_superseded_by(&again));
    leg.session.reject(484, nothing(), leg.now).unwrap();
    assert!(leg.session.is_superseded_by(&again));
    assert!(!leg.session.is_superseded_by(&invite("", THEIR_SDP)));
}
