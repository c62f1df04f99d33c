//! The small pieces of the grammar of RFC 3261 section 25 that every header shares.

use std::borrow::Cow;

/// Whether `text` is a `token`.
pub(super) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(is_token_octet)
}

pub(super) fn is_token_octet(octet: u8) -> bool {
    static TOKEN: [bool; 256] = alphanumeric_or(b"-.!%*_+`'~");
    TOKEN[usize::from(octet)]
}

/// For each octet, whether it is a letter, a digit or one of `others`.
const fn alphanumeric_or(mut others: &[u8]) -> [bool; 256] {
    let (mut table, mut octet) = ([false; 256], 0_u8);
    while octet.is_ascii() {
        table[octet as usize] = octet.is_ascii_alphanumeric();
        octet += 1;
    }
    while let [other, rest @ ..] = others {
        table[*other as usize] = true;
        others = rest;
    }
    table
}

/// Reads `1*DIGIT`. Unlike `str::parse` it takes no sign.
pub(super) fn number<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let digits = Some(text.trim_ascii()).filter(|digits| !digits.is_empty())?;
    let add = |sum: u64, octet: u8| {
        let digit = Some(octet.wrapping_sub(b'0')).filter(|digit| *digit < 10)?;
        sum.checked_mul(10)?.checked_add(digit.into())
    };
    digits.bytes().try_fold(0, add)?.try_into().ok()
}

/// `str::split_once` for an ASCII separator, at a fraction of its cost on text this short.
pub(super) fn split_at_first(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|octet| octet == separator)?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// Splits at the first space or tab.
pub(super) fn split_at_blank(text: &str) -> Option<(&str, &str)> {
    let at = text.bytes().position(|it| matches!(it, b' ' | b'\t'))?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// Splits at the first `separator` outside quotes and angle brackets.
pub(super) fn split_unquoted(text: &str, separator: u8) -> Option<(&str, &str)> {
    let plain = memchr::memchr3(separator, b'"', b'<', text.as_bytes())?;
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    for (at, octet) in text.bytes().enumerate().skip(plain) {
        match octet {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' if !bracketed => quoted = !quoted,
            _ if quoted => {}
            _ if octet == separator && !bracketed => {
                return Some((text.get(..at)?, text.get(at + 1..)?));
            }
            b'<' => bracketed = true,
            b'>' => bracketed = false,
            _ => {}
        }
    }
    None
}

/// The trimmed, non-empty items between the separators.
pub(super) fn items(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some((item, after)) = split_unquoted(text, separator) else {
            return Some(text.trim_ascii());
        };
        rest = Some(after);
        Some(item.trim_ascii())
    })
    .filter(|item| !item.is_empty())
}

/// A header value without its parameters: `1800` of `1800;refresher=uac`.
pub fn bare_value(value: &str) -> &str {
    split_unquoted(value, b';')
        .map_or(value, |(bare, _)| bare)
        .trim_ascii()
}

/// A parameter as it was written, quotes included. One without a value gives the empty string.
pub(super) fn raw_parameter<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    items(value, b';').find_map(|item| {
        let (key, value) = split_at_first(item, b'=').unwrap_or((item, ""));
        key.trim_ascii()
            .eq_ignore_ascii_case(name)
            .then(|| value.trim_ascii())
    })
}

/// The parameter `name` of a header value, unquoted. One without a value gives the empty string.
pub fn parameter<'a>(value: &'a str, name: &str) -> Option<Cow<'a, str>> {
    raw_parameter(value, name).map(unquote)
}

/// The contents of a `quoted-string`; any other text as it is.
fn unquote(text: &str) -> Cow<'_, str> {
    let Some(inner) = text.strip_prefix('"').and_then(|t| t.strip_suffix('"')) else {
        return Cow::Borrowed(text);
    };
    if !inner.contains('\\') {
        return Cow::Borrowed(inner);
    }
    let mut characters = inner.chars();
    std::iter::from_fn(|| match characters.next()? {
        '\\' => characters.next(),
        other => Some(other),
    })
    .collect()
}

/// Writes any text as a `quoted-string`. Control characters become spaces.
pub fn quote(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len() + 2);
    quoted.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            _ if character.is_control() => quoted.push(' '),
            _ => quoted.push(character),
        }
    }
    quoted.push('"');
    quoted
}

/// Reads `host[:port]`. An IPv6 address loses its brackets.
pub(super) fn host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, after) = match text.strip_prefix('[') {
        Some(bracketed) => split_at_first(bracketed, b']')?,
        None => text.split_at_checked(text.bytes().take_while(|it| *it != b':').count())?,
    };
    let port = match after.trim_ascii() {
        "" => None,
        port => Some(number(port.strip_prefix(':')?)?),
    };
    let host = host.trim_ascii();
    static HOST: [bool; 256] = alphanumeric_or(b".-:_");
    let is_host_octet = |octet: u8| HOST[usize::from(octet)];
    (!host.is_empty() && host.bytes().all(is_host_octet)).then_some((host, port))
}

/// UTF-8, or else Latin-1, which older equipment puts in display names.
pub(super) fn decode(octets: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(octets) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => octets.iter().copied().map(char::from).collect(),
    }
}
