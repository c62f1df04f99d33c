//! From bytes to text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8, UTF-16 or else Latin-1, without the byte-order mark. Line ends are kept.
pub fn text(bytes: &[u8]) -> Cow<'_, str> {
    let (encoding, mark) = sniff(bytes);
    let bytes = bytes.get(mark..).unwrap_or_default();
    if encoding == UTF_8 {
        narrow(bytes)
    } else {
        encoding.decode_without_bom_handling(bytes).0
    }
}

/// UTF-8, or else Latin-1. All that we read a meaning from is ASCII, which is the same in both.
pub(super) fn narrow(bytes: &[u8]) -> Cow<'_, str> {
    (UTF_8.decode_without_bom_handling_and_without_replacement(bytes))
        .unwrap_or_else(|| WINDOWS_1252.decode_without_bom_handling(bytes).0)
}

/// How many bytes [`sniff`] looks at.
pub(super) const SNIFFED: usize = 8;

/// The encoding that the first bytes show, and the size of its byte-order mark.
pub(super) fn sniff(bytes: &[u8]) -> (&'static Encoding, usize) {
    // One character is not enough: an ISUP message may begin 41 00.
    let is_wide = |ascii: fn([u8; 2]) -> u16| {
        let (units, _) = bytes.as_chunks();
        let is_text =
            |unit: &[u8; 2]| matches!(ascii(*unit), 0x09 | 0x0A | 0x0D | 0x20..0x7F | 0xA0);
        units.len() >= 2 && units.iter().take(SNIFFED / 2).all(is_text)
    };
    match Encoding::for_bom(bytes) {
        Some(marked) => marked,
        None if is_wide(u16::from_le_bytes) => (UTF_16LE, 0),
        None if is_wide(u16::from_be_bytes) => (UTF_16BE, 0),
        None => (UTF_8, 0),
    }
}

/// Whether these are raw octets. Every binary form has a small length or code near its start.
pub(super) fn is_binary(bytes: &[u8]) -> bool {
    let is_control = |byte: &u8| *byte < 0x20 && !byte.is_ascii_whitespace();
    sniff(bytes) == (UTF_8, 0) && bytes.iter().take(16).any(is_control)
}

/// White space, and the invisible characters that editors and web pages leave in pasted text.
pub(super) fn is_blank(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{FEFF}' | '\u{200B}' | '\u{1A}' | '\0')
}

/// The lines of `text`, whether they end in LF, CRLF or CR, each with its offset.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let base = text.as_ptr().addr();
    (text.lines().flat_map(|line| line.split('\r')))
        .map(move |line| (line.as_ptr().addr() - base, line))
}
