//! A block of header fields, at the head of a message or of a body part (RFC 3261 section 7.3).

use super::fault::{Fault, MAX_HEADERS};
use super::syntax::{decode, is_token_octet};

/// How much of a message is copied at once: most heads, but little of a long body.
const COPIED: usize = 2048;

/// A place in the text of [`Fields`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    /// The casts cannot overflow: a message is at most 64 KiB.
    fn new(start: usize, length: usize) -> Self {
        Self {
            start: start as u32,
            end: start.wrapping_add(length) as u32,
        }
    }
}

#[derive(Debug)]
struct Field {
    /// See [`name_hash`].
    hash: u8,
    name: Span,
    value: Span,
}

/// Header fields as text: decoded, unfolded, and with compact names written out.
#[derive(Debug)]
pub(super) struct Fields {
    /// A copy of the message's start, followed by the values that are not in it verbatim.
    text: String,
    index: Vec<Field>,
    /// One bit for each name's hash, so that looking up an absent header needs no search.
    hashes: u128,
}

/// A seven-bit hash of a header name, which ignores case.
#[inline]
fn name_hash(name: &str) -> u8 {
    let letter = |octet: Option<&u8>| octet.map_or(0, |octet| usize::from(octet & 31));
    let (first, last) = (name.as_bytes().first(), name.as_bytes().last());
    ((name.len() * 37 + letter(first) * 11 + letter(last)) % 128) as u8
}

impl Fields {
    /// Takes in all of `lines`. It reads on after a fault, so that the request can be answered.
    pub(super) fn read(lines: &mut Lines<'_>) -> (Self, Result<(), Fault>) {
        let all = lines.rest;
        let start = all.get(..COPIED).unwrap_or(all);
        let copied = str::from_utf8(start)
            .unwrap_or_else(|_| start.utf8_chunks().next().map_or("", |chunk| chunk.valid()));
        let mut fields = Self {
            text: String::with_capacity(copied.len() + 128),
            index: Vec::with_capacity(16),
            hashes: 0,
        };
        fields.text.push_str(copied);
        let mut result = Ok(());
        loop {
            let at = all.len() - lines.rest.len();
            let Some((line, is_plain)) = lines.next_line() else {
                return (fields, result);
            };
            if fields.index.len() == MAX_HEADERS {
                return (fields, Err(Fault::TooManyHeaders));
            }
            let added = match copied.get(at..at + line.len()).filter(|_| is_plain) {
                Some(line) => fields.add_in_place(line, at),
                None => fields.add(&decode(line)),
            };
            result = result.and(added.ok_or(Fault::HeaderLine));
        }
    }

    /// Adds a line without folds that is in the text at `at`.
    fn add_in_place(&mut self, line: &str, at: usize) -> Option<()> {
        let (name, value) = split_field(line)?;
        if name.len() == 1 {
            return self.add(line);
        }
        let value = Span::new(at + line.len() - value.len(), value.len());
        self.insert(name_hash(name), Span::new(at, name.len()), value);
        Some(())
    }

    fn add(&mut self, line: &str) -> Option<()> {
        let (name, value) = split_field(line)?;
        let name = full_name(name);
        let (span, value) = (self.push(name), self.push_unfolded(value));
        self.insert(name_hash(name), span, value);
        Some(())
    }

    fn insert(&mut self, hash: u8, name: Span, value: Span) {
        self.hashes |= 1 << hash;
        self.index.push(Field { hash, name, value });
    }

    /// Stores a piece of text beside the fields.
    pub(super) fn push(&mut self, text: &str) -> Span {
        let span = Span::new(self.text.len(), text.len());
        self.text.push_str(text);
        span
    }

    /// A lone CR is replaced like a fold, so that no value can start a new line.
    fn push_unfolded(&mut self, value: &str) -> Span {
        if memchr::memchr2(b'\r', b'\n', value.as_bytes()).is_none() {
            return self.push(value);
        }
        let pieces = value.split(['\r', '\n']).map(str::trim_ascii);
        let pieces: Vec<_> = pieces.filter(|piece| !piece.is_empty()).collect();
        self.push(&pieces.join(" "))
    }

    pub(super) fn text(&self, span: Span) -> &str {
        let range = span.start as usize..span.end as usize;
        self.text.get(range).unwrap_or_default()
    }

    /// The place of `inner`, which was borrowed from these fields.
    pub(super) fn span_of(&self, inner: &str) -> Span {
        let start = (inner.as_ptr().addr()).saturating_sub(self.text.as_ptr().addr());
        Span::new(start, inner.len())
    }

    #[inline]
    pub(super) fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let name = full_name(name);
        let hash = name_hash(name);
        let is_called = move |field: &Field| {
            let own = self.text(field.name);
            own == name || own.eq_ignore_ascii_case(name)
        };
        let may_occur = self.hashes & (1 << hash) != 0;
        (if may_occur { &self.index[..] } else { &[] }.iter())
            .filter(move |field| field.hash == hash && is_called(field))
            .map(|field| self.text(field.value))
    }

    #[inline]
    pub(super) fn first(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// The value of a header that cannot have two.
    #[inline]
    pub(super) fn single(&self, name: &'static str) -> Result<Option<&str>, Fault> {
        let mut values = self.all(name);
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            return Err(Fault::Repeated(name));
        }
        Ok(first)
    }
}

/// The name and the value of a line, whose end has been trimmed.
fn split_field(line: &str) -> Option<(&str, &str)> {
    let length = line.bytes().position(|octet| !is_token_octet(octet))?;
    let (name, rest) = line.split_at_checked(length).filter(|_| length > 0)?;
    let value = rest.trim_ascii_start().strip_prefix(':')?;
    Some((name, value.trim_ascii_start()))
}

/// The value in a line that has not been decoded, if the field has this name in either form.
#[inline]
pub(super) fn raw_value<'a>(line: &'a [u8], full: &str, compact: &str) -> Option<&'a [u8]> {
    [full, compact].into_iter().find_map(|form| {
        let (name, rest) = line.split_at_checked(form.len())?;
        let value = rest.trim_ascii_start().strip_prefix(b":")?;
        name.eq_ignore_ascii_case(form.as_bytes())
            .then(|| value.trim_ascii())
    })
}

/// The long form of a compact header name (RFC 3261 section 7.3.3 and the IANA registry).
#[inline]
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

    /// The next line, and whether it is known to hold no CR or LF.
    fn next_line(&mut self) -> Option<(&'a [u8], bool)> {
        if self.terminated || self.rest.is_empty() {
            return None;
        }
        if let [b'\r', b'\n', body @ ..] | [b'\n', body @ ..] = self.rest {
            (self.rest, self.terminated) = (body, true);
            return None;
        }
        let is_folded = |rest: &[u8]| matches!(rest.first(), Some(b' ' | b'\t'));
        let first_end = memchr::memchr2(b'\r', b'\n', self.rest);
        if let Some((line, end)) = first_end.and_then(|at| self.rest.split_at_checked(at))
            && let [b'\r', b'\n', rest @ ..] | [b'\n', rest @ ..] = end
            && !is_folded(rest)
        {
            self.rest = rest;
            return Some((line.trim_ascii_end(), true));
        }
        let (line, rest) = memchr::memchr_iter(b'\n', self.rest)
            .filter_map(|at| self.rest.split_at_checked(at + 1))
            .find(|(_, rest)| !is_folded(rest))
            .unwrap_or((self.rest, &[]));
        self.rest = rest;
        Some((line.trim_ascii_end(), false))
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.next_line().map(|(line, _)| line)
    }
}
