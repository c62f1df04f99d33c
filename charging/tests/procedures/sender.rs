//! The sending end under Tcrga.

use serde_json::json;
use tariffgate_charging::{NotQueued, Outcome, Sender, SenderOptions, Stray, Tcrga};
use tariffgate_codec_asn1::{Acknowledgement, Message};

use crate::messages::*;

/// A sender with requests 0 to `count - 1` of one instance, of which the first went out at 10:00.
fn sending(count: u8, options: serde_json::Value) -> Sender<u8> {
    let mut sender = Sender::new(serde_json::from_value(options).unwrap());
    for token in 0..count {
        sender.push(add_on("1").to(reference(3, 3)), token).unwrap();
    }
    assert_eq!(sender.poll_transmit(at("10:00:00")), Some(add_on("1")));
    sender
}

fn crga(accepted: bool, b: u32) -> Acknowledgement {
    Acknowledgement::new(accepted, reference(9, b), reference(1, 1))
}

fn ended(sender: &mut Sender<u8>) -> Option<(u8, Outcome, bool)> {
    sender
        .poll_event()
        .map(|event| (event.token, event.outcome, event.ambiguous))
}

#[test]
fn tcrga_is_6_to_15_seconds() {
    let valid =
        ["5.999s", "6s", "15 seconds", "15.001s", "10"].map(|text| text.parse::<Tcrga>().is_ok());
    assert_eq!(valid, [false, true, true, false, false]);
    assert_eq!(
        sending(1, json!({"tcrga": "6s"})).poll_timeout(),
        Some(at("10:00:06"))
    );
}

#[test]
fn one_request_is_outstanding_at_a_time() {
    let mut sender = sending(2, json!({}));
    assert_eq!(
        (sender.poll_transmit(at("10:00:01")), sender.unsent()),
        (None, 1)
    );
    sender
        .handle_acknowledgement(&crga(true, 5), at("10:00:02"))
        .unwrap();
    assert_eq!(
        (ended(&mut sender), sender.poll_timeout()),
        (Some((0, Outcome::Accepted, false)), None)
    );
    assert!(sender.poll_transmit(at("10:00:03")).is_some());
    assert_eq!(
        (sender.outstanding(), sender.poll_timeout()),
        (Some(&1), Some(at("10:00:13")))
    );
}

#[test]
fn b_comes_from_the_first_accepted_acknowledgement_of_its_instance() {
    let (mut sender, now) = (sending(3, json!({})), at("10:00:01"));
    sender.push(add_on("1").by(2), 3).unwrap();
    for (answer, next) in [
        (crga(false, 4), add_on("1")),
        (crga(true, 5), add_on("1").to(reference(9, 5))),
        (crga(true, 5), add_on("1").by(2)),
    ] {
        sender.handle_acknowledgement(&answer, now).unwrap();
        assert_eq!(sender.poll_transmit(now), Some(next));
    }
}

#[test]
fn failure_releases_the_call_if_the_provider_says_so() {
    for (option, release) in [("continue", false), ("release", true)] {
        let mut sender = sending(3, json!({"on_failure": option}));
        for accepted in [true, false] {
            sender
                .handle_acknowledgement(&crga(accepted, 5), at("10:00:00"))
                .unwrap();
            sender.poll_transmit(at("10:00:00")).unwrap();
        }
        sender.handle_timeout(at("10:00:09.999"));
        assert!(!sender.is_idle());
        sender.handle_timeout(at("10:00:10"));
        let events: Vec<_> = std::iter::from_fn(|| sender.poll_event())
            .map(|e| (e.outcome, e.release))
            .collect();
        assert_eq!(
            events,
            [
                (Outcome::Accepted, false),
                (Outcome::NotAccepted, release),
                (Outcome::Expired, release)
            ]
        );
    }
}

#[test]
fn acknowledgements_that_do_not_match_are_ignored() {
    let (mut sender, now) = (sending(2, json!({})), at("10:00:01"));
    let foreign = Acknowledgement::new(true, reference(9, 5), reference(1, 2));
    assert_eq!(
        sender.handle_acknowledgement(&foreign, now),
        Err(Stray::Unexpected)
    );
    sender.handle_acknowledgement(&crga(true, 5), now).unwrap();
    // A duplicate is not credited to a request that has not gone out.
    assert_eq!(
        sender.handle_acknowledgement(&crga(true, 5), now),
        Err(Stray::Unexpected)
    );
    sender.poll_transmit(now).unwrap();
    assert_eq!(
        sender.handle_acknowledgement(&crga(true, 6), now),
        Err(Stray::WrongPair)
    );
    assert_eq!(sender.outstanding(), Some(&1));
}

/// Request 0 has expired, and request 1 has gone out at `time`.
fn after_expiry(time: &str) -> Sender<u8> {
    let mut sender = sending(3, json!({}));
    sender.handle_timeout(at("10:00:10"));
    assert_eq!(ended(&mut sender), Some((0, Outcome::Expired, false)));
    sender.poll_transmit(at(time)).unwrap();
    sender
}

#[test]
fn a_late_acknowledgement_is_not_credited_to_the_next_request() {
    let mut sender = after_expiry("10:00:10");
    assert_eq!(
        sender.handle_acknowledgement(&crga(true, 5), at("10:00:11")),
        Err(Stray::Late)
    );
    assert_eq!(ended(&mut sender), None);
    sender
        .handle_acknowledgement(&crga(false, 5), at("10:00:12"))
        .unwrap();
    assert_eq!(ended(&mut sender), Some((1, Outcome::NotAccepted, false)));
}

#[test]
fn one_lost_acknowledgement_does_not_fail_the_later_requests() {
    let mut sender = after_expiry("10:00:10");
    assert_eq!(
        sender.handle_acknowledgement(&crga(true, 5), at("10:00:11")),
        Err(Stray::Late)
    );
    sender.handle_timeout(at("10:00:20"));
    assert_eq!(ended(&mut sender), Some((1, Outcome::Accepted, true)));
    assert_eq!(
        sender.poll_transmit(at("10:00:20")),
        Some(add_on("1").to(reference(9, 5)))
    );
    sender
        .handle_acknowledgement(&crga(true, 5), at("10:00:21"))
        .unwrap();
    assert_eq!(ended(&mut sender), Some((2, Outcome::Accepted, false)));
}

/// As [`after_expiry`], with request 1 given an "accepted" that was held, and request 2 sent.
fn after_hold() -> Sender<u8> {
    let mut sender = after_expiry("10:00:10");
    let held = sender.handle_acknowledgement(&crga(true, 5), at("10:00:10.1"));
    assert_eq!(
        (held, sender.poll_timeout()),
        (Err(Stray::Late), Some(at("10:00:11.1")))
    );
    sender.handle_timeout(at("10:00:11.1"));
    assert_eq!(ended(&mut sender), Some((1, Outcome::Accepted, true)));
    sender.poll_transmit(at("10:00:11.1")).unwrap();
    sender
}

#[test]
fn requests_wait_for_one_short_hold_and_are_ambiguous_for_one_tcrga() {
    let mut sender = after_hold();
    for (token, time, ambiguous) in [
        (2, "10:00:11.2", true),
        (3, "10:00:20", true),
        (4, "10:00:20.1", false),
    ] {
        sender
            .handle_acknowledgement(&crga(true, 5), at(time))
            .unwrap();
        assert_eq!(
            ended(&mut sender),
            Some((token, Outcome::Accepted, ambiguous))
        );
        sender.push(add_on("1"), token + 1).unwrap();
        sender.poll_transmit(at(time)).unwrap();
    }
}

#[test]
fn an_acknowledgement_that_outlasts_the_hold_is_not_miscredited_in_silence() {
    let mut sender = after_hold();
    sender
        .handle_acknowledgement(&crga(false, 5), at("10:00:14"))
        .unwrap();
    assert_eq!(ended(&mut sender), Some((2, Outcome::NotAccepted, true)));
    let surplus = sender.handle_acknowledgement(&crga(true, 5), at("10:00:15"));
    assert_eq!(surplus, Err(Stray::Late));
}

#[test]
fn the_hold_lasts_for_tcrga_while_no_request_waits() {
    for (late, real, outcome) in [
        (true, false, Outcome::NotAccepted),
        (false, true, Outcome::Accepted),
    ] {
        let mut sender = sending(2, json!({}));
        sender.handle_timeout(at("10:00:10"));
        sender.poll_event().unwrap();
        sender.poll_transmit(at("10:00:10")).unwrap();
        sender
            .handle_acknowledgement(&crga(late, 5), at("10:00:11"))
            .unwrap_err();
        sender.handle_timeout(at("10:00:19"));
        sender
            .handle_acknowledgement(&crga(real, 5), at("10:00:19"))
            .unwrap();
        assert_eq!(ended(&mut sender), Some((1, outcome, false)));
    }
}

#[test]
fn several_lost_acknowledgements_cost_one_hold() {
    let mut sender = after_expiry("10:00:10");
    sender.handle_timeout(at("10:00:20"));
    sender.push(add_on("1"), 3).unwrap();
    sender.poll_transmit(at("10:00:20")).unwrap();
    sender
        .handle_acknowledgement(&crga(true, 5), at("10:00:20"))
        .unwrap_err();
    sender.handle_timeout(at("10:00:21"));
    sender.poll_transmit(at("10:00:21")).unwrap();
    assert_eq!(
        sender.handle_acknowledgement(&crga(true, 5), at("10:00:21")),
        Ok(())
    );
    assert!(sender.is_idle());
}

#[test]
fn an_expiry_long_ago_casts_no_doubt() {
    let mut sender = after_expiry("10:00:21");
    sender
        .handle_acknowledgement(&crga(true, 5), at("10:00:22"))
        .unwrap();
    assert_eq!(ended(&mut sender), Some((1, Outcome::Accepted, false)));
}

#[test]
fn the_queue_is_bounded_and_is_drained_at_release() {
    let mut sender = sending(3, json!({"queue": 2}));
    assert_eq!(sender.push(add_on("1"), 3), Err(NotQueued::Full));
    let left: Vec<_> = sender
        .drain()
        .into_iter()
        .map(|left| (left.token, left.unsent.is_some()))
        .collect();
    assert_eq!(left, [(0, false), (1, true), (2, true)]);
    assert!(sender.is_idle() && sender.poll_timeout().is_none());
}

#[test]
fn instances_are_bounded_and_acknowledgements_are_not_queued() {
    let mut sender = Sender::new(SenderOptions::default());
    for id in 0..32 {
        sender
            .push(add_on("1").sent_by(reference(1, id)), ())
            .unwrap();
        sender.drain();
    }
    assert_eq!(
        sender.check(&add_on("1").sent_by(reference(1, 32))),
        Err(NotQueued::TooManyInstances)
    );
    assert_eq!(
        sender.check(&Message::Acknowledgement(crga(true, 5))),
        Err(NotQueued::NotARequest)
    );
}
