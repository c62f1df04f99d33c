//! Users' files, as people bring them. Every command reads its input through here.
//!
//! [`MessageArgs`] is the whole of "one message in any form". The pieces are there too: [`read`]
//! and [`Lines`] for files, `text` and [`octets`] for bytes, [`message`] for what they hold.

mod args;
mod envelope;
mod file;
mod form;
mod hex;
mod lines;
mod text;

pub use self::hex::{HexError, hex, is_comment, octets};
pub use args::{MappingArgs, MessageArgs};
pub use file::read;
pub use form::{Error, Form, Input, message, message_in_text};
pub use lines::{Line, LineTooLong, Lines};
pub use text::text;

/// The most bytes that one message may take, in any form.
pub const MAX_MESSAGE: usize = tariffgate_codec_xml::MAX_BYTES;
