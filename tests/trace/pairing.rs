//! Which legs make a call.

use std::cell::Cell;
use std::io::Read;
use std::time::Instant;

use tariffgate_ss7::isup::{self, MessageType, RangeAndStatus, SubsequentNumber};
use tariffgate_trace::{Options, Trace};

use super::scene::*;
use super::{calls, check, each, only, says};

#[test]
fn numbers_may_be_rewritten() {
    for (dialled, called, calling) in [
        (CALLED, "9005550123", "305550100"),
        ("09005550123", CALLED, CALLING),
        ("00499005550123", "D1239005550123", "305550100"),
        ("112", "112", "305550100"),
        // Translated to another number altogether, or not dialled as one.
        (CALLED, "897654321", "305550100"),
        ("hotline", "897654321", CALLING),
    ] {
        let scene = Scene::default();
        let sip = scene
            .dialog("one")
            .with(|it| it.called = dialled.to_owned());
        sip.invite(0, None).answer(1020, None).bye(9000);
        scene
            .circuit(7)
            .seize(30, called, calling)
            .answer(1000)
            .release(9020, true);
        assert_eq!(
            each(&scene.call()["legs"], "called"),
            format!("{dialled} {called}")
        );
    }
}

#[test]
fn unrelated_legs_stay_apart() {
    let scene = Scene::default();
    scene
        .dialog("one")
        .invite(0, None)
        .answer(1020, xml(&tariff(1)))
        .bye(9000);
    scene
        .circuit(7)
        .seize(30, "897654321", "405550199")
        .answer(1500)
        .release(9500, true);
    // The same numbers, but only after the SIP call has ended.
    scene
        .circuit(8)
        .seize(10_000, CALLED, CALLING)
        .answer(11_000)
        .release(19_000, true);
    let calls = scene.calls();
    assert_eq!(calls.len(), 3);
    check(&calls[0], "", "0.08");
    says(&calls[0]["notes"], "no ISUP leg");
}

#[test]
fn overlap_dialling() {
    let scene = Scene::default();
    let more = SubsequentNumber {
        digits: "0123".parse().unwrap(),
        end_of_pulsing: true,
    };
    let sam = isup::Message::new(MessageType::SAM).with(&more);
    let isup = scene.circuit(7);
    isup.seize(0, "900555", CALLING)
        .send(7000, true, sam)
        .answer(8005)
        .release(20_000, true);
    scene
        .dialog("one")
        .invite(7005, None)
        .answer(8000, None)
        .bye(20_005);
    assert_eq!(
        each(&scene.call()["legs"], "called"),
        "9005550123 +499005550123"
    );
}

/// Calls from one caller to one number, closer together than the gateway's delay.
#[test]
fn concurrent_calls_to_one_number_find_their_own_legs() {
    for (seed, spread) in [(1, 0), (2, 3000), (3, 60_000)] {
        let (scene, mut random) = (Scene::default(), fastrand::Rng::with_seed(seed));
        for cic in 1..=200 {
            let (start, price) = (i64::from(cic) * 3, tariff(cic.into()));
            let (answer, end) = (
                start + 1000 + random.i64(0..=spread) / 20,
                start + 5000 + random.i64(0..=spread),
            );
            let mut delay = || random.i64(5..15);
            let (sip, isup) = (scene.dialog(&cic.to_string()), scene.circuit(cic));
            sip.invite(start, None)
                .answer(answer + delay(), xml(&price))
                .bye(end);
            isup.seize(start + delay(), CALLED, CALLING)
                .charge(start + 200, &price, true);
            isup.answer(answer).release(end + delay(), true);
        }
        let calls = scene.calls();
        assert_eq!(calls.len(), 200);
        for call in calls {
            let [sip, isup] = [&call["legs"][0], &call["legs"][1]];
            assert_eq!(sip["call_id"], isup["circuit"].to_string(), "seed {seed}");
            assert_eq!(each(&call["findings"], "kind"), "");
        }
    }
}

/// As a load generator makes them: nothing but their times tells these calls apart.
#[test]
fn identical_calls_stay_separate_calls() {
    for (seed, jitter) in [(1, 1), (2, 12), (3, 80)] {
        let (scene, mut random) = (Scene::default(), fastrand::Rng::with_seed(seed));
        for cic in 1..=150 {
            let (start, mut delay) = (i64::from(cic) * 2, || random.i64(1..=jitter));
            let (sip, isup) = (scene.dialog(&cic.to_string()), scene.circuit(cic));
            let seized = start + delay();
            let answered = seized + 30 + delay();
            sip.invite(start, None)
                .answer(answered, xml(&tariff(1)))
                .bye(answered + 100);
            isup.seize(seized, CALLED, CALLING)
                .charge(seized + 20, &tariff(1), true);
            isup.answer(seized + 30)
                .release(answered + 100 + delay(), true);
        }
        let calls = scene.calls();
        assert_eq!(calls.len(), 150, "seed {seed}");
        for call in calls {
            check(&call, "", "0.01 0.01");
            assert_eq!(each(&call["legs"], "protocol"), "sip isup", "seed {seed}");
        }
    }
}

#[test]
fn calls_both_ways_to_one_number_are_not_chained() {
    let scene = Scene::default();
    for at in 0..40 {
        let (start, cic) = (i64::from(at) * 7, at + 1);
        let (sip, mut isup) = (scene.dialog(&cic.to_string()), scene.circuit(cic));
        let (first, second) = if at % 2 == 0 { (0, 2) } else { (2, 0) };
        let sip = sip.with(|it| it.hosts.rotate_left(usize::from(at % 2)));
        isup.points.rotate_left(usize::from(at % 2));
        sip.invite(start + first, None)
            .answer(start + 100 + second, None)
            .bye(start + 900 + first);
        isup.seize(start + second, CALLED, CALLING)
            .answer(start + 100 + first);
        isup.release(start + 900 + second, true);
    }
    let calls = scene.calls();
    assert_eq!(calls.len(), 40);
    for call in calls {
        let names = each(&call["legs"], "call_id") + " " + &each(&call["legs"], "circuit");
        let names: Vec<_> = names.split(' ').filter(|name| *name != "null").collect();
        assert_eq!(names[0], names[1]);
    }
}

#[test]
fn a_call_that_the_gateway_turns_away_takes_no_other_calls_leg() {
    let scene = Scene::default();
    scene
        .dialog("turned-away")
        .invite(4, None)
        .respond(6, 503, None);
    scene.outgoing(None);
    let calls = scene.calls();
    assert_eq!(each(&calls[0]["legs"], "protocol"), "sip");
    assert_eq!(each(&calls[1]["legs"], "protocol"), "sip isup");
}

#[test]
fn a_circuit_is_used_again_at_once_even_if_its_release_is_missing() {
    let scene = Scene::default();
    for at in 0..3 {
        let (start, price) = (i64::from(at) * 2000, tariff(at + 1));
        let (sip, isup) = (scene.dialog(&at.to_string()), scene.circuit(7));
        sip.invite(start, None)
            .answer(start + 105, xml(&price))
            .bye(start + 1990);
        isup.seize(start + 1, CALLED, CALLING)
            .charge(start + 50, &price, true)
            .answer(start + 100);
        if at != 1 {
            isup.release(start + 1991, true);
        }
    }
    let calls = scene.calls();
    assert_eq!(calls.len(), 3);
    for (call, totals) in calls.iter().zip(["0.02 0.02", "0.04 0.04", "0.06 0.06"]) {
        check(call, "", totals);
    }
    assert_eq!(each(&calls.into(), "complete"), "true false true");
}

#[test]
fn a_repeat_attempt_belongs_to_the_same_call() {
    let scene = Scene::default();
    scene
        .dialog("one")
        .invite(0, None)
        .answer(1005, xml(&tariff(1)))
        .bye(60_500);
    scene
        .circuit(3)
        .seize(5, CALLED, CALLING)
        .release(50, false);
    let isup = scene.circuit(7);
    isup.seize(55, CALLED, CALLING)
        .charge(200, &tariff(1), true)
        .answer(1000)
        .release(60_505, true);
    let call = scene.call();
    check(&call, "", "0.6 0.6");
    says(&call["notes"], "an earlier attempt, with circuit 3");
}

#[test]
fn a_dual_seizure_gives_two_calls() {
    // Point code 2 controls the even circuits.
    let scene = Scene::default();
    let mut theirs = scene.circuit(8);
    theirs.points.reverse();
    scene
        .dialog("out")
        .invite(0, None)
        .answer(1005, None)
        .bye(5000);
    scene.circuit(8).seize(5, CALLED, CALLING);
    theirs
        .seize(8, "897654321", "405550199")
        .answer(2005)
        .release(9000, true);
    scene
        .circuit(7)
        .seize(9, CALLED, CALLING)
        .answer(1000)
        .release(5005, true);
    let sip = scene
        .dialog("in")
        .with(|it| (it.called, it.calling) = ("897654321".into(), "405550199".into()));
    sip.invite(12, None).answer(2000, None).bye(9005);
    let calls = scene.calls();
    let circuits: Vec<_> = calls
        .iter()
        .map(|call| each(&call["legs"], "circuit"))
        .collect();
    assert_eq!(circuits, ["null 7", "8 null"]);
}

#[test]
fn a_challenge_does_not_end_the_call() {
    let scene = Scene::default();
    let sip = scene.dialog("one");
    sip.with(|it| it.fork = "proxy")
        .invite(0, None)
        .respond(5, 407, None);
    sip.send(300, true, "2 INVITE", None, None);
    sip.send(9005, true, "2 INVITE", Some(200), xml(&tariff(1)))
        .bye(18_500);
    let isup = scene.circuit(7);
    isup.seize(305, CALLED, CALLING)
        .charge(400, &tariff(1), true)
        .answer(9000)
        .release(18_505, true);
    check(&scene.call(), "", "0.1 0.1");
}

#[test]
fn a_group_reset_ends_the_call() {
    let scene = Scene::default();
    scene
        .circuit(7)
        .seize(0, CALLED, CALLING)
        .charge(200, &tariff(1), true)
        .answer(1000);
    let reset = isup::Message::new(MessageType::GRS).with(&RangeAndStatus::new(30));
    scene
        .circuit(1)
        .send(10_500, false, reset.clone())
        .send(99_000, false, reset);
    check(&scene.call(), "", "0.1");
}

#[test]
fn two_gateways_in_a_row_are_one_call() {
    let scene = Scene::default();
    scene
        .outgoing(Some(&tariff(2)))
        .1
        .charge(998, &tariff(1), true);
    let far = scene
        .dialog("far")
        .with(|it| it.hosts = ["192.0.2.3:5060", "192.0.2.4:5060"]);
    far.invite(10, None)
        .answer(995, xml(&tariff(1)))
        .bye(60_510);
    check(&scene.call(), "tariff-differs", "1.2 0.6 0.6");
}

#[test]
fn the_two_sides_may_have_clocks_that_differ() {
    for skew in [-400, 400] {
        let scene = Scene::default();
        scene
            .dialog("one")
            .invite(0, None)
            .answer(1005, xml(&tariff(1)))
            .bye(60_500);
        let isup = scene.circuit(7);
        isup.seize(5 + skew, CALLED, CALLING)
            .charge(900 + skew, &tariff(1), true);
        isup.answer(1000 + skew).release(60_505 + skew, true);
        let call = scene.call();
        check(&call, "", "0.6 0.6");
        assert_eq!(each(&call["legs"], "protocol"), "sip isup");
    }
}

#[test]
fn a_faithful_call_is_clean_wherever_the_capture_begins_or_ends() {
    for is_outgoing in [true, false] {
        let scene = Scene::default();
        let (sip, isup, lag) = if is_outgoing {
            let (sip, isup) = scene.outgoing(Some(&tariff(1)));
            (sip, isup, 5)
        } else {
            let (isup, sip) = scene.incoming(Some(&tariff(1)));
            (sip, isup, -5)
        };
        isup.charge(if is_outgoing { 200 } else { 1002 }, &tariff(1), true);
        isup.charge(30_000, &add_on(50), true);
        sip.info(30_000 + lag, xml(&add_on(50)), 200);
        for cut in [
            3, 50, 150, 201, 500, 1001, 1003, 1006, 9000, 29_996, 30_001, 30_003, 40_000, 60_502,
        ] {
            for capture in [scene.between(0, cut), scene.between(cut, 99_000)] {
                let calls = calls(&capture);
                assert_eq!(calls.len(), 1, "cut at {cut}: {calls:#?}");
                assert_eq!(each(&calls[0]["findings"], "text"), "", "cut at {cut}");
            }
        }
        let late = only(calls(&scene.between(9000, 99_000)));
        check(&late, "", "0.5 0.5");
        assert_eq!(late["complete"], false);
        says(&late["notes"], "the beginning is not in the capture");
        says(
            &only(calls(&scene.between(0, 40_000)))["notes"],
            "the release is not in the capture",
        );
    }
}

#[test]
fn a_call_comes_out_before_the_rest_is_read() {
    struct Counting<'a>(&'a [u8], &'a Cell<usize>);
    impl Read for Counting<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            let length = buffer.len().min(100);
            self.1.set(self.0.len());
            self.0.read(&mut buffer[..length])
        }
    }
    let scene = Scene::default();
    for at in 0..100 {
        scene
            .circuit(7)
            .seize(at * 1000, CALLED, CALLING)
            .release(at * 1000 + 500, true);
    }
    let (capture, left) = (scene.capture(), Cell::new(0));
    let mut trace = Trace::new(
        Counting(&capture, &left),
        Options::default(),
        Instant::now(),
    )
    .unwrap();
    assert_eq!(trace.next().unwrap().number, 1);
    assert!(left.get() > capture.len() * 9 / 10);
    assert_eq!(trace.count(), 99);
}
