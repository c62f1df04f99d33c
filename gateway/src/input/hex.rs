//! Octets written in hex: bare, with separators, or as a dump with offsets and a text column.

use std::fmt::Display;

use super::text::{is_binary, is_blank, lines, text};

/// Text that is not hex.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("hex at line {line}, column {column}: found {found}; allowed: {allowed}")]
pub struct HexError {
    line: usize,
    column: usize,
    found: String,
    allowed: &'static str,
}

/// The octets that `text` spells.
pub fn hex(text: &str) -> Result<Vec<u8>, HexError> {
    Ok(parse(text)?.octets)
}

/// Raw octets as they are, or the octets that a hex file spells.
pub fn octets(bytes: &[u8]) -> Result<Vec<u8>, HexError> {
    if is_binary(bytes) {
        Ok(bytes.to_vec())
    } else {
        hex(&text(bytes))
    }
}

/// Octets, with the places where the text suggests that another message begins.
#[derive(Default)]
pub(super) struct Spelled {
    pub octets: Vec<u8>,
    breaks: Vec<usize>,
}

impl From<Vec<u8>> for Spelled {
    fn from(octets: Vec<u8>) -> Self {
        Self {
            octets,
            breaks: Vec::new(),
        }
    }
}

impl Spelled {
    /// The octets of each line, or of each dump.
    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let ends = self.breaks.iter().copied().chain([self.octets.len()]);
        (ends.scan(0, |start, end| {
            self.octets.get(std::mem::replace(start, end)..end)
        }))
        .filter(|piece| !piece.is_empty())
    }
}

/// The value of each hex digit; `NOT_HEX` for other bytes.
const DIGITS: [u8; 256] = {
    let mut digits = [NOT_HEX; 256];
    let mut byte = 0;
    while byte < 128 {
        if let Some(digit) = (byte as u8 as char).to_digit(16) {
            digits[byte] = digit as u8;
        }
        byte += 1;
    }
    digits
};
const NOT_HEX: u8 = 0xF0;

/// Nothing but pairs of digits, which is what programs write.
fn bare(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.as_bytes().as_chunks() else {
        return None;
    };
    let mut seen = 0;
    let octets = pairs.iter().map(|&[high, low]| {
        let (high, low) = (DIGITS[usize::from(high)], DIGITS[usize::from(low)]);
        seen |= high | low;
        high << 4 | low
    });
    let octets = octets.collect();
    (seen & NOT_HEX == 0).then_some(octets)
}

pub(super) fn parse(text: &str) -> Result<Spelled, HexError> {
    if let Some(octets) = bare(text) {
        return Ok(octets.into());
    }
    let rows: Vec<Row> = (lines(text).zip(1..))
        .map(|((_, text), number)| Row { number, text })
        .filter(|row| !is_comment(row.text))
        .collect();
    if is_dump(&rows) {
        dump(&rows)
    } else {
        separated(&rows)
    }
}

/// Whether a line is blank, or a comment that starts with `#` or `//`.
pub fn is_comment(line: &str) -> bool {
    let line = line.trim_start_matches(is_blank);
    line.is_empty() || line.starts_with('#') || line.starts_with("//")
}

struct Row<'a> {
    number: usize,
    text: &'a str,
}

impl<'a> Row<'a> {
    /// The refusal of `piece`, which is part of this row.
    fn refuse(&self, piece: &str, found: impl Display, allowed: &'static str) -> HexError {
        let offset = (piece.as_ptr().addr()).saturating_sub(self.text.as_ptr().addr());
        let before = self.text.get(..offset);
        let column = before.unwrap_or_default().chars().count() + 1;
        HexError {
            line: self.number,
            column,
            found: found.to_string(),
            allowed,
        }
    }

    fn odd(&self, word: &str) -> HexError {
        self.refuse(word, "an odd number of digits", "two digits for each octet")
    }

    fn check_digits(&self, digits: &str) -> Result<(), HexError> {
        match digits.matches(|c: char| !c.is_ascii_hexdigit()).next() {
            Some(stray) => Err(self.refuse(
                stray,
                format_args!("{stray:?}"),
                "hex digits, with spaces, colons, commas or 0x between octets",
            )),
            None => Ok(()),
        }
    }

    /// The offset that a row of a dump starts with, as written and as a number, and the rest.
    fn offset(&self) -> Option<(&'a str, usize, &'a str)> {
        let (word, rest) = first_word(self.text);
        let digits = word.strip_suffix(':').unwrap_or(word);
        let digits = digits.strip_prefix("0x").unwrap_or(digits);
        let is_offset =
            (4..=8).contains(&digits.len()) && digits.bytes().all(|c| c.is_ascii_hexdigit());
        let offset = usize::from_str_radix(digits, 16).ok()?;
        is_offset.then_some((word, offset, rest))
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start_matches(is_blank);
    text.split_at(text.find(is_blank).unwrap_or(text.len()))
}

fn separated(rows: &[Row]) -> Result<Spelled, HexError> {
    let is_separator = |c| is_blank(c) || ":,;-\\{}[]\"'".contains(c);
    let mut spelled = Spelled::default();
    // A long string may be wrapped in the middle of an octet, but no separator may split one.
    let mut half: Option<(u8, &Row, &str)> = None;
    for row in rows {
        let words = row.text.split(is_separator).filter(|word| !word.is_empty());
        for (index, word) in words.enumerate() {
            let prefixed = ["0x", "0X", "x"]
                .iter()
                .find_map(|prefix| word.strip_prefix(prefix));
            if let Some((_, row, word)) = half.filter(|_| index > 0 || prefixed.is_some()) {
                return Err(row.odd(word));
            }
            for digits in prefixed.unwrap_or(word).split("0x") {
                row.check_digits(digits)?;
                if prefixed.is_some() && digits.len() == 1 && half.is_none() {
                    half = Some((0, row, word));
                }
                for digit in digits.bytes().map(|digit| DIGITS[usize::from(digit)]) {
                    match half.take() {
                        Some((high, ..)) => spelled.octets.push(high << 4 | digit),
                        None => half = Some((digit, row, word)),
                    }
                }
            }
        }
        spelled.breaks.push(spelled.octets.len());
    }
    half.map_or(Ok(spelled), |(_, row, word)| Err(row.odd(word)))
}

/// Hex in groups of four can begin like a dump, so an offset needs more than its looks.
fn is_dump(rows: &[Row]) -> bool {
    let Some((word, offset, rest)) = rows.first().and_then(Row::offset) else {
        return false;
    };
    let in_octets = first_word(rest).0.len() == 2;
    let steps_on = (rows.get(1).and_then(Row::offset)).is_some_and(|(next_word, next, _)| {
        next_word.len() == word.len() && matches!(next.wrapping_sub(offset), 8 | 16 | 32)
    });
    word.starts_with('0')
        && !rest.is_empty()
        && (word.ends_with(':') || steps_on || offset == 0 && in_octets)
}

fn dump(rows: &[Row]) -> Result<Spelled, HexError> {
    const ALLOWED: &str = "rows of a dump, each with the offset at which the last one ended";
    let mut spelled = Spelled::default();
    let mut expected = None;
    for row in rows {
        let Some((word, offset, rest)) = row.offset() else {
            return Err(row.refuse(first_word(row.text).0, "a row without an offset", ALLOWED));
        };
        match expected {
            Some(_) if offset == 0 => spelled.breaks.push(spelled.octets.len()),
            Some(expected) if offset != expected => {
                let found = format_args!("offset {offset:04x} where {expected:04x} is due");
                return Err(row.refuse(word, found, ALLOWED));
            }
            _ => {}
        }
        let octets = dump_row(row, rest)?;
        expected = Some(offset.saturating_add(octets.len()));
        spelled.octets.extend(octets);
    }
    Ok(spelled)
}

/// The octets of a row, up to its text column, which may itself look like hex.
fn dump_row(row: &Row, mut rest: &str) -> Result<Vec<u8>, HexError> {
    let mut octets = Vec::new();
    loop {
        let gap = rest.chars().take_while(|c| is_blank(*c)).count();
        let set_off = !octets.is_empty() && (gap > 1 || rest.starts_with('\t'));
        let (word, after) = first_word(rest);
        match bare(word) {
            _ if word.is_empty() || set_off && is_text_column(rest, &octets) => return Ok(octets),
            Some(more) => octets.extend(more),
            None if set_off || is_text_column(rest, &octets) => return Ok(octets),
            None => {
                row.check_digits(word)?;
                return Err(row.odd(word));
            }
        }
        rest = after;
    }
}

/// Whether `column` shows `octets` as text, with a dot for each that cannot be printed.
fn is_text_column(column: &str, octets: &[u8]) -> bool {
    // xxd's widest row. This is asked at each word, which in a longer row would take quadratic time.
    if octets.len() > 256 {
        return false;
    }
    let show = |octet: &u8| match octet.is_ascii_graphic() {
        true => char::from(*octet),
        false => '.',
    };
    let shown = || octets.iter().filter(|octet| **octet != b' ').map(show);
    let dot = |c| if c == '·' { '.' } else { c };
    let written = || column.chars().filter(|c| !is_blank(*c)).map(dot);
    written().eq(shown()) || written().eq(['|'].into_iter().chain(shown()).chain(['|']))
}
