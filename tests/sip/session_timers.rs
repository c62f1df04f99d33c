//! Session timers (RFC 4028).

use tariffgate_sip::{Method, Profile};

use super::leg::{Leg, OUR_SDP, TARIFF, THEIR_SDP, invite, nothing, response, sdp};

const WE_REFRESH: &str = "Allow: UPDATE\nSession-Expires: 100;refresher=uac\n";

#[test]
fn the_callee_chooses_the_interval_and_the_refresher() {
    for (wanted, headers, expected, required) in [
        (Some(1800), "", Some("1800;refresher=uas"), false),
        (None, "k: timer\n", None, false),
        (
            None,
            "k: timer\nx: 7200\n",
            Some("7200;refresher=uac"),
            true,
        ),
        (None, "x: 120\n", Some("120;refresher=uas"), false),
        (
            Some(1800),
            "k: timer\nx: 90;refresher=uas\n",
            Some("90;refresher=uas"),
            true,
        ),
        (
            Some(1800),
            "k: timer\nx: 7200\n",
            Some("1800;refresher=uac"),
            true,
        ),
        (
            Some(1800),
            "k: timer\nx: 7200\nMin-SE: 3600\n",
            Some("3600;refresher=uac"),
            true,
        ),
    ] {
        let profile = Profile {
            session_expires: wanted,
            ..Profile::default()
        };
        let mut leg = Leg::try_callee(&invite(headers, THEIR_SDP), profile).unwrap();
        leg.session.answer(sdp(), leg.now).unwrap();
        let [ok] = leg.sends(["200 INVITE"]);
        assert_eq!(ok.header("Session-Expires"), expected, "{headers}");
        assert_eq!(ok.lists("Require", "timer"), required, "{headers}");
    }
}

#[test]
fn the_call_lasts_while_the_peer_refreshes_and_ends_when_it_stops() {
    let refresh = "Supported: timer\nSession-Expires: 120;refresher=uac\n";
    let (mut leg, _) = Leg::answered_with(refresh);
    leg.wait(60_000);
    leg.gets("UPDATE", 11, refresh, "");
    let ok = leg.accepts("UPDATE", nothing());
    assert_eq!(ok.header("Session-Expires"), Some("120;refresher=uac"));
    leg.gets("UPDATE", 12, "Supported: timer\nSession-Expires: 30\n", "");
    assert_eq!(leg.sends(["422 UPDATE"])[0].header("Min-SE"), Some("90"));
    leg.wait(87_999);
    leg.sends([]);
    leg.wait(1);
    leg.sends(["BYE"]);
    leg.tells(["ended Expired"]);
}

#[test]
fn we_refresh_by_update_at_half_time() {
    let mut leg = Leg::connected(WE_REFRESH);
    for _ in 0..3 {
        leg.wait(49_999);
        leg.sends([]);
        leg.wait(1);
        let [update] = leg.sends(["UPDATE"]);
        assert_eq!(update.header("Session-Expires"), Some("100;refresher=uac"));
        assert!(update.body().is_empty() && update.supports("timer"));
        leg.receive(&response(&update, 200, "", WE_REFRESH, ""));
    }
    leg.tells([]);
}

#[test]
fn without_update_we_refresh_with_the_last_description_that_was_accepted() {
    let mut leg = Leg::connected("Session-Expires: 100;refresher=uac\n");
    let hold = tariffgate_sip::Part::sdp("v=0\r\na=sendonly\r\n");
    leg.session
        .request(Method::Update, hold.into(), leg.now)
        .unwrap();
    let [update] = leg.sends(["UPDATE"]);
    leg.hears(488, &update);
    leg.wait(50_000);
    let [reinvite] = leg.sends(["INVITE"]);
    assert_eq!(reinvite.body(), OUR_SDP);
    leg.receive(&response(&reinvite, 200, "", "", TARIFF));
    leg.sends(["ACK"]);
    leg.tells(["outcome 488", "body in 200 INVITE"]);
}

#[test]
fn a_refused_refresh_is_tried_another_way_and_again_later() {
    let mut leg = Leg::connected(WE_REFRESH);
    leg.wait(50_000);
    let [update] = leg.sends(["UPDATE"]);
    leg.hears(501, &update);
    let [reinvite] = leg.sends(["INVITE"]);
    leg.hears(503, &reinvite);
    leg.wait(25_000);
    leg.sends(["ACK", "UPDATE"]);
    leg.tells([]);
}

#[test]
fn a_refresh_without_a_response_ends_the_call() {
    let mut leg = Leg::connected(WE_REFRESH);
    leg.repeats("UPDATE", 81_900);
    leg.wait(100);
    leg.sends(["BYE"]);
    leg.tells(["ended Expired"]);
}

#[test]
fn a_422_makes_the_invite_ask_again_but_not_for_ever() {
    let (mut leg, first) = Leg::caller(sdp());
    leg.receive(&response(&first, 422, "a", "Min-SE: 3600\n", ""));
    let [_, second] = leg.sends(["ACK", "INVITE"]);
    assert_eq!((second.cseq(), second.from_tag()), (2, first.from_tag()));
    assert_eq!((second.to_tag(), second.body()), (None, first.body()));
    assert_eq!(second.header("Session-Expires"), Some("3600"));
    assert_eq!(second.header("Min-SE"), Some("3600"));
    leg.tells([]);
    leg.receive(&response(&second, 422, "a", "Min-SE: 3600\n", ""));
    leg.sends(["ACK"]);
    leg.tells(["failed 422"]);
    leg.finishes();
}

#[test]
fn a_peer_without_timers_keeps_its_call_even_if_it_refuses_our_refreshes() {
    let mut leg = Leg::connected("");
    for _ in 0..4 {
        leg.wait(900_000);
        let [reinvite] = leg.sends(["INVITE"]);
        leg.hears(488, &reinvite);
        leg.sends(["ACK"]);
    }
    leg.tells([]);
}

#[test]
fn early_updates_that_end_after_the_answer_leave_the_timer_alone() {
    let (mut leg, invite) = Leg::caller(sdp());
    leg.hears(180, &invite);
    leg.tells(["180 on Fork(0)"]);
    leg.session
        .request(Method::Update, nothing(), leg.now)
        .unwrap();
    let [ours] = leg.sends(["UPDATE"]);
    leg.gets("UPDATE", 1, "", "");
    let theirs = leg.delivers("UPDATE");
    leg.receive(&response(&invite, 200, "theirs", WE_REFRESH, THEIR_SDP));
    leg.hears(200, &ours);
    leg.session
        .respond(theirs, 200, nothing(), leg.now)
        .unwrap();
    leg.wait(50_000);
    leg.sends(["ACK", "200 UPDATE", "UPDATE"]);
}
