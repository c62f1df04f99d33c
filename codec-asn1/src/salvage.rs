//! What can still be read from a message that was refused.

use serde::{Deserialize, Serialize};

use crate::ber::framing::{self, Header};
use crate::ber::{self, context};
use crate::{MessageKind, Reference, decode};

/// Enough of a broken message to answer it with "not accepted" (ES 201 296 clause 6.3.9).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Salvaged {
    /// The kind that its first tag claims.
    pub kind: MessageKind,
    /// The sender's identification, if that field is whole and valid.
    pub origination: Option<Reference>,
    /// The receiver's identification, if that field is there, whole and valid.
    pub destination: Option<Reference>,
}

/// Steps over the fields of a message by their lengths, and reads only the identifications.
///
/// Returns `None` if the input does not even begin as a charging message. Nothing is guessed: the
/// search ends at the first field whose end cannot be found.
pub fn salvage(input: &[u8]) -> Option<Salvaged> {
    let header = Header::read_cut(input, 0)
        .ok()
        .filter(|header| header.constructed)?;
    let kind = decode::kind(header.tag)?;
    let reference = |number| {
        let field = input.get(field_offset(input, number)?..)?;
        ber::read_first(field, decode::reference)
            .ok()
            .map(|(reference, _)| reference)
    };
    let (origination, destination) = match kind {
        MessageKind::Tariff | MessageKind::AddOn => (reference(3), reference(4)),
        MessageKind::Acknowledgement => (reference(2), reference(3)),
        MessageKind::Start => (reference(2), None),
        MessageKind::Stop => (reference(3), None),
    };
    Some(Salvaged {
        kind,
        origination,
        destination,
    })
}

/// The offset of the field tagged `[number]` in an encoded message, for pointing at it in an error.
pub fn field_offset(input: &[u8], number: u32) -> Option<usize> {
    let message = Header::read_cut(input, 0).ok()?;
    let end = message
        .length
        .map_or(usize::MAX, |length| length.saturating_add(message.size))
        .min(input.len());
    let mut offset = message.size;
    loop {
        let rest = input
            .get(offset..end)
            .filter(|rest| !rest.starts_with(framing::END_OF_CONTENTS))?;
        let field = Header::read(rest, offset).ok()?;
        if field.tag == context(number) {
            return Some(offset);
        }
        offset += match field.length {
            Some(length) => field.size + length,
            None => framing::check(rest, offset, 1).ok()?,
        };
    }
}
