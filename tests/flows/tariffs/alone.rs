//! A peer that takes no multipart body gets SDP, each tariff and each advice in a message of its own.

use tariffgate_codec_xml::aoc::MEDIA_TYPE as AOC;
use tariffgate_sip::{self as sip, SDP};

use super::prelude::*;

fn lab(settings: &str) -> Lab {
    let settings = format!("multipart = false\n{settings}");
    Setup::new().peer(&settings).start()
}

/// The next message, whose whole body must be of this type.
#[track_caller]
fn alone(caller: &Dialog, what: impl std::fmt::Display, media_type: &str) -> sip::Message {
    let message = caller.expect(what);
    assert_eq!(message.header("Content-Type"), Some(media_type));
    message
}

#[track_caller]
fn told_alone(caller: &Dialog, what: impl std::fmt::Display) -> Vec<Message> {
    tariffs_in(&caller.confirm(alone(caller, what, SCI)))
}

#[test]
fn without_100rel_the_tariffs_follow_the_answer_in_info_and_in_order() {
    let lab = lab("");
    let (caller, circuit) = lab.calling_from_sip(offer());
    let [replaced, first] = ["9", "0.5"].map(|setup| crgt(full("0.01", setup, "0")));
    let second = crgt(flat("0.02")).by(2);
    circuit.charge_in(ringing(), &replaced);
    alone(&caller, 180, SDP);
    circuit.charge(&first);
    circuit.charge(&second);
    circuit.charge_in(Isup::anm(), &add_on("1"));
    let ok = alone(&caller, 200, SDP);
    caller.expect_nothing();
    caller.confirm(ok);
    for message in [first, second, add_on("1")] {
        assert_eq!(told_alone(&caller, "INFO"), [message]);
    }
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    let record = lab.bill("1.8"); // 0.5 + 10 x (0.01 + 0.02) + 1
    assert_eq!(fates(&record)[0], Outcome::Discarded);
    assert_eq!(fates(&record)[1..], [const { Outcome::Delivered }; 3]);
    assert_eq!(notes(&record).len(), 1);
}

#[test]
fn with_100rel_each_tariff_has_an_18x_of_its_own_ahead_of_the_200() {
    for header in ["Supported", "Require"] {
        let lab = lab("");
        let (caller, circuit) = lab.calling_from_sip(offer().header(header, "100rel"));
        let [first, second] = [1, 2].map(|operator| crgt(flat("0.01")).by(operator));
        circuit.charge_in(ringing(), &first);
        let ringing = alone(&caller, 180, SDP);
        if header == "Require" {
            caller.confirm(ringing);
        }
        assert_eq!(told_alone(&caller, 183), [first]);
        circuit.charge_in(Isup::anm(), &second);
        assert_eq!(told_alone(&caller, 183), [second]);
        caller.confirm(alone(&caller, 200, SDP));
        lab.advance(10.0);
        clear_to_sip(&circuit, &caller);
        let record = lab.bill("0.2");
        assert_eq!(fates(&record), [const { Outcome::Delivered }; 2]);
        assert_eq!(notes(&record), [""; 0]);
    }
}

/// RFC 3262 section 5.
#[test]
fn the_first_reliable_response_to_an_invite_without_an_offer_has_the_offer() {
    let lab = lab("");
    let (caller, circuit) = lab.calling_from_sip(bare().rel100());
    let tariff = crgt(flat("0.01"));
    circuit.charge_in(Isup::con(Default::default()), &tariff);
    caller.prack(&alone(&caller, 183, SDP), offer());
    assert_eq!(told_alone(&caller, 183), [tariff]);
    assert!(caller.confirm(caller.expect(200)).body().is_empty());
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.1");
}

#[test]
fn advice_follows_its_tariff_in_a_message_of_its_own() {
    for (invite, early) in [(offer().rel100(), "183"), (offer(), "INFO")] {
        let lab = lab("gets = 'both'");
        let (caller, circuit) = lab.calling_from_sip(invite);
        circuit.charge_in(Isup::con(Default::default()), &crgt(flat("0.01")));
        let answer = |now: bool| now.then(|| caller.confirm(alone(&caller, 200, SDP)));
        let tariff_and_advice = |place: &str, rate: &str| {
            assert_eq!(told_alone(&caller, place), [crgt(flat(rate))]);
            let advice = caller.confirm(alone(&caller, place, AOC));
            assert!(text(&advice).contains(&format!(">{rate}<")));
        };
        answer(early == "INFO");
        tariff_and_advice(early, "0.01");
        answer(early == "183");
        lab.advance(5.0);
        circuit.charge(&crgt(flat("0.03")));
        tariff_and_advice("INFO", "0.03");
        lab.advance(2.0);
        circuit.release(16);
        caller.confirm(alone(&caller, "BYE", AOC));
        lab.bill("0.11"); // 5 x 0.01 + 2 x 0.03
    }
}

#[test]
fn the_callers_accept_header_decides_unless_the_setting_forbids_multipart() {
    let tariffs = format!("{SDP}, {SCI};sv=\"1.0\"");
    for (accept, is_allowed) in [
        (SDP, false),
        ("", false),
        ("application/*, multipart/related", false),
        ("application/sdp, multipart/mixed;q=0.0", false),
        ("application/sdp, Multipart/Mixed;q=0.5", true),
        ("application/sdp, multipart/*", true),
        ("*/*", true),
        (&tariffs, true),
    ] {
        for setting in [true, false] {
            let lab = Setup::new().peer(&format!("multipart = {setting}")).start();
            let (caller, circuit) = lab.calling_from_sip(offer().header("Accept", accept));
            circuit.charge_in(Isup::con(Default::default()), &crgt(flat("0.01")));
            let parts = caller.confirm(caller.expect(200)).parts().unwrap();
            assert_eq!(parts.len() == 2, is_allowed && setting, "{accept}");
            if parts.len() == 1 {
                told_alone(&caller, "INFO");
            }
            clear_to_sip(&circuit, &caller);
            assert_eq!(fates(&lab.finish_one()), [Outcome::Delivered]);
        }
    }
}

#[test]
fn a_first_tariff_that_is_late_or_refused_still_counts_and_the_record_says_so() {
    for status in [200, 415] {
        let lab = lab("");
        let (caller, circuit) = lab.calling_from_sip(offer());
        circuit.charge_in(Isup::con(Default::default()), &crgt(flat("0.01")));
        let ok = alone(&caller, 200, SDP);
        lab.advance(1.0);
        caller.confirm(ok);
        caller.reply(&alone(&caller, "INFO", SCI), status, bare());
        lab.advance(9.0);
        clear_to_sip(&circuit, &caller);
        let record = lab.bill("0.1");
        if status == 200 {
            assert_noted(&record, "the tariff was passed on 1000 ms after");
        } else {
            let status = Some(status);
            assert_eq!(fates(&record), [Outcome::NotDelivered { status }]);
        }
    }
}

#[test]
fn a_release_just_after_the_answer_does_not_overtake_the_tariff() {
    let lab = lab("");
    let (caller, circuit) = lab.calling_from_sip(offer());
    let tariff = crgt(full("0", "0.5", "0"));
    circuit.charge_in(Isup::con(Default::default()), &tariff);
    circuit.release(16);
    caller.confirm(alone(&caller, 200, SDP));
    assert_eq!(told_alone(&caller, "INFO"), [tariff]);
    caller.accept("BYE");
    assert_eq!(fates(&lab.bill("0.5")), [Outcome::Delivered]);
}
