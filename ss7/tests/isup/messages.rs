//! The codec, against octets worked out from the layouts of Q.763.

use proptest::prelude::*;
use tariffgate_ss7::isup::*;

use crate::support::*;

#[track_caller]
fn is_coded_as<P: Parameter + PartialEq + std::fmt::Debug>(parameter: P, text: &str) {
    let mut value = Vec::new();
    parameter.encode(&mut value);
    assert_eq!(value, octets(text));
    assert_eq!(P::decode(&value), Ok(parameter));
}

#[test]
fn the_common_messages_have_their_standard_octets() {
    let calling = CallingNumber(Number::new(
        NatureOfAddress::INTERNATIONAL,
        "49301".parse().unwrap(),
    ));
    for (message, text) in [
        (
            iam().with(&calling),
            "01 00 2000 0a 03 02 08 06 0390 091032f4 0a05 8413 940301 00",
        ),
        (acm(), "06 1604 00"),
        (Message::cpg(Progress::ALERTING), "2c 01 00"),
        (Message::anm(), "09 00"),
        (rel(17), "0c 02 00 02 8091"),
        (bare(MessageType::RSC), "12"),
    ] {
        let message = message.on(cic(0x123));
        assert_eq!(message.encode_without_cic().unwrap(), octets(text));
        assert_eq!(message.encode().unwrap(), octets(&format!("2301{text}")));
        assert_eq!(message.encoded_len(), octets(text).len() + 2);
    }
}

#[test]
fn typed_parameters_have_their_standard_octets() {
    is_coded_as(called("*21#AD", false), "03 90 2b c1 da");
    let mut withheld = Number::new(NatureOfAddress::NATIONAL, "123".parse().unwrap());
    withheld.presentation = Presentation::RESTRICTED;
    is_coded_as(CallingNumber(withheld), "83 17 21 03");
    let qualifier = NumberQualifier::ADDITIONAL_CALLING;
    is_coded_as(
        GenericNumber {
            qualifier,
            number: withheld,
        },
        "06 83 17 21 03",
    );
    withheld.screening = Screening(0);
    is_coded_as(RedirectingNumber(withheld), "83 14 21 03");
    is_coded_as(
        SubsequentNumber {
            digits: "56".parse().unwrap(),
            end_of_pulsing: true,
        },
        "80 65 0f",
    );

    let mut redirection = RedirectionInformation::default();
    redirection.indicator = Redirecting::DIVERTED;
    redirection.original_reason = RedirectionReason::USER_BUSY;
    (redirection.counter, redirection.reason) = (2, RedirectionReason::UNCONDITIONAL);
    is_coded_as(redirection, "13 32");
    let bearer =
        UserServiceInformation::new(TransferCapability::AUDIO_3_1_KHZ, Some(Layer1::A_LAW));
    is_coded_as(bearer, "90 90 a3");
    is_coded_as(Cause::new(47, Location::BEYOND_INTERWORKING), "8a af");
    is_coded_as(
        RangeAndStatus::with_status(9, |offset| offset % 9 == 0),
        "09 01 02",
    );
    is_coded_as(HopCounter(31), "1f");
    is_coded_as(
        MessageCompatibility(Compatibility::new(Treatment::DiscardMessage, true)),
        "94",
    );
}

#[test]
fn a_cause_may_have_a_recommendation_octet() {
    let cause = Cause::decode(&octets("02 80 91 01")).unwrap();
    assert_eq!(
        (cause.value, cause.location, cause.diagnostics),
        (17, Location::LOCAL_PUBLIC, vec![1])
    );
}

#[test]
fn unknown_parameters_and_messages_are_kept() {
    for text in [
        "0100 06 1604 01 fe03000d0a 2901 01 fe00 00",
        "0100 e7 00 11 22",
        "0100 31 0a0b",
    ] {
        assert_eq!(
            Message::decode(&octets(text)).unwrap().encode().unwrap(),
            octets(text)
        );
    }
}

#[test]
fn setting_replaces_and_pushing_repeats() {
    let mut message = iam()
        .with(&HopCounter(5))
        .with(&HopCounter(4))
        .with(&called("1", true));
    message.push(&HopCounter(3));
    let message = Message::decode(&message.encode().unwrap()).unwrap();
    assert_eq!(
        Vec::from_iter(message.all::<HopCounter>().flatten()),
        [HopCounter(4), HopCounter(3)]
    );
    assert_eq!(message.require(), Ok(called("1", true)));
}

#[test]
fn faults_are_named() {
    let fault = |text| Message::decode(&octets(text)).unwrap_err().to_string();
    assert!(fault("01").contains("the CIC"));
    assert!(fault("0100 06 16").contains("backward call indicators at octet 3"));
    assert!(fault("0100 0c 02 00 05 8090").contains("cause indicators at octet 5"));
    assert!(fault("0100 0c 00 00 02 8090").contains("pointer at octet 3 is 0"));
    assert!(fault("0100 09 07").contains("the optional part"));

    let missing = Error::Missing(MessageType::REL, ParameterCode::CAUSE_INDICATORS);
    assert_eq!(bare(MessageType::REL).encode(), Err(missing));
    let misplaced = bare(MessageType::BLO).with(&HopCounter(1));
    assert!(matches!(misplaced.encode(), Err(Error::NotAllowed(..))));
    assert_eq!("12x".parse::<Digits>(), Err(Error::Digit('x')));
    assert_eq!("1".repeat(33).parse::<Digits>(), Err(Error::TooManyDigits));
}

#[test]
fn a_message_and_its_routing_label_fit_272_octets() {
    let with = |length| {
        let mut message = Message::anm();
        message.push_raw(ParameterCode(0xF0), &[0; 200]);
        message.push_raw(ParameterCode(0xF1), &vec![0; length]);
        message.encode().map(|octets| octets.len() + 4)
    };
    assert_eq!(with(59), Ok(272));
    assert_eq!(with(60), Err(Error::TooLong(269)));
}

#[test]
fn timers_are_seconds() {
    let timers: Timers = serde_json::from_str(r#"{"t7": 20, "t1": 0.5}"#).unwrap();
    assert_eq!(
        (
            timers.t7.as_secs(),
            timers.t1.as_millis(),
            timers.t5.as_secs()
        ),
        (20, 500, 300)
    );
    for wrong in [
        r#"{"t7": 0}"#,
        r#"{"t7": -1}"#,
        r#"{"t7": 1e30}"#,
        r#"{"t99": 1}"#,
    ] {
        assert!(serde_json::from_str::<Timers>(wrong).is_err(), "{wrong}");
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn numbers_survive_a_round_trip(digits in "[0-9*#ADE]{0,32}", complete: bool) {
        let number = called(&digits, complete);
        let back = Message::decode(&Message::iam(&number).encode()?)?.require::<CalledNumber>()?;
        prop_assert_eq!((back.digits.as_str(), back.end_of_pulsing), (digits.as_str(), complete));
    }

    #[test]
    fn a_mutated_message_is_refused_or_survives_a_round_trip(
        kind in prop_oneof![Just(1u8), 0u8..0x45],
        changes in prop::collection::vec((0usize..40, prop_oneof![0u8..9, any::<u8>()]), 0..6),
        length in 0usize..60,
    ) {
        let mut input = octets("0100 01 00 2000 0a 03 02 08 06 0390 091032f4 0a05 8413 940301 7805 8380c0a000 3902 78c0 1d03 9090a3 00");
        input[2] = kind;
        for (at, value) in changes {
            input[at] = value;
        }
        input.truncate(length);
        if let Ok(message) = Message::decode(&input) {
            for (_, value) in message.parameters() {
                let _ = (CalledNumber::decode(value), GenericNumber::decode(value), Cause::decode(value));
                let _ = (RangeAndStatus::decode(value), UserServiceInformation::decode(value));
                let _ = ParameterCompatibility::decode(value);
            }
            prop_assert_eq!(&Message::decode(&message.encode()?)?, &message);
            Call::incoming(Options::default(), &message).wait(1000).sent();
            Call::outgoing().receive(message).wait(1000).sent();
        }
    }
}
