//! Tags and lengths (X.690 8.1), looked at without regard to any type.
//!
//! rasn's errors have no offset, it does not look inside an open type, and it cannot read on in a
//! broken message. This module is for those three jobs.

use rasn::types::{Class, Tag};

use crate::{DecodeError, MAX_DEPTH, MAX_OCTETS};

pub(crate) const END_OF_CONTENTS: &[u8] = &[0, 0];

/// The identifier and length octets of an element.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub tag: Tag,
    pub constructed: bool,
    /// The number of identifier and length octets.
    pub size: usize,
    /// The number of contents octets; `None` in the indefinite form.
    pub length: Option<usize>,
}

impl Header {
    /// Reads the header at the start of `input`, which lies at `offset` in the message.
    #[inline(always)]
    pub fn read(input: &[u8], offset: usize) -> Result<Self, DecodeError> {
        match *input {
            // Nearly every element has one octet of tag and one of length.
            [first, length @ 0..0x80, ref rest @ ..]
                if first & 0x1F != 0x1F && usize::from(length) <= rest.len() =>
            {
                Ok(Self {
                    tag: Tag::new(Class::from_u8(first >> 6), u32::from(first & 0x1F)),
                    constructed: first & 0x20 != 0,
                    size: 2,
                    length: Some(usize::from(length)),
                })
            }
            _ => Self::read_any(input, offset),
        }
    }

    #[inline(never)]
    fn read_any(input: &[u8], offset: usize) -> Result<Self, DecodeError> {
        let header = Self::read_cut(input, offset)?;
        let left = input.len() - header.size;
        match header.length {
            Some(length) if length > left => Err(DecodeError::new(
                offset,
                format_args!(
                    "an element cut short: its length is {length}, but {left} octets follow"
                ),
                "as many octets as the length says",
            )),
            _ => Ok(header),
        }
    }

    /// As [`Self::read`], but the contents need not be all there.
    #[inline]
    pub fn read_cut(input: &[u8], offset: usize) -> Result<Self, DecodeError> {
        let refuse = |found: &str, allowed: &str| DecodeError::new(offset, found, allowed);
        let mut octets = input.iter();
        let mut next = || {
            octets
                .next()
                .copied()
                .ok_or_else(|| refuse("an element cut short", "a tag and a length"))
        };

        let first = next()?;
        let mut number = u32::from(first & 0x1F);
        if number == 0x1F {
            number = 0;
            loop {
                let octet = next()?;
                number = match number.checked_mul(128) {
                    Some(high) if high != 0 || octet != 0x80 => high | u32::from(octet & 0x7F),
                    _ => {
                        return Err(refuse(
                            "a padded or huge tag number",
                            "a tag within 32 bits",
                        ));
                    }
                };
                if octet & 0x80 == 0 {
                    break;
                }
            }
        }
        let tag = Tag::new(Class::from_u8(first >> 6), number);
        let constructed = first & 0x20 != 0;

        let length = match next()? {
            short @ 0..0x80 => Some(usize::from(short)),
            0x80 if constructed => None,
            0x80 => {
                return Err(refuse(
                    "a primitive element of indefinite length",
                    "a definite length",
                ));
            }
            0xFF => return Err(refuse("the reserved length octet FF", "a length")),
            long => {
                let mut length = 0_usize;
                for _ in 0..long & 0x7F {
                    length = length.saturating_mul(256) | usize::from(next()?);
                }
                Some(length)
            }
        };
        Ok(Self {
            tag,
            constructed,
            size: input.len() - octets.len(),
            length,
        })
    }
}

/// Refuses input that is over the limit, before any of it is looked at.
pub(crate) fn check_size(input: &[u8]) -> Result<(), DecodeError> {
    match input.len() {
        0..=MAX_OCTETS => Ok(()),
        size => Err(DecodeError::new(
            0,
            format_args!("{size} octets"),
            format_args!("at most {MAX_OCTETS} octets"),
        )),
    }
}

/// The refusal of `rest`, which follows a whole element at `offset`.
pub(crate) fn trailing(rest: &[u8], offset: usize) -> DecodeError {
    DecodeError::new(
        offset,
        format_args!("{} trailing octets", rest.len()),
        "nothing after the outermost element",
    )
}

/// Checks that `input` is one well-formed element, to be placed inside `depth` others.
pub(crate) fn check_single(input: &[u8], depth: usize) -> Result<(), DecodeError> {
    check_size(input)?;
    let size = check(input, 0, depth)?;
    match input.get(size..) {
        Some(rest @ [_, ..]) => Err(trailing(rest, size)),
        _ => Ok(()),
    }
}

/// Checks the element at the start of `input` and all inside it, and returns its size.
pub(crate) fn check(input: &[u8], offset: usize, depth: usize) -> Result<usize, DecodeError> {
    if depth >= MAX_DEPTH {
        return Err(DecodeError::new(
            offset,
            "deeper nesting",
            format_args!("nesting of {MAX_DEPTH}"),
        ));
    }
    let header = Header::read(input, offset)?;
    if header.tag == Tag::EOC {
        return Err(DecodeError::new(
            offset,
            "end-of-contents octets",
            "an element",
        ));
    }
    let end = header
        .length
        .map_or(input.len(), |length| header.size + length);
    let mut at = if header.constructed { header.size } else { end };
    loop {
        let rest = input.get(at..end).unwrap_or_default();
        match header.length {
            Some(_) if rest.is_empty() => return Ok(at),
            None if rest.starts_with(END_OF_CONTENTS) => return Ok(at + END_OF_CONTENTS.len()),
            _ => at += check(rest, offset + at, depth + 1)?,
        }
    }
}
