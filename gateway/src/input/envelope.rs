//! Finding the XML or ISUP body in a pasted SIP message or MIME part.
//!
//! Pasting changes line ends and loses headers, so Content-Length and Content-Type cannot be
//! trusted, and the parser for the wire would refuse most of it. Bodies are found by their shape.

use super::text::{is_blank, lines};

/// The name of a tariff document's root.
const ROOT: &str = "messageType";

/// A tariff document inside other text.
pub(super) struct Body<'a> {
    pub xml: &'a str,
    pub lines_before: usize,
}

/// Whether `text` has a tariff document in it, or the headers of a message that might have.
pub(super) fn is_envelope(text: &str) -> bool {
    [ROOT, "SIP/2.0", "Content-Type"]
        .iter()
        .any(|sign| text.contains(sign))
}

/// Each XML body with a tariff's root. A body runs to the next boundary, or to the end.
pub(super) fn tariff_bodies(text: &str) -> Vec<Body<'_>> {
    let mut bodies = Vec::new();
    let mut close = |open: Option<(usize, usize)>, end| {
        let Some((start, lines_before)) = open else {
            return;
        };
        let xml = text.get(start..end).filter(|xml| xml.contains(ROOT));
        bodies.extend(xml.map(|xml| Body {
            xml: xml.trim_end_matches(is_blank),
            lines_before,
        }));
    };
    let mut open = None;
    for (index, (offset, line)) in lines(text).enumerate() {
        let line = line.trim_start_matches(is_blank);
        // In XML, only the end of a comment can begin a line with two hyphens.
        if line.starts_with("--") && !line.starts_with("-->") {
            close(open.take(), offset);
        } else if open.is_none() && starts_document(line) {
            open = Some((offset, index));
        }
    }
    close(open, text.len());
    bodies
}

/// Each `application/ISUP` body, from its message type on. It is binary, so it runs to the next
/// boundary that the message has used before it, or to the end.
pub(super) fn isup_bodies(bytes: &[u8]) -> Vec<&[u8]> {
    let mut bodies = Vec::new();
    let (mut rest, mut boundary, mut is_isup) = (bytes, None, false);
    while let Some(end) = memchr::memchr(b'\n', rest) {
        let line = rest[..end].trim_ascii();
        rest = &rest[end + 1..];
        if line.starts_with(b"--") {
            (boundary, is_isup) = (Some(line), false);
        } else if !line.is_empty() {
            is_isup |= announces_isup(line);
        } else if std::mem::take(&mut is_isup) {
            let end = boundary.and_then(|boundary| memchr::memmem::find(rest, boundary));
            let body;
            (body, rest) = rest.split_at(end.unwrap_or(rest.len()));
            let ends = [&b"\r\n"[..], b"\n"];
            bodies.push((ends.iter().find_map(|end| body.strip_suffix(*end))).unwrap_or(body));
        }
    }
    bodies
}

fn announces_isup(header: &[u8]) -> bool {
    let mut words = header.split(|byte| b":;".contains(byte));
    let mut next_is = |names: &[&str]| {
        let word = words.next().unwrap_or_default().trim_ascii();
        (names.iter()).any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    next_is(&["Content-Type", "c"]) && next_is(&["application/ISUP"])
}

/// A folded header may begin with `<` too, as in `<sip:...>`.
fn starts_document(line: &str) -> bool {
    let Some(tag) = line.strip_prefix('<') else {
        return false;
    };
    let name = tag
        .split(|c: char| c == '>' || c.is_whitespace())
        .next()
        .unwrap_or_default();
    tag.starts_with(['?', '!']) || name.ends_with(ROOT)
}
