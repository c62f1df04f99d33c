//! Reading elements, each with its offset.

use std::borrow::Cow;
use std::fmt::Display;

use rasn::Decoder as _;
use rasn::ber::de::{Decoder, DecoderOptions};
use rasn::types::{Class, Constraints, Tag};

use super::Fields;
use super::framing::{self, END_OF_CONTENTS, Header};
use crate::{DecodeError, InvalidValue, ObjectId};

type Result<T> = std::result::Result<T, DecodeError>;

/// Reads `input` as exactly one element.
pub(crate) fn read<T>(input: &[u8], read: impl FnOnce(Element) -> Result<T>) -> Result<T> {
    framing::check_size(input)?;
    match read_first(input, read)? {
        (value, []) => Ok(value),
        (_, rest) => Err(framing::trailing(rest, input.len() - rest.len())),
    }
}

/// Reads the first element of `input`, and returns what follows it too.
pub(crate) fn read_first<T>(
    input: &[u8],
    read: impl FnOnce(Element) -> Result<T>,
) -> Result<(T, &[u8])> {
    let mut decoder = Decoder::new(input, DecoderOptions::ber());
    let mut reader = Reader {
        decoder: &mut decoder,
        base: input.as_ptr().addr(),
        depth: 0,
        indefinite: false,
    };
    let value = match reader.next()? {
        Some(element) => read(element)?,
        None => return Err(DecodeError::new(0, "no octets", "one element")),
    };
    Ok((value, decoder.remaining()))
}

/// The elements inside a constructed one.
pub(crate) struct Reader<'d, 'a> {
    decoder: &'d mut Decoder<'a>,
    /// The address of the message's first octet, from which offsets are counted.
    base: usize,
    depth: usize,
    indefinite: bool,
}

impl<'a> Reader<'_, 'a> {
    /// The offset of the next element.
    #[inline]
    pub fn offset(&self) -> usize {
        self.decoder
            .remaining()
            .as_ptr()
            .addr()
            .wrapping_sub(self.base)
    }

    /// The next element, if there is one. It stays the next until it is read.
    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<Element<'_, 'a>>> {
        let (rest, offset) = (self.decoder.remaining(), self.offset());
        if self.indefinite && rest.is_empty() {
            return Err(DecodeError::new(
                offset,
                "an element cut short",
                "end-of-contents octets (00 00)",
            ));
        }
        if rest.is_empty() || self.indefinite && rest.starts_with(END_OF_CONTENTS) {
            return Ok(None);
        }
        let header = Header::read(rest, offset)?;
        Ok(Some(Element {
            decoder: self.decoder,
            base: self.base,
            depth: self.depth,
            header,
            offset,
        }))
    }

    /// Reads the field `name` if the next element has its tag.
    #[inline]
    pub fn optional<T>(
        &mut self,
        tag: Tag,
        name: &str,
        read: impl FnOnce(Element) -> Result<T>,
    ) -> Result<Option<T>> {
        match self.next()? {
            Some(element) if element.tag() == tag => element.named(name, read).map(Some),
            _ => Ok(None),
        }
    }

    /// Reads the field `name`, which must come next.
    #[inline]
    pub fn required<T>(
        &mut self,
        tag: Tag,
        name: &str,
        read: impl FnOnce(Element) -> Result<T>,
    ) -> Result<T> {
        match self.optional(tag, name, read)? {
            Some(value) => Ok(value),
            None => Err(self
                .missing(format_args!("this mandatory field, {}", tag_name(tag)))
                .within(name)),
        }
    }

    /// The refusal of whatever comes next, where `allowed` should.
    #[cold]
    pub fn missing(&mut self, allowed: impl Display) -> DecodeError {
        let offset = self.offset();
        match self.next() {
            Ok(Some(element)) => element.unexpected(allowed),
            Ok(None) => DecodeError::new(offset, "nothing", allowed),
            Err(error) => error,
        }
    }
}

/// An element whose header has been seen and whose contents are still to be read.
pub(crate) struct Element<'d, 'a> {
    decoder: &'d mut Decoder<'a>,
    base: usize,
    depth: usize,
    header: Header,
    offset: usize,
}

impl<'a> Element<'_, 'a> {
    pub fn tag(&self) -> Tag {
        self.header.tag
    }

    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The tag's number, if it is context-specific.
    pub fn context_tag(&self) -> Option<u32> {
        (self.tag().class == Class::Context).then_some(self.tag().value)
    }

    /// Reads the element, putting `name` in the path of any error.
    #[inline]
    pub fn named<T>(self, name: &str, read: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        read(self).map_err(|error| error.within(name))
    }

    /// The refusal of this element for its tag.
    #[cold]
    pub fn unexpected(&self, allowed: impl Display) -> DecodeError {
        DecodeError::new(self.offset, tag_name(self.tag()), allowed)
    }

    /// A SEQUENCE, a SEQUENCE OF or an explicit tag. `read` must leave nothing unread.
    #[inline]
    pub fn constructed<T>(self, read: impl FnOnce(&mut Reader<'_, 'a>) -> Result<T>) -> Result<T> {
        let Self {
            decoder,
            base,
            depth,
            header,
            offset,
        } = self;
        if !header.constructed {
            return Err(DecodeError::new(
                offset,
                "a primitive encoding",
                "a constructed encoding",
            ));
        }
        // Our errors cannot pass through rasn's, so the outcome is handed round it.
        let mut outcome = None;
        let closed = decoder.decode_sequence::<1, 0, Fields, fn() -> Fields, _>(
            header.tag,
            None,
            |decoder| {
                let mut reader = Reader {
                    decoder,
                    base,
                    depth: depth + 1,
                    indefinite: header.length.is_none(),
                };
                outcome = Some(read(&mut reader).and_then(|value| match reader.next()? {
                    None => Ok(value),
                    Some(extra) => {
                        Err(extra.unexpected("the fields of the standard, once each and in order"))
                    }
                }));
                Ok(Fields { _required: () })
            },
        );
        match (outcome, closed) {
            (Some(Err(error)), _) => Err(error),
            (Some(Ok(value)), Ok(_)) => Ok(value),
            _ => Err(DecodeError::new(
                offset,
                "broken tags or lengths",
                "well-formed BER",
            )),
        }
    }

    /// A CHOICE under its own tag: `read` gets the one element inside.
    #[inline]
    pub fn choice<T>(
        self,
        allowed: &str,
        read: impl FnOnce(Element) -> Option<Result<T>>,
    ) -> Result<T> {
        self.constructed(|reader| match reader.next()?.and_then(read) {
            Some(outcome) => outcome,
            None => Err(reader.missing(allowed)),
        })
    }

    /// A SEQUENCE OF with at least one item, each tagged `tag`. `read` bounds their number.
    #[inline]
    pub fn list(self, tag: Tag, mut read: impl FnMut(Element) -> Result<()>) -> Result<()> {
        self.constructed(|reader| {
            let mut count = 0;
            while let Some(item) = reader.next()?.filter(|item| item.tag() == tag) {
                count += 1;
                read(item).map_err(|error| error.within(&count.to_string()))?;
            }
            match count {
                0 => Err(reader.missing(format_args!("at least one item, {}", tag_name(tag)))),
                _ => Ok(()),
            }
        })
    }

    /// rasn ignores the constructed bit here, and would read the inner tag and length as digits.
    #[inline]
    fn check_primitive(&self, of: &str) -> Result<()> {
        if self.header.constructed {
            let allowed = format_args!("a primitive {of}");
            return Err(DecodeError::new(
                self.offset,
                "a constructed encoding",
                allowed,
            ));
        }
        Ok(())
    }

    /// An INTEGER or ENUMERATED; `allowed` is its range in words.
    #[inline]
    pub fn integer(self, allowed: &str) -> Result<i64> {
        self.check_primitive("INTEGER")?;
        let length = self.header.length.unwrap_or(0);
        match self
            .decoder
            .decode_integer(self.header.tag, &Constraints::NONE)
        {
            Ok(value) if length > 0 => Ok(value),
            _ => Err(DecodeError::new(
                self.offset,
                format_args!("an integer of {length} octets"),
                allowed,
            )),
        }
    }

    /// An INTEGER, as the ranged type `T`.
    #[inline]
    pub fn ranged<T: TryFrom<i64, Error = InvalidValue>>(self, allowed: &str) -> Result<T> {
        let offset = self.offset;
        T::try_from(self.integer(allowed)?).map_err(|value| DecodeError::invalid(offset, &value))
    }

    /// Bounds the nesting of a string that comes in segments.
    #[inline]
    fn check_segments(&self) -> Result<()> {
        if self.header.constructed {
            framing::check(self.decoder.remaining(), self.offset, self.depth)?;
        }
        Ok(())
    }

    #[inline]
    fn with_octets<T>(self, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        self.check_segments()?;
        match self
            .decoder
            .decode_octet_string::<Cow<[u8]>>(self.header.tag, &Constraints::NONE)
        {
            Ok(octets) => read(&octets),
            Err(_) => Err(DecodeError::new(
                self.offset,
                "segments of another type",
                "an OCTET STRING",
            )),
        }
    }

    /// An OCTET STRING of exactly `N` octets.
    #[inline]
    pub fn octets<const N: usize>(self) -> Result<[u8; N]> {
        let offset = self.offset;
        self.with_octets(|octets| {
            octets.try_into().map_err(|_| {
                DecodeError::new(
                    offset,
                    format_args!("{} octets", octets.len()),
                    format_args!("exactly {N}"),
                )
            })
        })
    }

    /// A BIT STRING of named bits, SIZE(1..8). Bit 0 is the highest bit of the result.
    ///
    /// No bits at all are taken as all zero: that is how X.690 11.2.2 has DER write them.
    #[inline]
    pub fn bits(self) -> Result<u8> {
        let offset = self.offset;
        let refuse =
            |found: &dyn Display| DecodeError::new(offset, found, "a BIT STRING of 1 to 8 bits");
        if self.header.constructed {
            self.check_segments()?;
            return match self
                .decoder
                .decode_bit_string(self.header.tag, &Constraints::NONE)
            {
                Ok(bits) if bits.len() <= 8 => Ok(bits.iter_ones().map(|bit| 0x80_u8 >> bit).sum()),
                Ok(bits) => Err(refuse(&format_args!("{} bits", bits.len()))),
                Err(_) => Err(refuse(&"broken segments")),
            };
        }
        // The usual form needs none of the allocation of rasn's bit vectors.
        self.with_octets(|contents| match *contents {
            [0] => Ok(0),
            [unused @ 0..=7, bits] => Ok(bits & (0xFF << unused)),
            [unused @ 0..=7, ref octets @ ..] if !octets.is_empty() => Err(refuse(&format_args!(
                "{} bits",
                octets.len() * 8 - usize::from(unused)
            ))),
            [unused, ..] => Err(refuse(&format_args!("a count of {unused} unused bits"))),
            [] => Err(refuse(&"no contents")),
        })
    }

    /// An OBJECT IDENTIFIER. It is kept as its contents, since rasn's arcs end at 32 bits.
    #[inline]
    pub fn object_id(self) -> Result<ObjectId> {
        self.check_primitive("OBJECT IDENTIFIER")?;
        let offset = self.offset;
        self.with_octets(|contents| {
            ObjectId::from_contents(contents).map_err(|value| DecodeError::invalid(offset, &value))
        })
    }

    /// The whole encoding of an element of any type, once its inside is found well-formed.
    pub fn any(self) -> Result<Vec<u8>> {
        framing::check(self.decoder.remaining(), self.offset, self.depth)?;
        match self.decoder.decode_any(Tag::EOC) {
            Ok(any) => Ok(any.into_bytes()),
            Err(_) => Err(DecodeError::new(
                self.offset,
                "broken tags or lengths",
                "well-formed BER",
            )),
        }
    }
}

#[cold]
fn tag_name(tag: Tag) -> String {
    match tag.class {
        Class::Context => format!("tag [{}]", tag.value),
        class => format!("tag [{class} {}]", tag.value),
    }
}
