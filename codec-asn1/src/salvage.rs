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
    let mut fields = input.get(header.size..)?;
    if let Some(whole) = header.length.and_then(|length| fields.get(..length)) {
        fields = whole;
    }
    let (origination, destination) = match kind {
        MessageKind::Tariff | MessageKind::AddOn => (3, Some(4)),
        MessageKind::Acknowledgement => (2, Some(3)),
        MessageKind::Start => (2, None),
        MessageKind::Stop => (3, None),
    };
    Some(Salvaged {
        kind,
        origination: find_reference(fields, origination),
        destination: destination.and_then(|number| find_reference(fields, number)),
    })
}

fn find_reference(mut fields: &[u8], number: u32) -> Option<Reference> {
    while !fields.starts_with(framing::END_OF_CONTENTS) {
        let header = Header::read(fields, 0).ok()?;
        if header.tag == context(number) {
            return ber::read_first(fields, decode::reference)
                .ok()
                .map(|(reference, _)| reference);
        }
        let size = match header.length {
            Some(length) => header.size + length,
            None => framing::check(fields, 0, 1).ok()?,
        };
        fields = fields.get(size..)?;
    }
    None
}
