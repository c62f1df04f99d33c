//! The octets here are laid out from the figures of RFC 4666 section 3, not by the encoder.

use std::time::Instant;

use bytes::BytesMut;
use proptest::prelude::*;
use tariffgate_ss7::m3ua::{
    AffectedPointCode, Association, Config, DecodeError, ErrorCode, Kind, Message, Role, Status,
    TrafficMode, UserCause, split_frame,
};

use crate::{code, octets, release_complete, seeded};

const DATA: &str = "01000101 00000024 0006 0008 00000001 \
                    0210 0014 00000001 00000002 05 02 00 07 17001000";
const DUPU: &str = "01000205 00000018 0012 0008 00000002 0204 0008 0001 0005";

fn with(kind: Kind, fill: impl FnOnce(&mut Message)) -> Message {
    let mut message = Message::new(kind);
    fill(&mut message);
    message
}

fn examples() -> Vec<(&'static str, Message)> {
    vec![
        (
            DATA,
            with(Kind::Data, |it| {
                it.routing_contexts = vec![1];
                it.transfer = Some(release_complete());
            }),
        ),
        (
            DUPU,
            with(Kind::Dupu, |it| {
                it.affected = vec![code(2).into()];
                it.user_cause = Some(UserCause { user: 5, cause: 1 });
            }),
        ),
        (
            "01000301 00000010 0011 0008 0000002A",
            with(Kind::AspUp, |it| it.asp_identifier = Some(42)),
        ),
        ("01000302 00000008", Message::new(Kind::AspDown)),
        (
            "01000401 0000001C 000B 0008 00000002 0006 000C 00000001 00000009",
            with(Kind::AspActive, |it| {
                it.traffic_mode = Some(TrafficMode::Loadshare);
                it.routing_contexts = vec![1, 9];
            }),
        ),
        (
            "01000303 00000014 0009 0009 0102030405 000000",
            with(Kind::Beat, |it| {
                it.heartbeat_data = Some(octets("0102030405").into());
            }),
        ),
        (
            "01000001 00000010 000D 0008 0002 0002",
            with(Kind::Notify, |it| {
                it.status = Some(Status::ALTERNATE_ASP_ACTIVE);
            }),
        ),
        (
            "01000000 00000010 000C 0008 00000019",
            with(Kind::Error, |it| {
                it.error_code = Some(ErrorCode::INVALID_ROUTING_CONTEXT);
            }),
        ),
        (
            "01000204 00000020 0200 0008 00000007 0012 0008 03001220 0205 0008 00000002",
            with(Kind::Scon, |it| {
                it.network_appearance = Some(7);
                it.affected = vec![AffectedPointCode {
                    mask: 3,
                    point_code: 0x1220,
                }];
                it.congestion_level = Some(2);
            }),
        ),
    ]
}

#[test]
fn messages_have_the_layout_of_the_rfc() {
    for (wire, message) in examples() {
        assert_eq!(Message::decode(&octets(wire)).as_ref(), Ok(&message));
        let mut encoded = BytesMut::new();
        message.encode(&mut encoded).unwrap();
        assert_eq!(encoded, octets(wire), "{}", message.kind);
    }
}

#[test]
fn parameters_come_in_any_order_and_unknown_ones_are_skipped() {
    let wire = "01000101 0000002C 0210 0014 00000001 00000002 05020007 17001000 \
                0013 0008 00000063 0006 0008 00000001";
    assert_eq!(
        Message::decode(&octets(wire)),
        Message::decode(&octets(DATA))
    );
}

#[test]
fn the_last_padding_may_be_outside_the_length_or_absent() {
    let beat = "01000303 0000000D 0009 0005 AA";
    for padding in ["", "000000"] {
        let message = Message::decode(&octets(&format!("{beat}{padding}"))).unwrap();
        assert_eq!(message.heartbeat_data.unwrap(), [0xAA][..]);

        let stream = octets(&format!("{beat}{padding}{DATA}"));
        let mut rest = &stream[..];
        assert_eq!(split_frame(&mut rest).unwrap().unwrap(), octets(beat));
        assert_eq!(split_frame(&mut rest).unwrap().unwrap(), octets(DATA));
    }
}

#[test]
fn each_fault_is_named_and_has_its_error_code() {
    for (wire, code, words) in [
        ("02000301 00000008", 0x01, "version is 2"),
        ("01000301 00000004", 0x07, "length is 4"),
        (
            "01000301 00000010",
            0x07,
            "should have 16 octets, but has 8",
        ),
        (
            "01000301 00000008 00000000",
            0x07,
            "should have 8 octets, but has 12",
        ),
        ("01000601 00000008", 0x03, "class 6"),
        ("01000309 00000008", 0x04, "no type 9"),
        ("01000301 0000000C 0004 0002", 0x12, "at octet 8"),
        ("01000301 0000000C 0004 0020", 0x12, "at octet 8"),
        ("01000401 00000010 0006 0006 0001 0000", 0x12, "at octet 8"),
        ("01000101 00000010 0210 0008 00000001", 0x12, "at octet 8"),
        (
            "01000401 00000018 0006 0008 00000001 0006 0008 00000002",
            0x13,
            "repeated",
        ),
        ("01000401 00000010 000B 0008 00000004", 0x05, "mode is 4"),
        (
            "01000101 00000018 0210 0010 00010001 00000002 05020000",
            0x11,
            "originating point code",
        ),
        (
            "01000101 00000018 0210 0010 00000001 00000002 05040000",
            0x11,
            "network indicator is 4",
        ),
        ("01000101 00000008", 0x16, "DATA lacks its Protocol Data"),
        (
            "01000205 00000010 0012 0008 00000002",
            0x16,
            "DUPU lacks its User/Cause",
        ),
        ("01000201 00000008", 0x16, "Affected Point Code"),
    ] {
        let error = Message::decode(&octets(wire)).unwrap_err();
        assert_eq!(error.error_code(), ErrorCode(code), "{wire}: {error}");
        assert!(error.to_string().contains(words), "{wire}: {error}");
    }
}

#[test]
fn a_frame_is_given_only_when_whole_and_a_huge_one_is_refused_at_once() {
    let wire = octets(DATA);
    for length in 0..wire.len() {
        let mut rest = &wire[..length];
        assert_eq!(split_frame(&mut rest), Ok(None));
        assert_eq!(rest.len(), length);
    }
    let huge = octets("01000101 00010001");
    assert_eq!(
        split_frame(&mut &huge[..]),
        Err(DecodeError::Length(65_537))
    );
}

#[test]
fn a_message_that_is_too_long_is_not_written() {
    let mut transfer = release_complete();
    transfer.payload = vec![0; 65_513].into();
    let mut out = BytesMut::from("before");
    assert!(Message::data(transfer).encode(&mut out).is_err());
    assert_eq!(out, "before");
}

#[test]
fn data_is_spread_over_the_streams_after_the_first() {
    let data = Message::data(release_complete());
    assert_eq!(
        [17, 5, 2, 1, 0].map(|streams| data.stream(streams)),
        [8, 4, 1, 0, 0]
    );
    assert_eq!(Message::new(Kind::AspUp).stream(17), 0);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damaged_messages_cause_no_panic_and_what_is_read_can_be_written(
        damage in prop::collection::vec((0..9_usize, 0..40_usize, any::<u8>()), 1..30),
    ) {
        let now = Instant::now();
        let examples = examples();
        let mut ends = [Role::Asp, Role::Listener].map(|role| Association::new(Config::new(role), now));
        ends[0].handle_message(Message::new(Kind::AspUpAck), now);
        ends[1].handle_message(Message::new(Kind::AspUp), now);
        for (example, at, octet) in damage {
            let mut wire = octets(examples[example].0);
            let at = at % wire.len();
            wire[at] = octet;
            let _ = split_frame(&mut &wire[..]);
            let mut messages: Vec<_> = Message::decode(&wire).into_iter().collect();
            for end in &mut ends {
                end.handle_frame(&wire, now);
                messages.extend(std::iter::from_fn(|| end.poll_transmit()));
            }
            for message in messages {
                let mut encoded = BytesMut::new();
                message.encode(&mut encoded).unwrap();
                prop_assert_eq!(Message::decode(&encoded), Ok(message));
            }
        }
    }
}
