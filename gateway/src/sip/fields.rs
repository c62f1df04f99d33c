//! A block of header fields, at the head of a message or of a body part (RFC 3261 section 7.3).

use super::fault::{Fault, MAX_HEADERS};
use super::syntax::{decode, is_token, split_at_first};

/// A place in the text of [`Fields`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    start: usize,
    end: usize,
}

/// Header fields as text: decoded, unfolded, and with compact names written out.
#[derive(Debug)]
pub(super) struct Fields {
    text: String,
    index: Vec<(Span, Span)>,
}

impl Fields {
    pub(super) fn with_capacity(octets: usize) -> Self {
        Self {
            text: String::with_capacity(octets),
            index: Vec::with_capacity(16),
        }
    }

    /// Takes in all of `lines`. It reads on after a fault, so that the request can be answered.
    pub(super) fn read(&mut self, lines: &mut Lines<'_>) -> Result<(), Fault> {
        let mut result = Ok(());
        for line in lines {
            if self.index.len() == MAX_HEADERS {
                return Err(Fault::TooManyHeaders);
            }
            let line = decode(line);
            match split_at_first(&line, b':') {
                Some((name, value)) if is_token(name.trim_ascii_end()) => {
                    let name = self.push(full_name(name.trim_ascii_end()));
                    let value = self.push_unfolded(value.trim_ascii());
                    self.index.push((name, value));
                }
                _ => result = Err(Fault::HeaderLine),
            }
        }
        result
    }

    /// Stores a piece of text beside the fields.
    pub(super) fn push(&mut self, text: &str) -> Span {
        let start = self.text.len();
        self.text.push_str(text);
        let end = self.text.len();
        Span { start, end }
    }

    /// A lone CR goes the way of a fold, so no value can ever start a line of its own.
    fn push_unfolded(&mut self, value: &str) -> Span {
        if memchr::memchr2(b'\r', b'\n', value.as_bytes()).is_none() {
            return self.push(value);
        }
        let pieces = value.split(['\r', '\n']).map(str::trim_ascii);
        let pieces: Vec<_> = pieces.filter(|piece| !piece.is_empty()).collect();
        self.push(&pieces.join(" "))
    }

    pub(super) fn text(&self, span: Span) -> &str {
        self.text.get(span.start..span.end).unwrap_or_default()
    }

    /// The place of `inner`, which was borrowed from these fields.
    pub(super) fn span_of(&self, inner: &str) -> Span {
        let start = (inner.as_ptr().addr()).saturating_sub(self.text.as_ptr().addr());
        let end = start.saturating_add(inner.len());
        Span { start, end }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        (self.index.iter()).map(|&(name, value)| (self.text(name), self.text(value)))
    }

    pub(super) fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let name = full_name(name);
        self.index
            .iter()
            .filter(move |(key, _)| {
                key.end - key.start == name.len() && self.text(*key).eq_ignore_ascii_case(name)
            })
            .map(|&(_, value)| self.text(value))
    }

    pub(super) fn first(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// The value of a header that cannot have two.
    pub(super) fn single(&self, name: &'static str) -> Result<Option<&str>, Fault> {
        let mut values = self.all(name);
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            return Err(Fault::Repeated(name));
        }
        Ok(first)
    }
}

/// The long form of a compact header name (RFC 3261 section 7.3.3 and the IANA registry).
pub(super) fn full_name(name: &str) -> &str {
    let &[letter] = name.as_bytes() else {
        return name;
    };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'd' => "Request-Disposition",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'j' => "Reject-Contact",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        b'y' => "Identity",
        _ => name,
    }
}

/// The lines up to the first empty one, each with its folds. A line ends in CRLF or a bare LF.
pub(super) struct Lines<'a> {
    rest: &'a [u8],
    terminated: bool,
}

impl<'a> Lines<'a> {
    pub(super) fn new(octets: &'a [u8]) -> Self {
        Self {
            rest: octets,
            terminated: false,
        }
    }

    /// What follows the empty line, if there is one.
    pub(super) fn body(mut self) -> Option<&'a [u8]> {
        self.by_ref().for_each(drop);
        self.terminated.then_some(self.rest)
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        if self.terminated || self.rest.is_empty() {
            return None;
        }
        if let [b'\r', b'\n', body @ ..] | [b'\n', body @ ..] = self.rest {
            (self.rest, self.terminated) = (body, true);
            return None;
        }
        let end = memchr::memchr_iter(b'\n', self.rest)
            .map(|at| at + 1)
            .find(|&next| !matches!(self.rest.get(next), Some(b' ' | b'\t')))
            .unwrap_or(self.rest.len());
        let (line, rest) = self.rest.split_at_checked(end)?;
        self.rest = rest;
        Some(line.trim_ascii_end())
    }
}
