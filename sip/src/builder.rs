//! Writing messages. No value that passes through here can start a line of its own.

use std::borrow::Cow;
use std::fmt::{Display, Write};
use std::sync::LazyLock;

use bytes::Bytes;
use memchr::memmem;

use super::body::Part;
use super::reason::Reason;
use super::syntax::{is_token, is_token_octet, quote};
use super::uri::escape_uri;
use crate::digits::push_number;

/// The headers and body that the caller adds to an outgoing message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Content {
    /// Names and values, written in this order.
    pub headers: Vec<(Cow<'static, str>, String)>,
    /// The body. Several parts become multipart/mixed.
    pub parts: Vec<Part>,
}

impl Content {
    /// No headers and no body.
    pub const fn new() -> Self {
        Self {
            headers: Vec::new(),
            parts: Vec::new(),
        }
    }

    /// Adds a header.
    #[must_use]
    pub fn header(mut self, name: impl Into<Cow<'static, str>>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Adds a part to the body.
    #[must_use]
    pub fn part(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    /// Adds a Reason header.
    #[must_use]
    pub fn reason(self, reason: Reason) -> Self {
        self.header("Reason", reason.to_string())
    }

    /// Adds a Warning header with the code for free text, 399.
    #[must_use]
    pub fn warning(self, text: impl Display) -> Self {
        let text = quote(&text.to_string());
        self.header("Warning", format!("399 tariffgate {text}"))
    }

    /// The offer or answer among the parts.
    pub fn sdp(&self) -> Option<&Part> {
        self.parts.iter().find(|part| part.is_sdp())
    }
}

impl From<Part> for Content {
    fn from(part: Part) -> Self {
        Self::new().part(part)
    }
}

/// The usual reason phrase of a status.
pub fn phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        181 => "Call Is Being Forwarded",
        182 => "Queued",
        183 => "Session Progress",
        199 => "Early Dialog Terminated",
        200 => "OK",
        400 => "Bad Request",
        401 => "Unauthorized",
        402 => "Payment Required",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        406 => "Not Acceptable",
        408 => "Request Timeout",
        410 => "Gone",
        413 => "Request Entity Too Large",
        414 => "Request-URI Too Long",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        421 => "Extension Required",
        422 => "Session Interval Too Small",
        433 => "Anonymity Disallowed",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        483 => "Too Many Hops",
        484 => "Address Incomplete",
        485 => "Ambiguous",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        491 => "Request Pending",
        500 => "Server Internal Error",
        501 => "Not Implemented",
        502 => "Bad Gateway",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        505 => "Version Not Supported",
        513 => "Message Too Large",
        580 => "Precondition Failure",
        600 => "Busy Everywhere",
        603 => "Decline",
        604 => "Does Not Exist Anywhere",
        606 => "Not Acceptable",
        _ if status < 200 => "Progress",
        _ if status < 300 => "Success",
        _ if status < 400 => "Redirection",
        _ => "Failure",
    }
}

/// A message being written.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder(String);

impl Builder {
    /// Enough for most messages, so that the buffer seldom grows.
    const CAPACITY: usize = 1024;

    /// Starts a request.
    pub fn request(method: impl Display, uri: &str) -> Self {
        let mut builder = Self(String::with_capacity(Self::CAPACITY));
        builder.push_value(method);
        builder.0.push(' ');
        builder.0.extend(escape_uri(uri));
        builder.0.push_str(" SIP/2.0\r\n");
        builder
    }

    /// Starts a response.
    pub fn response(status: u16) -> Self {
        let mut builder = Self(String::with_capacity(Self::CAPACITY));
        builder.0.push_str("SIP/2.0 ");
        push_number(&mut builder.0, status);
        builder.0.extend([" ", phrase(status), "\r\n"]);
        builder
    }

    /// Adds a header. Control characters in the value become spaces.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        if is_token(name) {
            self.0.push_str(name);
        } else {
            let safe = |octet| if is_token_octet(octet) { octet } else { b'-' };
            self.0.push_str("X-");
            self.0.extend(name.bytes().map(safe).map(char::from));
        }
        self.0.push_str(": ");
        self.push_value(value);
        self.0.push_str("\r\n");
        self
    }

    /// As [`Self::header`], at less cost, for a name of our own and a value in pieces.
    #[inline]
    pub(super) fn field(mut self, name: &'static str, pieces: &[&str]) -> Self {
        self.0.push_str(name);
        self.0.push_str(": ");
        let start = self.0.len();
        pieces.iter().for_each(|piece| self.0.push_str(piece));
        self.clean_from(start);
        self.lines("\r\n")
    }

    /// Adds a header if there is a value for it.
    pub fn optional(self, name: &str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.header(name, value),
            None => self,
        }
    }

    /// Adds whole lines, made of values that hold no line end.
    pub(super) fn lines(mut self, lines: &str) -> Self {
        self.0.push_str(lines);
        self
    }

    /// Ends the message with `content` and Content-Length.
    pub fn finish(mut self, content: &Content) -> Bytes {
        for (name, value) in &content.headers {
            self = self.header(name, value);
        }
        match content.parts.as_slice() {
            [] => self.with_body(&[]),
            [part] => self.describe(part).with_body(&part.body),
            parts => {
                let (boundary, body) = multipart(parts);
                self.field("MIME-Version", &["1.0"])
                    .field("Content-Type", &["multipart/mixed;boundary=", &boundary])
                    .with_body(&body)
            }
        }
    }

    fn describe(self, part: &Part) -> Self {
        let builder = self.field("Content-Type", &[&part.content_type]);
        match &part.disposition {
            Some(disposition) => builder.field("Content-Disposition", &[disposition]),
            None => builder,
        }
    }

    fn with_body(self, body: &[u8]) -> Bytes {
        let mut head = self.lines("Content-Length: ").0;
        push_number(&mut head, body.len());
        // Transactions keep what they send, so the buffer is made to fit.
        [head.as_bytes(), b"\r\n\r\n", body].concat().into()
    }

    fn push_value(&mut self, value: impl Display) {
        let start = self.0.len();
        // Writing to a string cannot fail.
        let _ = write!(self.0, "{value}");
        self.clean_from(start);
    }

    fn clean_from(&mut self, start: usize) {
        let written = self.0.get(start..).unwrap_or_default();
        if (written.bytes()).fold(false, |found, octet| found | octet.is_ascii_control()) {
            let clean = written.replace(|c: char| c.is_ascii_control(), " ");
            self.0.truncate(start);
            self.0.push_str(&clean);
        }
    }
}

/// A boundary that occurs in no part, and the body.
fn multipart(parts: &[Part]) -> (Cow<'static, str>, Vec<u8>) {
    const STEM: &str = "boundary-";
    static STEMS: LazyLock<memmem::Finder> = LazyLock::new(|| memmem::Finder::new(STEM));
    let occurs = |boundary: &str| {
        let is_at = |body: &[u8], at: usize| body[at..].starts_with(boundary.as_bytes());
        (parts.iter()).any(|part| STEMS.find_iter(&part.body).any(|at| is_at(&part.body, at)))
    };
    let others = (2u64..).map(|attempt| Cow::Owned(format!("{STEM}{attempt}")));
    let mut boundaries = std::iter::once(Cow::Borrowed("boundary-1")).chain(others);
    let boundary = boundaries.find(|it| !occurs(it)).unwrap_or_default();
    let mut body = Vec::with_capacity(parts.iter().map(|part| part.body.len() + 160).sum());
    let mut head = String::with_capacity(160);
    for part in parts {
        head.clear();
        head.extend(["--", &boundary, "\r\n"]);
        head = Builder(head).describe(part).0;
        for piece in [head.as_bytes(), b"\r\n", &part.body, b"\r\n"] {
            body.extend_from_slice(piece);
        }
    }
    for piece in ["--", &boundary, "--\r\n"] {
        body.extend_from_slice(piece.as_bytes());
    }
    (boundary, body)
}
