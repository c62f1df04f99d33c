//! From bytes to text. quick-xml's own transcoding can fail or panic on valid input.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{MAX_BYTES, Position, ReadError};

/// Goes by the bytes, not by the declaration, which pasting and re-saving leave stale.
///
/// All names and values of our schemas are ASCII, so reading whatever is not UTF-8 or UTF-16 as
/// Latin-1 can change nothing but comments and foreign elements.
pub(super) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, ReadError> {
    if bytes.len() > MAX_BYTES {
        let found = format_args!("{} bytes", bytes.len());
        return Err(ReadError::new(
            "",
            Position::START,
            found,
            "at most 64 KiB (65536 bytes)",
        ));
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=0x7F, 0, ..] => (UTF_16LE, 0),
        [0, 1..=0x7F, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let bytes = bytes.get(mark..).unwrap_or_default();
    match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => Ok(text),
        None if encoding == UTF_8 => Ok(WINDOWS_1252.decode_without_bom_handling(bytes).0),
        None => {
            let (text, _) = encoding.decode_without_bom_handling(bytes);
            let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
            Err(ReadError::new(
                "",
                Position::of(&text, offset),
                "broken UTF-16",
                "UTF-8, UTF-16 or Latin-1",
            ))
        }
    }
}
