//! Requests inside a dialog.

use tariffgate_sip::{CommandError, Event, Method};

use super::callee::CAPPED;
use super::leg::{Leg, OUR_SDP, TARIFF, THEIR_SDP, nothing, response, sdp, tariff};

#[test]
fn a_retransmitted_info_is_never_delivered_again_however_late() {
    let mut leg = Leg::answered();
    leg.gets("INFO", 11, "", TARIFF);
    leg.gets("INFO", 11, "", TARIFF);
    leg.accepts("INFO", nothing());
    leg.gets("INFO", 11, "", TARIFF);
    leg.wait(300_000);
    leg.gets("INFO", 11, "", TARIFF);
    leg.sends(["200 INFO", "500 INFO"]);
    leg.tells([]);
}

#[test]
fn cseq_may_jump_but_not_go_back() {
    let mut leg = Leg::answered();
    leg.gets("INFO", 10, "", TARIFF);
    leg.sends(["500 INFO"]);
    leg.tells(["unused INFO"]);
    leg.gets("INFO", 20, "", TARIFF);
    leg.accepts("INFO", nothing());
    leg.gets("INFO", 19, "", TARIFF);
    leg.sends(["500 INFO"]);
    leg.tells(["unused INFO"]);

    let mut leg = Leg::connected("");
    leg.gets("INFO", 0, "", TARIFF);
    leg.accepts("INFO", nothing());
}

#[test]
fn info_passes_both_ways_before_the_answer() {
    let mut leg = Leg::callee("", THEIR_SDP);
    let too_early = leg.session.request(Method::Info, tariff(), leg.now);
    assert_eq!(too_early, Err(CommandError::WrongState));
    leg.session.progress(183, sdp(), false, leg.now).unwrap();
    leg.session
        .request(Method::Info, tariff(), leg.now)
        .unwrap();
    let [_, info] = leg.sends(["183 INVITE", "INFO"]);
    leg.gets("INFO", 11, "", TARIFF);
    leg.accepts("INFO", nothing());
    // The 183 may have been lost, so this says nothing about the call.
    leg.hears(481, &info);
    leg.tells(["outcome 481"]);
    assert!(!leg.session.is_over());
}

#[test]
fn an_info_that_is_refused_for_good_or_lost_is_reported() {
    let mut leg = Leg::answered();
    for status in [400, 405, 415, 500, 501, 504] {
        let sent = leg
            .session
            .request(Method::Info, tariff(), leg.now)
            .unwrap();
        let [info] = leg.sends(["INFO"]);
        leg.hears(status, &info);
        leg.hears(status, &info);
        let [Event::Outcome { token, .. }] = leg.tells([&format!("outcome {status}")]) else {
            panic!()
        };
        assert_eq!(token, sent);
    }
    leg.session
        .request(Method::Info, tariff(), leg.now)
        .unwrap();
    leg.sends(["INFO"]);
    assert_eq!(leg.repeats("INFO", 31_900), CAPPED);
    leg.wait(100);
    leg.sends(["OPTIONS"]);
    leg.tells(["outcome 408"]);
    assert!(leg.session.is_established());
    assert_eq!(leg.session.doubted_since(), Some(leg.now));
}

#[test]
fn a_provisional_response_slows_the_repeats_of_an_info() {
    let mut leg = Leg::answered();
    leg.session
        .request(Method::Info, tariff(), leg.now)
        .unwrap();
    let [info] = leg.sends(["INFO"]);
    leg.hears(100, &info);
    assert_eq!(leg.repeats("INFO", 9000), [500, 4500, 8500]);
}

#[test]
fn a_481_ends_the_call() {
    let mut leg = Leg::answered();
    leg.session
        .request(Method::Info, tariff(), leg.now)
        .unwrap();
    let [info] = leg.sends(["INFO"]);
    leg.hears(481, &info);
    leg.tells(["outcome 481", "ended DialogGone"]);
    let [bye] = leg.sends(["BYE"]);
    leg.hears(481, &bye);
    leg.finishes();
}

#[test]
fn the_session_answers_what_the_call_need_not_see() {
    let mut leg = Leg::answered();
    leg.gets("OPTIONS", 11, "", "");
    leg.gets("REFER", 12, "", "");
    leg.gets("DANCE", 13, "", "");
    leg.gets("INFO", 14, "Require: magic\n", TARIFF);
    leg.receive(&leg.request_from("stranger", "BYE", 15, "", ""));
    let sent = leg.sends([
        "200 OPTIONS",
        "405 REFER",
        "501 DANCE",
        "420 INFO",
        "481 BYE",
    ]);
    assert!(
        sent[..3]
            .iter()
            .all(|response| response.lists("Allow", "INFO"))
    );
    leg.tells(["unused INFO"]);
}

#[test]
fn a_request_that_the_call_forgets_gets_500() {
    let mut leg = Leg::answered();
    leg.gets("INFO", 11, "", TARIFF);
    let id = leg.delivers("INFO");
    leg.wait(32_000);
    let late = leg.session.respond(id, 200, nothing(), leg.now);
    assert_eq!(late, Err(CommandError::WrongState));
    leg.sends(["500 INFO"]);
}

#[test]
fn a_flood_of_requests_gets_503_and_a_bye_still_passes() {
    let mut leg = Leg::answered();
    for cseq in 11..138 {
        leg.gets("INFO", cseq, "", "");
        leg.accepts("INFO", nothing());
    }
    leg.gets("INFO", 138, "", "");
    assert!(leg.sends(["503 INFO"])[0].header("Retry-After").is_some());
    leg.gets("BYE", 139, "", "");
    leg.accepts("BYE", nothing());
    leg.finishes();
}

#[test]
fn our_own_requests_are_bounded() {
    let mut leg = Leg::answered();
    let results = [(); 17].map(|()| leg.session.request(Method::Info, tariff(), leg.now).err());
    assert_eq!(results[15..], [None, Some(CommandError::Busy)]);
}

#[test]
fn the_callee_echoes_record_route_and_follows_it_in_order() {
    let recorded = [
        "<sip:near.example;lr;x=1>",
        "\"a, b\" <sip:mid.example;lr>",
        "<sip:far.example;lr>",
    ];
    let [near, mid, far] = recorded;
    let (mut leg, ok) = Leg::answered_with(&format!(
        "Record-Route: {near}, {mid}\nRecord-Route: {far}\n"
    ));
    assert_eq!(ok.headers("Record-Route").collect::<Vec<_>>(), recorded);
    leg.session.hang_up(nothing(), leg.now);
    let [bye] = leg.sends(["BYE"]);
    assert_eq!(bye.headers("Route").collect::<Vec<_>>(), recorded);
    assert_eq!(bye.request_uri(), Some("sip:caller@192.0.2.9:5080"));
    assert_eq!(
        (bye.from_tag(), bye.to_tag()),
        (ok.to_tag(), Some("theirs"))
    );
}

#[test]
fn the_caller_follows_record_route_backwards_through_loose_and_strict_routers() {
    let bye = |near: &str| {
        let mut leg = Leg::connected(&format!("Record-Route: <sip:far.example;lr>, <{near}>\n"));
        leg.session.hang_up(nothing(), leg.now);
        let [bye] = leg.sends(["BYE"]);
        let routes: Vec<_> = bye.headers("Route").collect();
        format!("{} via {}", bye.request_uri().unwrap(), routes.join(" "))
    };
    assert_eq!(
        bye("sip:near.example;lr=on"),
        "sip:theirsx@192.0.2.9 via <sip:near.example;lr=on> <sip:far.example;lr>"
    );
    assert_eq!(
        bye("sip:near.example"),
        "sip:near.example via <sip:far.example;lr> <sip:theirsx@192.0.2.9>"
    );
}

#[test]
fn a_reinvite_moves_the_target_but_not_the_route_set() {
    let mut leg = Leg::answered();
    let moved = "Contact: <sip:%23moved@192.0.2.77?x=y>\nRecord-Route: <sip:new.example;lr>\n";
    leg.gets("INVITE", 11, moved, "");
    leg.accepts("INVITE", sdp());
    assert_eq!(leg.repeats("200 INVITE", 1000), [500]);
    leg.gets("ACK", 11, "", THEIR_SDP);
    leg.tells(["confirmed again"]);
    leg.session.hang_up(nothing(), leg.now);
    let [bye] = leg.sends(["BYE"]);
    assert_eq!(
        (bye.request_uri(), bye.header("Route")),
        (Some("sip:%23moved@192.0.2.77"), None)
    );
}

#[test]
fn crossing_offers_get_491_and_ours_is_retried_later_by_the_caller_than_the_callee() {
    for method in [Method::Invite, Method::Update] {
        for (mut leg, window) in [
            (Leg::answered(), 0..=2000),
            (Leg::connected(""), 2100..=4000),
        ] {
            let name = method.as_str();
            leg.session.request(method, sdp(), leg.now).unwrap();
            leg.gets(name, 11, "", THEIR_SDP);
            let [first, _] = leg.sends([name, &format!("491 {name}")]);
            leg.gets("ACK", 11, "", "");
            leg.hears(491, &first);
            let mut waited = 0;
            let second = loop {
                let mut sent = leg.transmitted().into_iter().map(|(_, message)| message);
                if let Some(second) = sent.find(|message| message.method() == method) {
                    break second;
                }
                leg.wait(10);
                waited += 10;
                assert!(waited <= *window.end());
            };
            assert!(window.contains(&waited), "{waited} ms");
            assert_eq!(
                (second.cseq(), second.body()),
                (first.cseq() + 1, first.body())
            );
            leg.hears(200, &second);
            leg.tells(["outcome 200"]);
        }
    }
}

#[test]
fn a_second_offer_before_our_answer_gets_500_and_ours_waits_its_turn() {
    let mut leg = Leg::answered();
    leg.gets("INVITE", 11, "", THEIR_SDP);
    let id = leg.delivers("INVITE");
    leg.gets("UPDATE", 12, "", THEIR_SDP);
    leg.gets("INVITE", 13, "", THEIR_SDP);
    leg.gets("ACK", 13, "", "");
    leg.session.request(Method::Invite, sdp(), leg.now).unwrap();
    for refusal in leg.sends(["500 UPDATE", "500 INVITE"]) {
        assert!(
            refusal
                .header("Retry-After")
                .unwrap()
                .parse::<u8>()
                .unwrap()
                <= 10
        );
    }
    leg.session.respond(id, 200, sdp(), leg.now).unwrap();
    leg.sends(["200 INVITE"]);
    leg.gets("ACK", 11, "", "");
    leg.sends(["INVITE"]);
}

#[test]
fn an_early_update_with_an_offer_is_taken_once_the_first_offer_has_its_answer() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.hears(180, &invite);
    leg.gets("UPDATE", 1, "", THEIR_SDP);
    leg.receive(&response(
        &invite,
        183,
        "theirs",
        "Require: 100rel\nRSeq: 1\n",
        THEIR_SDP,
    ));
    leg.sends(["491 UPDATE", "PRACK"]);
    leg.tells(["180 on Fork(0)", "183 on Fork(0)"]);
    leg.gets("UPDATE", 2, "", THEIR_SDP);
    assert_eq!(leg.accepts("UPDATE", sdp()).body(), OUR_SDP);
}

#[test]
fn our_reinvite_without_an_offer_is_acknowledged_with_the_answer() {
    let mut leg = Leg::connected("");
    leg.session
        .request(Method::Invite, nothing(), leg.now)
        .unwrap();
    let [reinvite] = leg.sends(["INVITE"]);
    let progress = response(&reinvite, 183, "", "", TARIFF);
    let ok = response(&reinvite, 200, "", "", THEIR_SDP);
    for message in [&progress, &progress, &ok, &ok] {
        leg.receive(message);
    }
    leg.tells(["body in 183 INVITE", "outcome 200 with offer"]);
    let fork = leg.session.established_fork().unwrap();
    leg.session.acknowledge(fork, sdp(), leg.now).unwrap();
    leg.receive(&ok);
    let [ack, _] = leg.sends(["ACK", "ACK"]);
    assert_eq!((ack.cseq(), ack.has_sdp()), (reinvite.cseq(), true));
}

#[test]
fn a_bye_ends_an_open_reinvite_and_what_was_waiting() {
    let mut leg = Leg::answered();
    leg.gets("INVITE", 11, "", THEIR_SDP);
    leg.session.request(Method::Update, sdp(), leg.now).unwrap();
    leg.gets("BYE", 12, "", "");
    let [_, Event::Request { id, .. }, _] = leg.tells(["INVITE", "BYE", "outcome 487"]) else {
        panic!()
    };
    leg.session.respond(id, 200, nothing(), leg.now).unwrap();
    leg.sends(["487 INVITE", "200 BYE"]);
    leg.gets("ACK", 11, "", "");
    leg.finishes();
}

#[test]
fn crossing_byes_both_succeed() {
    let mut leg = Leg::answered();
    leg.session.hang_up(nothing(), leg.now);
    leg.gets("INFO", 11, "", TARIFF);
    leg.gets("BYE", 12, "", "");
    let [bye, ..] = leg.sends(["BYE", "481 INFO", "200 BYE"]);
    leg.hears(200, &bye);
    leg.tells(["unused INFO", "hung up"]);
    leg.finishes();
}
