//! What the reader refuses, and what it takes with a remark.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A place in a document. Lines and columns count from 1, columns in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// The line.
    pub line: usize,
    /// The column.
    pub column: usize,
}

impl Position {
    pub(crate) const START: Self = Self { line: 1, column: 1 };

    /// The place of the byte at `offset`.
    pub(crate) fn of(text: &str, offset: usize) -> Self {
        let mut position = Self::START;
        let mut previous = '\0';
        for (_, character) in text.char_indices().take_while(|(at, _)| *at < offset) {
            match character {
                '\n' if previous == '\r' => {}
                '\n' | '\r' => {
                    position = Self {
                        line: position.line + 1,
                        column: 1,
                    }
                }
                _ => position.column += 1,
            }
            previous = character;
        }
        position
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

/// Why a document is refused: which element, where it stands, what it held and what it may hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    field: String,
    position: Position,
    found: String,
    allowed: String,
}

impl ReadError {
    #[cold]
    pub(crate) fn new(
        field: &str,
        position: Position,
        found: impl fmt::Display,
        allowed: impl fmt::Display,
    ) -> Self {
        Self(Box::new(Details {
            field: if field.is_empty() { "document" } else { field }.to_owned(),
            position,
            found: found.to_string(),
            allowed: allowed.to_string(),
        }))
    }

    /// The path to the element, such as `aocrg.originationIdentification.referenceID`.
    pub fn field(&self) -> &str {
        &self.0.field
    }

    /// Where the element, or the fault in the markup, starts.
    pub fn position(&self) -> Position {
        self.0.position
    }

    /// What was found there.
    pub fn found(&self) -> &str {
        &self.0.found
    }

    /// What is allowed there.
    pub fn allowed(&self) -> &str {
        &self.0.allowed
    }

    /// The same refusal, for a document that follows `lines` other lines in its file.
    #[must_use]
    pub fn after_lines(mut self, lines: usize) -> Self {
        self.0.position.line = self.0.position.line.saturating_add(lines);
        self
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details {
            field,
            position,
            found,
            allowed,
        } = &*self.0;
        write!(
            f,
            "{field} at {position}: found {found}; allowed: {allowed}"
        )
    }
}

impl std::error::Error for ReadError {}

/// Something outside the schema that the reader took all the same.
///
/// Skipped elements and ignored attributes give one remark each for a document, however many
/// there are.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Remark {
    /// Elements without a namespace were read as the document's own.
    NoNamespace,
    /// Elements of another namespace were skipped with all that they hold.
    SkippedElements {
        /// The name of the first.
        first: String,
        /// How many.
        count: usize,
    },
    /// Attributes without a namespace were ignored; the schema has none.
    IgnoredAttributes {
        /// The name of the first.
        first: String,
        /// How many.
        count: usize,
    },
    /// A mandatory control indicator was missing, and was read as false.
    MissingIndicator {
        /// Its element's name.
        name: String,
    },
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = match self {
            Self::NoNamespace => {
                return f.write_str(
                    "elements without a namespace were read as if they had the schema's",
                );
            }
            Self::MissingIndicator { name } => {
                return write!(f, "{name} is missing and was read as false");
            }
            Self::SkippedElements { first, count } => {
                write!(
                    f,
                    "skipped the element {} of a foreign namespace",
                    Quoted(first)
                )?;
                count
            }
            Self::IgnoredAttributes { first, count } => {
                write!(f, "ignored the attribute {}", Quoted(first))?;
                count
            }
        };
        match count.saturating_sub(1) {
            0 => Ok(()),
            more => write!(f, ", and {more} more"),
        }
    }
}

/// A peer's text, escaped and shortened so that it is fit for a log line or a header.
pub(crate) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self
            .0
            .char_indices()
            .nth(80)
            .and_then(|(end, _)| self.0.get(..end))
        {
            Some(start) => write!(f, "{start:?}..."),
            None => write!(f, "{:?}", self.0),
        }
    }
}
