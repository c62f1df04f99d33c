//! The generation point: identifiers, each refusal, and the provider options.

use serde_json::json;
use tariffgate_charging::{GenerationPoint, Meter, Receiver, Refusal, ReleaseReason};
use tariffgate_codec_asn1::{
    Acknowledgement, AddOnCharge, Criticality, Currency, Extension, ExtensionCode, ExtensionValue,
    Message, PulseUnits, salvage,
};

use crate::messages::*;

/// Hands the message over at 10:00, with `fresh` as the next reference ID.
fn offer(point: &mut GenerationPoint, message: &Message, fresh: u32) -> Acknowledgement {
    point
        .handle_message(message, at("10:00:00"), || fresh)
        .unwrap()
        .acknowledgement
}

fn ringing(messages: &[Message]) -> GenerationPoint {
    let mut point = generation_point(json!({}));
    for (fresh, message) in (500..).zip(messages) {
        assert!(offer(&mut point, message, fresh).accepted);
    }
    point
}

fn talking(messages: &[Message]) -> GenerationPoint {
    let mut point = ringing(messages);
    point.answer(at("10:00:00"));
    point
}

/// The message is answered with "not accepted", for this reason, and leaves the price alone.
#[track_caller]
fn assert_refused(point: &mut GenerationPoint, message: Message, code: &str) {
    let outlook = |meter: &Meter| {
        (
            meter.items(at("11:00:00")),
            meter.unit(),
            meter.operators().count(),
        )
    };
    let before = outlook(point.meter());
    let response = point
        .handle_message(&message, at("10:00:00"), || 900)
        .unwrap();
    let refusal = response.refusal.unwrap();
    assert_eq!(refusal.code(), code);
    assert!(
        refusal.to_string().contains("(ES 201 296 clause"),
        "{refusal}"
    );
    assert!(!response.acknowledgement.accepted);
    assert_eq!(&response.acknowledgement.destination, message.origination());
    assert_eq!(outlook(point.meter()), before);
}

#[test]
fn each_instance_keeps_its_identification_b() {
    let mut point = talking(&[]);
    let expected = Acknowledgement::new(true, reference(9, 500), reference(1, 1));
    assert_eq!(offer(&mut point, &crgt(flat("1")), 500), expected);
    assert_eq!(
        offer(&mut point, &add_on("1").to(reference(9, 500)), 501),
        expected
    );
    assert_eq!(offer(&mut point, &add_on("1"), 501), expected);
    let second = add_on("1").sent_by(reference(1, 2));
    assert_eq!(
        offer(&mut point, &second, 501).origination,
        reference(9, 501)
    );
}

#[test]
fn start_and_stop_are_acknowledged() {
    let mut point = talking(&[crgt(flat("1")).delayed()]);
    let expected = Acknowledgement::new(true, reference(9, 501), reference(1, 99));
    assert_eq!(offer(&mut point, &start(&[1]), 501), expected);
    assert_eq!(offer(&mut point, &stop(false, &[1]), 502), expected);
}

#[test]
fn refuses_a_malformed_request_whose_origination_can_be_read() {
    let mut octets = switching(flat("1"), flat("2"), "10:00").encode();
    let time = octets
        .windows(3)
        .position(|field| field == [0x81, 1, 40])
        .unwrap();
    octets[time + 2] = 97;
    let (cause, origination) = (
        Message::decode(&octets).unwrap_err(),
        salvage(&octets).unwrap().origination.unwrap(),
    );
    let response = ringing(&[]).handle_malformed(&origination, cause, || 500);
    assert_eq!(
        response.acknowledgement,
        Acknowledgement::new(false, reference(9, 500), reference(1, 1))
    );
    assert!(
        response
            .refusal
            .unwrap()
            .to_string()
            .contains("tariffSwitchoverTime")
    );
}

#[test]
fn refuses_a_first_message_without_a_current_tariff() {
    assert_refused(
        &mut ringing(&[]),
        next_only(flat("1"), "12:00"),
        "no-current-tariff",
    );
    assert_refused(
        &mut talking(&[crgt(flat("1"))]),
        next_only(flat("1"), "12:00").by(2),
        "no-current-tariff",
    );
}

#[test]
fn refuses_a_change_of_format() {
    let pulse_add_on = aocrg(AddOnCharge::Pulse(PulseUnits(1)));
    let mut point = talking(&[crgt(flat("1"))]);
    assert_refused(
        &mut point,
        crgt(cyclic(&[pulses(1, 0, 0)])).by(2),
        "format-changed",
    );
    assert_refused(&mut point, pulse_add_on.clone(), "format-changed");

    let mut point = talking(&[]);
    assert!(offer(&mut point, &pulse_add_on, 500).accepted);
    assert_refused(&mut point, crgt(flat("1")), "format-changed");
    // Pulses are pulses, whatever the currency field says.
    assert!(offer(&mut point, &pulse_add_on.currency(Currency::USD), 500).accepted);
}

#[test]
fn refuses_a_change_of_currency() {
    let mut point = talking(&[crgt(flat("1"))]);
    assert_refused(
        &mut point,
        crgt(flat("1")).by(2).currency(Currency::USD),
        "currency-changed",
    );
    assert_refused(
        &mut point,
        add_on("1").currency(Currency::NO_INDICATION),
        "currency-changed",
    );
}

#[test]
fn refuses_an_unnamed_currency_unless_it_is_agreed() {
    let message = crgt(flat("1")).currency(Currency::new(28));
    assert_refused(&mut ringing(&[]), message.clone(), "unrecognised-currency");
    let agreed = json!({"agreements": [{"network_id": "0.2.262.1", "currencies": "28"}]});
    assert!(offer(&mut generation_point(agreed), &message, 500).accepted);
}

#[test]
fn refuses_a_critical_extension() {
    let extended = |criticality| {
        let Message::Tariff(mut crgt) = crgt(flat("1")) else {
            unreachable!()
        };
        let value = ExtensionValue::new(&[5, 0]).unwrap();
        crgt.extension = Some(Box::new(Extension {
            code: ExtensionCode::Local(1),
            criticality,
            value,
        }));
        Message::Tariff(crgt)
    };
    let mut point = ringing(&[extended(Criticality::Ignore)]);
    assert_refused(
        &mut point,
        extended(Criticality::Abort),
        "critical-extension",
    );
}

#[test]
fn refuses_a_seventh_operator() {
    let six: Vec<_> = (1..=6)
        .map(|operator| crgt(flat("1")).by(operator))
        .collect();
    let mut point = talking(&six);
    assert_refused(&mut point, crgt(flat("1")).by(7), "too-many-operators");
    assert_refused(&mut point, add_on("1").by(7), "too-many-operators");
    assert!(offer(&mut point, &add_on("1").by(6), 600).accepted);
}

#[test]
fn refuses_an_add_on_before_the_start_of_charging() {
    assert_refused(
        &mut ringing(&[crgt(flat("1"))]),
        add_on("1"),
        "add-on-before-start",
    );
    assert_refused(
        &mut talking(&[crgt(flat("1")).delayed()]),
        add_on("1"),
        "add-on-before-start",
    );
    assert_refused(
        &mut talking(&[crgt(flat("1")), stop(false, &[])]),
        add_on("1"),
        "add-on-before-start",
    );
}

#[test]
fn refuses_start_before_answer() {
    assert_refused(
        &mut ringing(&[crgt(flat("1")).delayed()]),
        start(&[1]),
        "start-before-answer",
    );
}

#[test]
fn refuses_start_and_stop_for_operators_that_are_not_in_the_call() {
    let mut point = talking(&[crgt(flat("1"))]);
    assert_refused(&mut point, start(&[2]), "no-such-operator");
    assert_refused(&mut point, stop(true, &[2, 3]), "no-such-operator");
}

#[test]
fn refuses_a_destination_that_is_not_allocated() {
    let mut point = talking(&[crgt(flat("1"))]);
    assert_refused(
        &mut point,
        crgt(flat("2")).to(reference(9, 7)),
        "destination-not-allocated",
    );
    assert_refused(
        &mut point,
        add_on("1").to(reference(8, 500)),
        "destination-not-allocated",
    );
}

#[test]
fn refuses_a_wrong_pair() {
    let mut point = talking(&[crgt(flat("1")), crgt(flat("1")).by(2)]);
    assert_refused(
        &mut point,
        crgt(flat("2")).to(reference(9, 501)),
        "wrong-pair",
    );
    assert_refused(
        &mut point,
        add_on("1").by(3).to(reference(9, 500)),
        "wrong-pair",
    );
}

#[test]
fn refuses_a_network_without_an_agreement() {
    let mut point = generation_point(json!({"agreements": [{"network_id": "0.2.262.2"}]}));
    point.answer(at("10:00:00"));
    for message in [crgt(flat("1")), add_on("1"), start(&[]), stop(false, &[])] {
        assert_refused(&mut point, message, "no-agreement");
    }
}

#[test]
fn refuses_everything_after_release() {
    let mut point = talking(&[crgt(flat("1"))]);
    point.release(at("10:00:00"));
    assert_refused(&mut point, add_on("1"), "released");
}

#[test]
fn refuses_too_many_instances_but_not_because_of_refused_ones() {
    let mut point = talking(&[]);
    for id in 1000..1100 {
        assert!(
            !offer(
                &mut point,
                &next_only(flat("1"), "12:00").sent_by(reference(1, id)),
                id
            )
            .accepted
        );
    }
    for id in 0..32 {
        assert!(offer(&mut point, &add_on("1").sent_by(reference(1, id)), id).accepted);
    }
    assert_refused(
        &mut point,
        add_on("1").sent_by(reference(1, 32)),
        "too-many-instances",
    );
    assert!(
        offer(
            &mut point,
            &add_on("1").sent_by(reference(1, 0)).to(reference(9, 0)),
            99
        )
        .accepted
    );
    assert!(offer(&mut point, &stop(false, &[]), 99).accepted);
}

#[test]
fn an_acknowledgement_is_never_acknowledged() {
    let crga =
        Message::Acknowledgement(Acknowledgement::new(true, reference(1, 1), reference(9, 1)));
    assert_eq!(
        talking(&[]).handle_message(&crga, at("10:00:00"), || 1),
        None
    );
    assert_eq!(Receiver::new().check(&crga), Err(Refusal::NotARequest));
    assert_eq!(
        Meter::default().check(&crga, at("10:00:00")),
        Err(Refusal::NotARequest)
    );
}

#[test]
fn the_end_of_a_sequence_releases_the_call_if_the_provider_says_so() {
    for (option, event) in [
        ("free", None),
        ("release", Some(ReleaseReason::SequenceEnded)),
    ] {
        let mut point = generation_point(json!({"meter": {"sequence_end": option}}));
        offer(&mut point, &crgt(non_cyclic(&[once("1", 60)])), 500);
        point.answer(at("10:00:00"));
        assert_eq!(point.poll_timeout(), event.as_ref().map(|_| at("10:01:00")));
        point.handle_timeout(at("10:01:00"));
        assert_eq!(point.poll_event(), event);
    }
}

#[test]
fn a_charging_error_releases_the_call_if_the_provider_says_so() {
    for (option, event) in [("continue", None), ("release", Some(ReleaseReason::Error))] {
        let mut point = generation_point(json!({"on_error": option}));
        point.handle_error(at("10:00:00"));
        assert_eq!(point.poll_event(), event);
    }
}

#[test]
fn a_call_ends_within_its_cap_even_if_the_timer_is_late() {
    let mut point = generation_point(
        json!({"agreements": [{"network_id": "0.2.262.1", "max_per_call": "5 EUR"}]}),
    );
    offer(&mut point, &crgt(cyclic(&[once("1.99", 60)])), 500);
    point.answer(at("10:00:00"));
    assert_eq!(point.poll_timeout(), Some(at("10:02:00")));
    point.handle_timeout(at("10:02:01"));
    assert_eq!(
        point.poll_event(),
        Some(ReleaseReason::CapReached(network(1).operator()))
    );
    assert_eq!(point.meter().total(at("10:02:01")).to_string(), "3.98 EUR");
    assert_eq!((point.poll_timeout(), point.poll_event()), (None, None));
}
