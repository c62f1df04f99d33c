//! Why octets are no message.

use std::fmt;

use crate::InvalidValue;

/// A refusal, with the field, its octet offset, the value found and what is allowed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecodeError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    field: String,
    offset: usize,
    found: String,
    allowed: String,
}

impl DecodeError {
    /// A fault at `offset`; each enclosing field adds its name on the way out.
    #[cold]
    pub(crate) fn new(offset: usize, found: impl fmt::Display, allowed: impl fmt::Display) -> Self {
        Self(Box::new(Details {
            field: String::new(),
            offset,
            found: found.to_string(),
            allowed: allowed.to_string(),
        }))
    }

    #[cold]
    pub(crate) fn invalid(offset: usize, value: &InvalidValue) -> Self {
        Self::new(offset, value.found(), value.allowed())
    }

    #[cold]
    pub(crate) fn within(mut self, name: &str) -> Self {
        let path = &mut self.0.field;
        if !path.is_empty() && !name.is_empty() {
            path.insert(0, '.');
        }
        path.insert_str(0, name);
        self
    }

    /// The path to the field, such as `aocrg.originationIdentification.referenceID`, or `message`.
    pub fn field(&self) -> &str {
        if self.0.field.is_empty() {
            "message"
        } else {
            &self.0.field
        }
    }

    /// The offset of the element's first octet, counted from 0.
    pub fn offset(&self) -> usize {
        self.0.offset
    }

    /// What was found there.
    pub fn found(&self) -> &str {
        &self.0.found
    }

    /// What is allowed there.
    pub fn allowed(&self) -> &str {
        &self.0.allowed
    }
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details {
            offset,
            found,
            allowed,
            ..
        } = &*self.0;
        write!(
            f,
            "{} at octet {offset}: found {found}; allowed: {allowed}",
            self.field()
        )
    }
}

impl std::error::Error for DecodeError {}
