//! Reading messages, refusing bad ones, and stateless replies.

use tariffgate_sip::{
    Builder, Content, Fault, Flow, MAX_HEADERS, MAX_MESSAGE, Method, Part, Reason, Transport,
    peek_call_id,
};

use super::wire::{INVITE, flow, message, octets, parse, text};

#[test]
fn a_request_gives_its_identifiers() {
    let invite = message(INVITE, b"");
    assert_eq!(invite.method(), Method::Invite);
    assert_eq!(invite.uri().unwrap().user().unwrap(), "+4930123");
    assert_eq!(invite.call_id(), "call-1@ims.example");
    assert_eq!((invite.cseq(), invite.branch()), (10, "z9hG4bKinvite"));
    assert_eq!((invite.from_tag(), invite.to_tag()), (Some("theirs"), None));
    assert_eq!((invite.status(), invite.max_forwards()), (None, Some(70)));
    assert!(invite.is_new_invite());
}

#[test]
fn compact_folded_and_oddly_spaced_headers_are_read() {
    let raw = "\r\n\r\nINVITE tel:+4930123 SIP/2.0\r\n\
        v  : SIP / 2.0 / UDP\r\n  192.0.2.2 ;\r\n\tBRANCH = z9hG4bK1 , SIP/2.0/TCP b.example\r\n\
        F: \"A \\\"<;tag=no>, \" <sip:a@x;tag=no>\r\n ; Tag = yes\r\n\
        t:\r\n sip:b@y\r\nI:\r\n abc\r\ncseq: 0009\r\n  INVITE\r\n\
        k: timer,\r\n 100REL\r\nSupported:\r\nSUPPORTED: path\r\nc: text/plain\r\nl:  2\r\n\r\nhi!!";
    let invite = parse(raw).unwrap();
    assert_eq!((invite.branch(), invite.cseq()), ("z9hG4bK1", 9));
    assert_eq!(invite.from_tag(), Some("yes"));
    assert_eq!(invite.address("From").unwrap().uri_text(), "sip:a@x;tag=no");
    let supported: Vec<_> = invite.headers("supported").collect();
    assert_eq!(supported, ["timer", "100REL", "path"]);
    assert!(invite.supports("100rel"));
    assert_eq!(invite.headers("v").count(), 2);
    assert_eq!(invite.body().as_ref(), b"hi");
    assert_eq!(peek_call_id(raw.as_bytes()).unwrap(), "abc");
}

#[test]
fn bare_line_feeds_end_lines_and_a_datagram_needs_no_content_length() {
    let invite = parse(format!("{INVITE}Content-Type: text/plain\n\nto the end\n")).unwrap();
    assert_eq!(invite.body().as_ref(), b"to the end\n");
}

#[test]
fn a_latin_1_display_name_loses_neither_later_headers_nor_the_body() {
    let head = format!("{INVITE}Content-Type: application/sdp\n").replace("Caller", "M?ller");
    let mut raw = octets(&head, b"v=0\r\n").to_vec();
    *raw.iter_mut().find(|octet| **octet == b'?').unwrap() = 0xFC;
    let invite = parse(&raw).unwrap();
    let (from, original) = (invite.header("From").unwrap(), message(INVITE, b""));
    assert_eq!(
        from,
        original.header("From").unwrap().replace("Caller", "Müller")
    );
    assert_eq!(invite.parts().unwrap(), [Part::sdp("v=0\r\n")]);
    assert_eq!(peek_call_id(&raw).unwrap(), "call-1@ims.example");
}

#[test]
fn peeking_looks_only_at_the_headers() {
    assert_eq!(peek_call_id(b"\r\n\r\n"), None);
    let only_in_the_body = octets(&INVITE.replace("Call-ID", "X"), b"Call-ID: no\r\n");
    assert_eq!(peek_call_id(&only_in_the_body), None);
}

#[test]
fn a_malformed_request_is_refused_with_a_warning_that_names_the_fault() {
    let changed = |from, to| format!("{}\n", INVITE.replace(from, to));
    let with = |lines: &str| format!("{INVITE}{lines}");
    let short = Fault::ShortBody {
        declared: 9,
        found: 3,
    };
    let length = "Content-Length";
    for (raw, fault, status) in [
        (with("l: 9\n\nabc"), short, 400),
        (with("l: -1\n\nabc"), Fault::Invalid(length), 400),
        (with("l: 1\nl: 3\n\nabc"), Fault::Repeated(length), 400),
        (with("l: 70000\n\n"), Fault::TooLarge, 413),
        (with("\n") + &"x".repeat(MAX_MESSAGE), Fault::TooLarge, 413),
        (
            with(&"X: 1\n".repeat(MAX_HEADERS)),
            Fault::TooManyHeaders,
            400,
        ),
        (with("no colon\n\n"), Fault::HeaderLine, 400),
        (with("i: other\n\n"), Fault::Repeated("Call-ID"), 400),
        (with(""), Fault::Unterminated, 400),
        (
            changed("phone SIP/2.0", "phone SIP/7.0"),
            Fault::Version,
            505,
        ),
        (changed(";user", "; user"), Fault::StartLine, 400),
        (changed("10 INVITE", "10 BYE"), Fault::MethodMismatch, 400),
        (changed("10 I", "4294967296 I"), Fault::Invalid("CSeq"), 400),
        (changed("Call-ID", "X"), Fault::Missing("Call-ID"), 400),
        (changed("Caller\"", "Caller"), Fault::Invalid("From"), 400),
        (changed(":5070", ":70000"), Fault::Invalid("Via"), 400),
    ] {
        let malformed = parse(&raw).unwrap_err();
        assert_eq!(malformed.fault, fault);
        let reply = text(&malformed.reply(flow()).unwrap().1);
        assert!(reply.starts_with(&format!("SIP/2.0 {status} ")), "{reply}");
        assert!(reply.contains(&format!("Warning: 399 tariffgate \"{fault}\"")));
    }
}

#[test]
fn noise_responses_and_acks_are_never_answered() {
    let ack = INVITE.replace("INVITE", "ACK");
    let response = INVITE.replacen("INVITE", "SIP/2.0 200", 1);
    for raw in ["", "\r\n\r\n", "GET / HTTP/1.1\r\n\r\n", &ack, &response] {
        assert_eq!(parse(raw).unwrap_err().reply(flow()), None, "{raw}");
    }
}

#[test]
fn a_stateless_reply_copies_what_it_must_and_is_the_same_each_time() {
    let invite = message(&format!("{INVITE}v: SIP/2.0/TCP far.example\n"), b"");
    let busy = Content::new().header("Retry-After", "5");
    let (to, reply) = invite.reply(flow(), 503, &busy).unwrap();
    assert_eq!(invite.reply(flow(), 503, &busy), Some((to, reply.clone())));
    let tag = parse(&reply).unwrap().to_tag().unwrap().to_owned();
    let expected = format!(
        "SIP/2.0 503 Service Unavailable
Via: SIP/2.0/UDP 192.0.2.2:5070;branch=z9hG4bKinvite
Via: SIP/2.0/TCP far.example
From: \"Caller\" <sip:+4940555@ims.example>;tag=theirs
Call-ID: call-1@ims.example
CSeq: 10 INVITE
To: <sip:+4930123@gw.example>;tag={tag}
Retry-After: 5
Content-Length: 0

"
    );
    assert_eq!(text(&reply), expected);
}

#[test]
fn a_reply_goes_to_the_source_host_at_the_port_that_via_asks_for() {
    use Transport::{Tcp, Udp};
    let stamp = "received=192.0.2.2";
    for (transport, sent_by, port, echoed) in [
        (Udp, "192.0.2.2:5090", 5090, "192.0.2.2:5090".to_owned()),
        (Tcp, "192.0.2.2:5090", 5070, "192.0.2.2:5090".to_owned()),
        (Udp, "a.example", 5060, format!("a.example;{stamp}")),
        (
            Udp,
            "[::1]:1;rport",
            5070,
            format!("[::1]:1;rport=5070;{stamp}"),
        ),
        (Udp, "a:7;received=192.0.2.77", 7, format!("a:7;{stamp}")),
    ] {
        let head = INVITE.replace("192.0.2.2:5070;branch=z9hG4bKinvite", sent_by);
        let source = Flow {
            transport,
            ..flow()
        };
        let (to, reply) = message(&head, b"")
            .reply(source, 403, &Content::new())
            .unwrap();
        assert_eq!(
            (to.remote.ip(), to.remote.port()),
            (source.remote.ip(), port)
        );
        let via = format!("SIP/2.0/UDP {echoed}");
        assert_eq!(parse(reply).unwrap().header("Via"), Some(via.as_str()));
    }
}

#[test]
fn every_stray_request_but_ack_gets_an_answer() {
    let status = |method| {
        let request = message(&INVITE.replace("INVITE", method), b"");
        let (_, reply) = request.reply_to_stray(flow(), "application/sdp")?;
        parse(reply).unwrap().status()
    };
    let statuses = ["OPTIONS", "REGISTER", "DANCE", "BYE", "CANCEL", "ACK"].map(status);
    let expected = [Some(200), Some(405), Some(501), Some(481), Some(481), None];
    assert_eq!(statuses, expected);
}

#[test]
fn the_q850_reason_is_found_among_others() {
    let reason = |value: &str| message(&format!("{INVITE}Reason: {value}\n"), b"").reason();
    let both = r#"SIP;cause=486;text="a, b;cause=1", q.850 ; text="cause=2" ; cause = 17"#;
    assert_eq!(reason(both), Some(Reason::q850(17)));
    let located = reason("Q.850;cause=21;location=RLN").unwrap();
    assert_eq!(located.location, Some(4));
    assert_eq!(located.to_string(), "Q.850;cause=21;location=RLN");
    for bad in ["Q.850;cause=128", "Q.850;cause=0", "Q.850", "SIP;cause=16"] {
        assert_eq!(reason(bad), None, "{bad}");
    }
}

#[test]
fn nothing_given_to_the_builder_can_start_a_line() {
    let evil = "x\r\nEvil: 1";
    let part = Part::new(evil, "body").with_disposition(evil);
    let content = Content::from(part).header(evil, evil).warning(evil);
    let written = text(
        &Builder::request(evil, evil)
            .header("A", evil)
            .finish(&content),
    );
    assert_eq!(written.lines().count(), 9, "{written}");
    assert!(!written.contains("\nEvil") && !written.contains('\r'));
}

#[test]
fn a_lone_carriage_return_is_not_echoed() {
    let invite = message(&INVITE.replace("Caller", "a\rEvil: 1"), b"");
    let (_, reply) = invite.reply(flow(), 403, &Content::new()).unwrap();
    assert!(text(&reply).contains("From: \"a Evil: 1\""));
}
