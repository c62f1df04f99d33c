//! Responses to a request (RFC 3261 section 8.2.6), with or without a transaction.

use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::Bytes;

use super::builder::{Builder, Content};
use super::flow::{Flow, Transport};
use super::message::{Malformed, Message, Method};
use super::syntax::split_unquoted;

/// The methods that the gateway takes, as the value of Allow.
pub const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, INFO, UPDATE";

/// What every response copies from its request. With it, the request itself can be dropped.
#[derive(Debug)]
pub(super) struct Echo {
    /// Where the responses go.
    pub(super) flow: Flow,
    /// Via, From, Call-ID, CSeq and To; the last has no line end, so that a tag can follow.
    lines: String,
    has_to_tag: bool,
}

impl Echo {
    pub(super) fn of(request: &Message, source: Flow) -> Self {
        let mut lines = String::with_capacity(384);
        let mut flow = source;
        let mut top = request.top_via();
        for list in request.values("Via") {
            lines.push_str("Via: ");
            match top.take() {
                Some(top) => {
                    flow = top.write_stamped(source, &mut lines);
                    if let Some((_, others)) = split_unquoted(list, b',') {
                        lines.extend([",", others]);
                    }
                }
                None => lines.push_str(list),
            }
            lines.push_str("\r\n");
        }
        for (start, value) in [
            ("From: ", request.header("From")),
            ("Call-ID: ", request.header("Call-ID")),
            ("CSeq: ", request.header("CSeq")),
        ] {
            if let Some(value) = value {
                lines.extend([start, value, "\r\n"]);
            }
        }
        let to = request.header("To");
        lines.extend(["To: ", to.unwrap_or("<sip:invalid>")]);
        Self {
            flow,
            lines,
            has_to_tag: request.to_tag().is_some(),
        }
    }

    /// A 200 that has these lines, and no other header or body.
    pub(super) fn plain_ok(&self, tag: &str) -> Bytes {
        self.start(200, tag).finish(&Content::new())
    }

    /// Whether `ok` is what [`Self::plain_ok`] writes, without a tag added.
    pub(super) fn is_all_of(&self, ok: &[u8]) -> bool {
        let rest = ok.strip_prefix(b"SIP/2.0 200 OK\r\n");
        rest.and_then(|rest| rest.strip_prefix(self.lines.as_bytes()))
            .is_some_and(|rest| rest == b"\r\nContent-Length: 0\r\n\r\n")
    }

    /// Starts a response. `tag` is used if the request had none.
    pub(super) fn start(&self, status: u16, tag: &str) -> Builder {
        let builder = Builder::response(status).lines(&self.lines);
        if self.has_to_tag || status == 100 {
            builder.lines("\r\n")
        } else {
            builder.lines(";tag=").lines(tag).lines("\r\n")
        }
    }
}

impl Message {
    /// Answers without keeping state (section 8.2.7): a retransmission gets the same octets.
    /// `None` for an ACK or a response, which are never answered.
    pub fn reply(&self, source: Flow, status: u16, content: &Content) -> Option<(Flow, Bytes)> {
        if !self.is_request() || self.method() == Method::Ack {
            return None;
        }
        let tag = digest((self.call_id(), self.from_tag(), self.branch()));
        let tag = format!("{tag:016x}");
        let echo = Echo::of(self, source);
        Some((echo.flow, echo.start(status, &tag).finish(content)))
    }

    /// Where this response goes once the connection of `flow` has closed: to the same host, at the
    /// port in Via (section 18.2.2).
    pub fn reconnection(&self, mut flow: Flow) -> Option<Flow> {
        let usual = match flow.transport {
            Transport::Udp => return None,
            Transport::Tcp => 5060,
            Transport::Tls => 5061,
        };
        flow.remote.set_port(self.via_port().unwrap_or(usual));
        Some(flow)
    }

    /// Answers a request that belongs to no session and starts none: 200 to OPTIONS, 481 to what
    /// needs a dialog or a transaction, and 405 or 501 to other methods.
    pub fn reply_to_stray(&self, source: Flow, accept: &str) -> Option<(Flow, Bytes)> {
        let (status, content) = match self.method() {
            Method::Options | Method::Other if self.to_tag().is_none() => self.capabilities(accept),
            _ => (481, Content::new()),
        };
        self.reply(source, status, &content)
    }

    /// The answer to OPTIONS, or to a method that we lack (sections 8.2.1 and 11.2).
    pub(super) fn capabilities(&self, accept: &str) -> (u16, Content) {
        let content = Content::new().header("Allow", ALLOW);
        match self.method_name() {
            "OPTIONS" => {
                let content = content.header("Accept", accept);
                (
                    200,
                    content.header("Supported", "100rel, timer, precondition"),
                )
            }
            "REGISTER" | "SUBSCRIBE" | "NOTIFY" | "PUBLISH" | "REFER" | "MESSAGE" => (405, content),
            _ => (501, content),
        }
    }
}

impl Malformed {
    /// The refusal, with a Warning that names the fault, if this is a request that has a Via.
    pub fn reply(&self, source: Flow) -> Option<(Flow, Bytes)> {
        let request = self.partial.as_ref()?;
        request.header("Via")?;
        let content = Content::new().warning(self.fault);
        request.reply(source, self.fault.status(), &content)
    }
}

/// A fingerprint that is the same in every run.
pub fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
