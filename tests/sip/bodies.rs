//! Single and multipart bodies.

use tariffgate_sip::{Content, Fault, MAX_NESTING, MAX_PARTS, Part};

use super::wire::{INVITE, flow, message, parse};

/// Zero octets, line ends, something like a boundary, and a CR at the very end.
const BINARY: &[u8] = b"\x01\x00\r\n\r\n\x00\xff\n--bb\r\n--b-\r\nx--b\r\n\x00\r";

fn parts(content_type: &str, body: &[u8]) -> Result<Vec<Part>, Fault> {
    message(&format!("{INVITE}Content-Type: {content_type}\n"), body).parts()
}

#[test]
fn a_binary_part_survives_either_line_end_and_a_quoted_boundary() {
    for line_end in ["\r\n", "\n"] {
        let before = "preamble\n--b \t\ncontent-type: Application/SDP\n\nv=0\n\n--b\n\
            Content-Type: application/ISUP;\n version=itu-t92+\n\
            Content-Disposition: signal; handling=optional\n\n"
            .replace('\n', line_end);
        let after = "\n--b--\nepilogue".replace('\n', line_end);
        let body = [before.as_bytes(), BINARY, after.as_bytes()].concat();
        let parts = parts("Multipart/Mixed; x=\";\"; Boundary=\"b\"", &body).unwrap();
        let [sdp, isup] = &parts[..] else {
            panic!("{parts:?}")
        };
        assert!(sdp.is_sdp() && !sdp.is_optional());
        assert_eq!(sdp.body, format!("v=0{line_end}"));
        assert!(isup.is("application/isup") && isup.is_optional());
        assert_eq!(isup.body, BINARY);
    }
}

#[test]
fn written_parts_are_read_back_whatever_they_hold() {
    let binary = Part::new("application/isup", BINARY).with_disposition("signal");
    let like_ours = Part::new("text/plain", "\r\n--boundary-1--\r\n");
    for parts in [
        vec![binary.clone()],
        vec![
            Part::sdp("v=0\r\n"),
            binary,
            like_ours,
            Part::new("a/b", ""),
        ],
    ] {
        let content = Content {
            parts,
            ..Content::new()
        };
        let (_, written) = message(INVITE, b"").reply(flow(), 200, &content).unwrap();
        let ours = parse(&written).unwrap();
        assert_eq!(ours.parts().unwrap(), content.parts);
        #[cfg(feature = "rsipstack")]
        match rsipstack::sip::parser::parse_message(&written).unwrap() {
            rsipstack::sip::SipMessage::Response(theirs) => {
                assert_eq!(theirs.body, ours.body().as_ref());
            }
            theirs => panic!("{theirs:?}"),
        }
    }
}

#[test]
fn nesting_and_parts_have_limits() {
    let nested = |depth: usize| {
        let mut inner = ("a/b".to_owned(), "leaf".to_owned());
        for n in 0..depth {
            let body = format!(
                "--{n}\r\nContent-Type: {}\r\n\r\n{}\r\n--{n}--",
                inner.0, inner.1
            );
            inner = (format!("multipart/mixed;boundary={n}"), body);
        }
        parts(&inner.0, inner.1.as_bytes())
    };
    assert_eq!(nested(MAX_NESTING), Ok(vec![Part::new("a/b", "leaf")]));
    assert_eq!(nested(MAX_NESTING + 1), Err(Fault::TooDeep));
    let many = |count| {
        let body = "--b\r\n\r\nx\r\n".repeat(count) + "--b--";
        parts("multipart/mixed;boundary=b", body.as_bytes())
    };
    assert_eq!(
        many(MAX_PARTS),
        Ok(vec![Part::new("text/plain", "x"); MAX_PARTS])
    );
    assert_eq!(many(MAX_PARTS + 1), Err(Fault::TooManyParts));
}

#[test]
fn a_body_that_cannot_be_read_whole_is_an_error() {
    let mixed = "multipart/mixed;boundary=b";
    assert_eq!(parts(mixed, b"--b\r\n\r\ncut sho"), Err(Fault::Unclosed));
    assert_eq!(parts(mixed, b"--c\r\n\r\nx\r\n--b--"), Err(Fault::Unclosed));
    assert_eq!(parts("multipart/mixed", b"x"), Err(Fault::NoBoundary));
    let base64 = b"--b\r\nContent-Transfer-Encoding: base64\r\n\r\nAA==\r\n--b--";
    assert_eq!(parts(mixed, base64).unwrap_err().status(), 415);
    assert_eq!(
        parts("a/b\ne: gzip", b"x"),
        Err(Fault::Encoding("Content-Encoding"))
    );
    assert_eq!(
        message(INVITE, b"x").parts(),
        Err(Fault::Missing("Content-Type"))
    );
    assert_eq!(parts(mixed, b""), Ok(vec![]));
}
