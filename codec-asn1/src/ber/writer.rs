//! Writing elements, with definite lengths in their shortest form.

use rasn::Encoder as _;
use rasn::ber::enc::{EncodeError, Encoder, EncoderOptions};
use rasn::types::{Any, Constraints, Identifier, Tag};

use super::Fields;

pub(crate) type Written = Result<(), EncodeError>;

/// Replaces the contents of `buffer` with what `write` writes.
#[expect(
    clippy::expect_used,
    reason = "rasn fails only on constraints, arcs and sets, and `Writer` passes it none"
)]
pub(crate) fn write(buffer: &mut Vec<u8>, write: impl FnOnce(&mut Writer) -> Written) {
    let mut encoder = Encoder::new_with_buffer(EncoderOptions::ber(), std::mem::take(buffer));
    write(&mut Writer(&mut encoder)).expect("BER can encode every value");
    *buffer = encoder.output();
}

/// The contents of a constructed element.
pub(crate) struct Writer<'e>(&'e mut Encoder);

impl Writer<'_> {
    pub fn constructed(&mut self, tag: Tag, write: impl FnOnce(&mut Writer) -> Written) -> Written {
        self.0.encode_sequence::<1, 0, Fields, _>(
            tag,
            |encoder| write(&mut Writer(encoder)),
            Identifier::EMPTY,
        )
    }

    /// An INTEGER or ENUMERATED.
    pub fn integer(&mut self, tag: Tag, value: impl Into<i64>) -> Written {
        self.0
            .encode_integer(tag, &Constraints::NONE, &value.into(), Identifier::EMPTY)
    }

    /// A primitive element with these contents.
    pub fn octets(&mut self, tag: Tag, contents: &[u8]) -> Written {
        self.0
            .encode_octet_string(tag, &Constraints::NONE, contents, Identifier::EMPTY)
    }

    /// A BIT STRING of 1 to 8 bits. Trailing zeros stay: some decoders refuse an empty string.
    pub fn bits<const N: usize>(&mut self, tag: Tag, bits: [bool; N]) -> Written {
        const { assert!(N >= 1 && N <= 8) };
        let octet = bits
            .iter()
            .fold(0, |octet, bit| octet << 1 | u8::from(*bit));
        let unused = 8 - N as u8;
        self.octets(tag, &[unused, octet << unused])
    }

    /// An element that is already encoded, under the explicit tag `tag`.
    pub fn any(&mut self, tag: Tag, encoding: &[u8]) -> Written {
        self.0
            .encode_any(tag, &Any::new(encoding.to_vec()), Identifier::EMPTY)
    }
}
