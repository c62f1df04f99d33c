//! Message bodies, single and multipart (RFC 2046 section 5.1, RFC 5621).

use std::borrow::Cow;

use bytes::Bytes;
use memchr::memmem;

use super::fault::{Fault, MAX_NESTING, MAX_PARTS};
use super::fields::{Fields, Lines};
use super::syntax::{bare_value, items, parameter, split_at_first};
use super::uri::unescape;

/// The media type of a session description.
pub const SDP: &str = "application/sdp";

/// A body, or one part of a multipart body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// Content-Type, with its parameters.
    pub content_type: Cow<'static, str>,
    /// Content-Disposition, with its parameters.
    pub disposition: Option<Cow<'static, str>>,
    /// The octets. In a received part they share the message's buffer.
    pub body: Bytes,
    /// Whether it is optional, where its place in a received message overrules its disposition.
    overruled: Option<bool>,
}

impl Part {
    /// A part without a disposition.
    pub fn new(content_type: impl Into<Cow<'static, str>>, body: impl Into<Bytes>) -> Self {
        Self {
            content_type: content_type.into(),
            disposition: None,
            body: body.into(),
            overruled: None,
        }
    }

    /// A session description.
    pub fn sdp(body: impl Into<Bytes>) -> Self {
        Self::new(SDP, body)
    }

    /// Sets Content-Disposition.
    #[must_use]
    pub fn with_disposition(mut self, disposition: impl Into<Cow<'static, str>>) -> Self {
        self.disposition = Some(disposition.into());
        self
    }

    /// Whether the media type is `media_type`, whatever its case and parameters.
    pub fn is(&self, media_type: &str) -> bool {
        self.content_type == media_type
            || bare_value(&self.content_type).eq_ignore_ascii_case(media_type)
    }

    /// Whether this is an offer or an answer: SDP whose disposition is `session` or absent.
    pub fn is_sdp(&self) -> bool {
        let is_session = |disposition| bare_value(disposition).eq_ignore_ascii_case("session");
        self.is(SDP) && self.disposition.as_deref().is_none_or(is_session)
    }

    /// Whether this is signalling of `media_type`, with a disposition that lets its receiver act on
    /// it (RFC 5621 sections 8.1 and 9.4).
    pub fn signals(&self, media_type: &str) -> bool {
        let is_understood = |disposition| {
            let kinds = ["render", "signal", "session", "info-package"];
            (kinds.iter()).any(|kind| bare_value(disposition).eq_ignore_ascii_case(kind))
        };
        self.is(media_type) && self.disposition.as_deref().is_none_or(is_understood)
    }

    /// Whether a receiver that cannot use the part may ignore it: by its own handling, by that of a
    /// multipart body around it, or because it is a location that Geolocation refers to.
    pub fn is_optional(&self) -> bool {
        (self.overruled).unwrap_or_else(|| has_optional_handling(self.disposition.as_deref()))
    }
}

/// RFC 3261 section 20.11.
fn has_optional_handling(disposition: Option<&str>) -> bool {
    (disposition.and_then(|disposition| parameter(disposition, "handling")))
        .is_some_and(|handling| handling.eq_ignore_ascii_case("optional"))
}

/// Whether the message's Geolocation refers to this part (RFC 6442 section 4.1). That says how the
/// part is handled, unless its disposition contradicts it (RFC 5621 sections 9.3 and 8.4).
fn is_location(part: &Fields, message: &Fields) -> bool {
    let Some(id) = part.first("Content-ID") else {
        return false;
    };
    let id = id.trim_start_matches('<').trim_end_matches('>');
    let refers = |location: &str| {
        let uri = location.trim_start_matches('<').split('>').next();
        (uri.and_then(|uri| uri.split_once(':')))
            .is_some_and(|(scheme, to)| scheme.eq_ignore_ascii_case("cid") && unescape(to) == id)
    };
    let is_session = |disposition| bare_value(disposition).eq_ignore_ascii_case("session");
    let mut locations = (message.all("Geolocation")).flat_map(|list| items(list, b','));
    locations.any(refers) && !part.first("Content-Disposition").is_some_and(is_session)
}

/// Where in a message a part stands.
#[derive(Clone, Copy)]
struct Place<'a> {
    message: &'a Fields,
    depth: usize,
    /// Something around it may be ignored as a whole (RFC 5621 section 8.2).
    is_in_optional: bool,
    /// It is one of several alternatives, so its own handling does not count (section 8.3).
    is_alternative: bool,
}

/// Says whether the reader can use a part.
pub(super) type Knows<'a> = &'a dyn Fn(&Part) -> bool;

pub(super) fn parts(fields: &Fields, body: &Bytes, knows: Knows<'_>) -> Result<Vec<Part>, Fault> {
    let mut parts = Vec::new();
    if !body.is_empty() {
        fields
            .first("Content-Type")
            .ok_or(Fault::Missing("Content-Type"))?;
        let place = Place {
            message: fields,
            depth: 0,
            is_in_optional: false,
            is_alternative: false,
        };
        collect(fields, body.clone(), place, knows, &mut parts)?;
    }
    Ok(parts)
}

fn collect(
    fields: &Fields,
    body: Bytes,
    place: Place<'_>,
    knows: Knows<'_>,
    parts: &mut Vec<Part>,
) -> Result<(), Fault> {
    let transfers = ["binary", "8bit", "7bit"];
    let encoding = check_encoding(fields, "Content-Encoding", &["identity"]).and(check_encoding(
        fields,
        "Content-Transfer-Encoding",
        &transfers,
    ));
    let disposition = fields.first("Content-Disposition");
    let says_optional = has_optional_handling(disposition);
    let is_optional = place.is_in_optional
        || (says_optional && !place.is_alternative)
        || is_location(fields, place.message);
    let content_type = fields.single("Content-Type")?.unwrap_or("text/plain");
    let (top_level, _) = split_at_first(content_type, b'/').unwrap_or_default();
    if !top_level.trim_ascii().eq_ignore_ascii_case("multipart") {
        if parts.len() == MAX_PARTS {
            return Err(Fault::TooManyParts);
        }
        let part = Part {
            content_type: match content_type {
                SDP => SDP.into(),
                other => other.to_owned().into(),
            },
            disposition: disposition.map(|it| it.to_owned().into()),
            body,
            overruled: (is_optional != says_optional).then_some(is_optional),
        };
        if encoding.is_err() && knows(&part) {
            return encoding;
        }
        parts.push(part);
        return Ok(());
    }
    encoding?;
    if place.depth == MAX_NESTING {
        return Err(Fault::TooDeep);
    }
    let boundary = parameter(content_type, "boundary")
        .filter(|boundary| !boundary.is_empty())
        .ok_or(Fault::NoBoundary)?;
    let is_alternative = bare_value(content_type).eq_ignore_ascii_case("multipart/alternative");
    // Any other subtype is read as multipart/mixed (RFC 5621 sections 4.2 and 7.3).
    let inside = Place {
        depth: place.depth + 1,
        is_in_optional: is_optional,
        is_alternative,
        ..place
    };
    let usefulness = |parts: &[Part]| {
        let is_whole = parts.iter().all(|part| knows(part) || part.is_optional());
        (parts.iter().any(knows), is_whole)
    };
    let first = parts.len();
    for piece in split(&body, &boundary)? {
        let next = parts.len();
        let mut lines = Lines::new(piece);
        let (fields, read) = Fields::read(&mut lines);
        read?;
        let inner = body.slice_ref(lines.body().unwrap_or_default());
        collect(&fields, inner, inside, knows, parts)?;
        // RFC 2046 section 5.1.4: each says the same, and the last that can be used is the best.
        if is_alternative && next > first {
            match usefulness(&parts[next..]) >= usefulness(&parts[first..next]) {
                true => drop(parts.drain(first..next)),
                false => parts.truncate(next),
            }
        }
    }
    Ok(())
}

fn check_encoding(fields: &Fields, name: &'static str, plain: &[&str]) -> Result<(), Fault> {
    let is_plain = |value: &str| plain.iter().any(|p| value.eq_ignore_ascii_case(p));
    (fields.all(name).all(is_plain))
        .then_some(())
        .ok_or(Fault::Encoding(name))
}

/// The pieces between the delimiter lines, each with its headers.
fn split<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<&'a [u8]>, Fault> {
    let delimiter = format!("--{boundary}");
    let mut pieces = Vec::new();
    // Where the open piece starts, and whether the line before it ended in CRLF.
    let mut open: Option<(usize, bool)> = None;
    for at in memmem::find_iter(body, &delimiter) {
        let before = body.get(..at).unwrap_or_default();
        let after = body.get(at + delimiter.len()..).unwrap_or_default();
        if !before.is_empty() && !before.ends_with(b"\n") {
            continue;
        }
        let (closing, after) = after
            .strip_prefix(b"--")
            .map_or((false, after), |a| (true, a));
        let padding = after
            .iter()
            .take_while(|o| matches!(o, b' ' | b'\t'))
            .count();
        let (crlf, next) = match after.get(padding..).unwrap_or_default() {
            [b'\r', b'\n', next @ ..] => (true, next),
            [b'\n', next @ ..] | next @ [] => (false, next),
            // Not a delimiter: the line only starts with the boundary.
            _ => continue,
        };
        if let Some((start, opened_with_crlf)) = open {
            // The line end before a delimiter belongs to it. Where lines end in a bare LF, a CR
            // before it is the last octet of a binary part.
            let piece = before.get(start..).unwrap_or_default();
            let piece = piece.strip_suffix(b"\n").unwrap_or(piece);
            let without_cr = piece.strip_suffix(b"\r").filter(|_| opened_with_crlf);
            pieces.push(without_cr.unwrap_or(piece));
        }
        if pieces.len() > MAX_PARTS {
            return Err(Fault::TooManyParts);
        }
        if closing {
            // A body that closes before it opens would otherwise read as an empty one.
            return open.map(|_| pieces).ok_or(Fault::Unclosed);
        }
        open = Some((body.len() - next.len(), crlf));
    }
    Err(Fault::Unclosed)
}
