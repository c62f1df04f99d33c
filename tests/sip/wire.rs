//! Hand-written messages.

use bytes::Bytes;
use tariffgate_sip::{Flow, Malformed, Message, Transport};

pub const INVITE: &str = "\
INVITE sip:+4930123@gw.example;user=phone SIP/2.0
Via: SIP/2.0/UDP 192.0.2.2:5070;branch=z9hG4bKinvite
Max-Forwards: 70
From: \"Caller\" <sip:+4940555@ims.example>;tag=theirs
To: <sip:+4930123@gw.example>
Call-ID: call-1@ims.example
CSeq: 10 INVITE
Contact: <sip:caller@192.0.2.9:5080>
";

/// The gateway's side of the path to its peer.
pub fn flow() -> Flow {
    Flow {
        transport: Transport::Udp,
        local: "192.0.2.1:5060".parse().unwrap(),
        remote: "192.0.2.2:5070".parse().unwrap(),
    }
}

/// Gives `head` its CRLFs and a Content-Length, and appends `body`.
pub fn octets(head: &str, body: &[u8]) -> Bytes {
    let head = format!("{head}Content-Length: {}\n\n", body.len()).replace('\n', "\r\n");
    [head.as_bytes(), body].concat().into()
}

pub fn message(head: &str, body: &[u8]) -> Message {
    Message::parse(octets(head, body)).unwrap()
}

pub fn parse(raw: impl AsRef<[u8]>) -> Result<Message, Malformed> {
    Message::parse(Bytes::copy_from_slice(raw.as_ref()))
}

pub fn text(octets: &[u8]) -> String {
    String::from_utf8_lossy(octets).replace("\r\n", "\n")
}
