//! Application data: framing, and its passage through a call.

use std::time::Instant;

use proptest::prelude::*;
use tariffgate_ss7::apm::{self, Context, Data, Instructions, Reassembly, Segment};
use tariffgate_ss7::isup::*;

use crate::support::*;

fn data(length: usize, release_call: bool, send_notification: bool) -> Data {
    let octets: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
    Data::new(
        Context::CHARGING,
        Instructions {
            release_call,
            send_notification,
        },
        octets,
    )
}

fn in_three(release_call: bool, send_notification: bool) -> [Segment; 3] {
    data(30, release_call, send_notification)
        .segments(5, 10, 10)
        .unwrap()
        .try_into()
        .unwrap()
}

fn apm_with(segment: &Segment) -> Message {
    Message::apm().with(segment)
}

#[test]
fn the_parameter_has_its_standard_octets() {
    let encoded = |segment: &Segment| segment.encode_parameter().unwrap();
    assert_eq!(
        encoded(&data(2, true, false).unsegmented()),
        octets("78 05 83 81 c0 0001")
    );
    let segments = data(3, false, true).segments(5, 2, 2).unwrap();
    assert_eq!(encoded(&segments[0]), octets("78 06 83 82 41 85 0001"));
    assert_eq!(encoded(&segments[1]), octets("78 05 83 82 00 85 02"));
    let cut_short = Segment::decode_parameter(&octets("78 05 83 81 c0")).unwrap_err();
    assert_eq!(
        cut_short,
        apm::Error::Length {
            stated: 5,
            found: 3
        }
    );
}

#[test]
fn reassembly_names_what_is_wrong() {
    let [first, second, third] = in_three(false, false);
    let fault =
        |segments: &[&Segment]| apm::reassemble(segments.iter().copied().cloned()).unwrap_err();
    assert_eq!(fault(&[&first, &second]), apm::Error::Incomplete(1));
    assert_eq!(fault(&[&second, &third]), apm::Error::NoFirstSegment);
    assert_eq!(
        fault(&[&first, &third]),
        apm::Error::OutOfSequence {
            expected: 1,
            found: 0
        }
    );
    assert_eq!(
        fault(&[&first, &second, &second]),
        apm::Error::OutOfSequence {
            expected: 0,
            found: 1
        }
    );
    assert_eq!(fault(&[&first, &first]), apm::Error::Incomplete(2));
}

#[test]
fn reassembly_is_bounded() {
    let segment = |sequence: u8, reference: u8| {
        Segment::decode(&[&[0x83, 0x80, sequence, 0x80 | reference][..], &[0; 250]].concat())
            .unwrap()
    };
    assert_eq!(
        apm::reassemble([segment(0x4A, 0)]),
        Err(apm::Error::TooManySegments(11))
    );
    let ten = [0x49, 8, 7, 6, 5, 4, 3, 2, 1, 0].map(|sequence| segment(sequence, 0));
    assert_eq!(apm::reassemble(ten), Err(apm::Error::TooLong(2250)));
    let firsts = (0..9).map(|reference| segment(0x41, reference));
    assert_eq!(apm::reassemble(firsts), Err(apm::Error::TooManySequences));
}

#[test]
fn compatibility_information_follows_the_instructions() {
    for (release_call, send_notification, text) in [
        (false, false, "41 01 3801 90 3902 78c0 7804 8380c0 00 00"),
        (false, true, "41 01 3801 94 3902 78c4 7804 8382c0 00 00"),
        (true, false, "41 01 3801 80 3902 7880 7804 8381c0 00 00"),
    ] {
        let mut call = Call::answered();
        let data = [data(1, release_call, send_notification)];
        call.leg.send(Message::apm(), &data, call.now).unwrap();
        assert_eq!(call.messages(), [wire(text)]);
    }
}

#[test]
fn a_message_waits_for_its_later_segments_and_so_does_what_follows() {
    let [first, second, third] = in_three(false, false);
    let mut call = Call::outgoing();
    call.receive(acm().with(&first))
        .receive(apm_with(&second))
        .receive(Message::anm())
        .expect("", "");
    call.receive(apm_with(&third))
        .expect("", "address complete +30, answered");
}

#[test]
fn interleaved_sequences_keep_the_order_in_which_they_began() {
    let long = data(20, false, false).segments(1, 10, 10).unwrap();
    let short = data(4, false, false).segments(2, 2, 2).unwrap();
    let mut call = Call::answered();
    for segment in [&long[0], &short[0], &short[1], &long[1]] {
        call.receive(apm_with(segment));
    }
    call.expect("", "application +20, application +4");
}

#[test]
fn an_answer_is_not_lost_with_its_segments() {
    let anm = Message::anm().with(&in_three(false, false)[0]);
    Call::outgoing()
        .receive(anm.clone())
        .wait(14)
        .expect("", "")
        .wait(1)
        .expect("", "answered, failed Incomplete(2)");
    Call::outgoing().receive(anm).receive(rel(16)).expect(
        "RLC",
        "answered, failed Incomplete(2), released 16 Remote, Idle",
    );
}

#[test]
fn lost_data_is_notified_and_released_as_its_sender_asked() {
    let mut call = Call::answered();
    call.receive(apm_with(&in_three(false, true)[0])).wait(15);
    assert_eq!(
        call.messages(),
        [wire("41 01 3801 90 3902 78c0 7805 8080c0 8382 00")]
    );
    let [first, _, third] = in_three(true, true);
    Call::answered()
        .receive(apm_with(&first))
        .receive(apm_with(&third))
        .expect(
            "APM, REL 111",
            "failed OutOfSequence { expected: 1, found: 0 }, released 111 Protocol",
        );
}

#[test]
fn an_unknown_context_is_notified_and_released_as_its_sender_asked() {
    let with = |instructions: &str| wire(&format!("41 01 7804 81 {instructions} c0 aa 00"));
    Call::answered()
        .receive(with("80"))
        .expect("", "failed UnknownContext(1)");
    Call::answered()
        .receive(with("81"))
        .expect("REL 79", "failed UnknownContext(1), released 79 Protocol");
    let notification = Call::answered().receive(with("82")).messages().remove(0);
    Call::answered()
        .receive(notification)
        .expect("", "notified 1 unidentified context");
}

#[test]
fn data_that_cannot_be_sent_leaves_the_call_as_it_was() {
    let mut call = Call::incoming(Options::default(), &iam());
    let refusal = call
        .leg
        .answer(&[data(5, false, false), data(2049, false, false)], call.now);
    assert_eq!(refusal, Err(apm::Error::TooLong(2049).into()));
    call.leg
        .answer(&[data(5, false, false), data(6, false, false)], call.now)
        .unwrap();
    call.expect("APM, CON", "setup 9001234");
}

#[test]
fn a_flood_behind_a_held_message_ends_the_call() {
    let mut call = Call::answered();
    call.receive(apm_with(&in_three(false, false)[0]));
    for _ in 0..64 {
        call.receive(Message::cpg(Progress::PROGRESS));
    }
    assert_eq!(call.sent(), "REL 111");
}

#[test]
fn data_of_every_length_crosses_a_call_whole() {
    for length in (1..600).chain([2047, 2048]) {
        let data = [data(length, false, false)];
        let mut caller = Call::outgoing();
        let mut callee = Call::incoming(Options::default(), &iam());
        callee.leg.send(acm(), &data, callee.now).unwrap();
        for message in callee.messages() {
            caller.receive(Message::decode(&message.encode().unwrap()).unwrap());
        }
        assert!(
            matches!(caller.leg.poll_event(), Some(Event::AddressComplete(acm)) if acm.data == data)
        );
        caller.expect("", "");
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn segmentation_at_any_size_is_undone(length in 0usize..=2048, first in 0usize..300, later in 1usize..300, reference: u8) {
        let data = data(length, true, false);
        let Ok(segments) = data.segments(reference, first, later) else {
            prop_assert!(length > first.min(251) + 9 * later.min(251));
            return Ok(());
        };
        let mut reassembly = Reassembly::default();
        let mut complete = Vec::new();
        for (index, segment) in segments.iter().enumerate() {
            let limit = if index == 0 { first } else { later };
            prop_assert!(segment.octets.len() <= limit);
            let (segment, _) = Segment::decode_parameter(&segment.encode_parameter()?)?;
            complete.extend(reassembly.handle_segment(segment, Instant::now()).data);
        }
        prop_assert_eq!(complete, [data]);
        prop_assert_eq!(reassembly.poll_timeout(), None);
    }
}
