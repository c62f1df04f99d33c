//! SIP messages, multipart bodies, addresses, and the framing of a stream.
#![no_main]

use bytes::{Bytes, BytesMut};
use tariffgate_sip::{
    Content, Flow, Frame, Framer, FramingError, Message, NameAddr, Transport, Uri, name_addr,
    peek_call_id, sip_uri,
};

/// The frames of a stream that arrives in pieces of `size`, and whether it fails.
fn frames(stream: &[u8], size: usize) -> (Vec<Frame>, Option<FramingError>) {
    let (mut framer, mut buffer, mut frames) = (Framer::new(1 << 16), BytesMut::new(), Vec::new());
    for piece in stream.chunks(size) {
        buffer.extend_from_slice(piece);
        while let Some(frame) = framer.split(&mut buffer).transpose() {
            match frame {
                Ok(frame) => frames.push(frame),
                Err(error) => return (frames, Some(error)),
            }
        }
    }
    (frames, None)
}

/// A user or a name from the wire stays one value when it is written again.
fn check_address(address: NameAddr<'_>) {
    let _ = address.parameter("tag");
    address.uri().into_iter().for_each(check_uri);
    let written = name_addr(Some(address.uri_text()), "sip:a@b");
    assert!(!written.contains(['\r', '\n']));
    assert_eq!(NameAddr::parse(&written).unwrap().uri_text(), "sip:a@b");
}

fn check_uri(uri: Uri<'_>) {
    let _ = (uri.number(), uri.parameter("phone-context"));
    if let Some(user) = uri.user() {
        let written = sip_uri(&user, "example.net");
        assert!(written.bytes().all(|octet| octet.is_ascii_graphic()));
        assert_eq!(Uri::parse(&written).unwrap().host, "example.net");
    }
}

fn check_message(message: &Message, flow: Flow) {
    let peeked = peek_call_id(message.raw()).unwrap();
    assert_eq!(peeked, message.call_id());
    let _ = (message.reason(), message.max_forwards(), message.via_port());
    let _ = (message.has_sdp(), message.supports("100rel"));
    message.uri().into_iter().for_each(check_uri);
    for name in [
        "From",
        "To",
        "Contact",
        "Record-Route",
        "P-Asserted-Identity",
    ] {
        message.addresses(name).for_each(check_address);
    }

    let mut content = Content::new();
    content.parts = message.parts().unwrap_or_default();
    if let Some((_, reply)) = message.reply(flow, 200, &content) {
        let reply = Message::parse(reply).unwrap();
        assert_eq!(reply.call_id(), message.call_id());
        assert_eq!(reply.cseq(), message.cseq());
        assert_eq!(reply.branch(), message.branch());
        assert_eq!(reply.from_tag(), message.from_tag());
    }
}

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let flow = Flow {
        transport: Transport::Udp,
        local: ([127, 0, 0, 1], 5060).into(),
        remote: ([127, 0, 0, 1], 5070).into(),
    };
    match Message::parse(Bytes::copy_from_slice(raw)) {
        Ok(message) => check_message(&message, flow),
        Err(malformed) => drop((peek_call_id(raw), malformed.reply(flow))),
    }

    let whole = frames(raw, usize::MAX);
    assert_eq!(frames(raw, raw.len() % 23 + 1), whole);
    // The framer and the parser agree on where the body is.
    if let Some(Frame::Message(frame)) = whole.0.first()
        && let Ok(message) = Message::parse(frame.clone())
    {
        let stated = message.header("Content-Length").map(str::parse);
        assert_eq!(stated.unwrap_or(Ok(0)), Ok(message.body().len()));
    }
});
