//! BER through rasn, with the checks that rasn leaves out.
//!
//! The codecs drive rasn's decoder and encoder field by field instead of deriving them. That way
//! each element is checked where its offset is known, and goes straight into its ranged type.

pub(crate) mod framing;
mod reader;
mod writer;

use rasn::types::{Class, Tag};

pub(crate) use framing::check_single;
pub(crate) use reader::{Element, Reader, read, read_first};
pub(crate) use writer::{Writer, Written, write};

/// The context-specific tag `[number]`.
pub(crate) const fn context(number: u32) -> Tag {
    Tag::new(Class::Context, number)
}

/// Stands for the fields of any constructed element where rasn asks for a type. One field is
/// required, so that rasn hands over empty contents too.
#[derive(rasn::AsnType)]
struct Fields {
    _required: (),
}
