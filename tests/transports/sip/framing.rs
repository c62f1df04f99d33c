use bytes::BytesMut;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tariffgate_sip::{Frame, Framer, FramingError};

use super::*;

/// The frames of a stream that arrives in pieces of this size.
fn frames(stream: &[u8], piece: usize) -> Result<Vec<Frame>, FramingError> {
    let (mut framer, mut buffer, mut frames) = (Framer::new(2000), BytesMut::new(), Vec::new());
    for piece in stream.chunks(piece) {
        buffer.extend_from_slice(piece);
        while let Some(frame) = framer.split(&mut buffer)? {
            frames.push(frame);
        }
    }
    Ok(frames)
}

#[test]
fn every_spelling_of_the_length_is_understood_however_the_stream_is_cut() {
    for rest in [
        "Content-Length: 4\r\n\r\n\r\n\r\n",
        "content-LENGTH \t:004 \r\n\r\nbody",
        "l:4\r\n\r\nbody",
        "L:\r\n \t4\r\nTo: x\r\n\r\nbody",
        "Content-Length: 4\n\nbody",
        "l: 4\r\nContent-Length: 4\r\n\r\nbody",
        "Subject: a\r\n Content-Length: 9\r\nX-Content-Length: 9\r\nl: 4\r\n\r\nbody",
        "To: x\r\n\r\n",
    ] {
        let message = Bytes::from(format!("INFO sip:l:1 SIP/2.0\r\n{rest}"));
        let stream = [&b"\r\n"[..], &message, b"\r\n", &message, b"\r\n\r\n"].concat();
        let frame = Frame::Message(message);
        for piece in 1..=stream.len() {
            let expected = vec![frame.clone(), frame.clone(), Frame::Ping];
            assert_eq!(frames(&stream, piece), Ok(expected), "{rest:?} by {piece}");
        }
    }
}

#[test]
fn a_length_in_doubt_is_never_guessed() {
    use FramingError::{InvalidLength, MissingLength, TooLarge};
    for (fields, error) in [
        ("l: 4\r\nContent-Length: 5", InvalidLength),
        ("l: -4", InvalidLength),
        ("l: +4", InvalidLength),
        ("l: 4 4", InvalidLength),
        ("l:", InvalidLength),
        ("c: application/sdp", MissingLength),
        ("l: 2000", TooLarge(2000)),
        ("l: 18446744073709551620", TooLarge(2000)),
    ] {
        let head = format!("INFO sip:a SIP/2.0\r\n{fields}\r\n\r\n");
        assert_eq!(frames(head.as_bytes(), 7), Err(error), "{fields}");
    }
    assert_eq!(frames(&[b'a'; 2001], 100), Err(TooLarge(2000)));
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(3261),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_stream_gives_the_same_frames_in_pieces_as_whole(
        words in prop::collection::vec(
            prop::sample::select(&["\r\n", "\n", "\r", " ", "l: 3\r\n", "l:", "1", "x", "\0"][..]),
            1..60,
        ),
        piece in 1..9_usize,
    ) {
        let stream = words.concat().into_bytes();
        prop_assert_eq!(frames(&stream, piece), frames(&stream, stream.len()));
    }
}
