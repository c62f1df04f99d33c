//! Reading and writing XML, apart from any one schema.

mod encoding;
mod reader;
mod writer;

pub(crate) use reader::{Reader, fields, read};
pub(crate) use writer::Writer;
