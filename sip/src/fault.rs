//! What can be wrong with a message, and the limits that one must keep.

/// The most octets in a message.
pub const MAX_MESSAGE: usize = 64 * 1024;
/// The most header fields in a message or in one part of its body.
pub const MAX_HEADERS: usize = 128;
/// The most parts in a body, at all depths together.
pub const MAX_PARTS: usize = 16;
/// The most multipart bodies inside one another.
pub const MAX_NESTING: usize = 4;

/// Why a message or its body cannot be read. The text is fit for a Warning header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The first line is neither a request line nor a status line.
    #[error("the first line is not a SIP request line or status line")]
    StartLine,
    /// Another version of SIP.
    #[error("only SIP/2.0 is supported")]
    Version,
    /// Longer than [`MAX_MESSAGE`].
    #[error("the message is longer than {MAX_MESSAGE} octets")]
    TooLarge,
    /// More than [`MAX_HEADERS`].
    #[error("there are more than {MAX_HEADERS} header fields")]
    TooManyHeaders,
    /// A line that is not `name: value`.
    #[error("a header line is not a name, a colon and a value")]
    HeaderLine,
    /// The headers do not end.
    #[error("the empty line after the headers is missing")]
    Unterminated,
    /// A mandatory header is absent.
    #[error("the {0} header is missing")]
    Missing(&'static str),
    /// A header that has one value has several.
    #[error("the {0} header is repeated with another value")]
    Repeated(&'static str),
    /// A header breaks its grammar.
    #[error("the {0} header is malformed")]
    Invalid(&'static str),
    /// CSeq names another method than the request line.
    #[error("the method in CSeq is not that of the request")]
    MethodMismatch,
    /// The body was cut short.
    #[error("the body has {found} octets, but Content-Length says {declared}")]
    ShortBody {
        /// Content-Length.
        declared: usize,
        /// What followed the headers.
        found: usize,
    },
    /// The body is compressed or transfer-encoded.
    #[error("the {0} of the body is not supported")]
    Encoding(&'static str),
    /// A multipart body names no boundary.
    #[error("the multipart Content-Type has no boundary")]
    NoBoundary,
    /// A multipart body does not end with its boundary.
    #[error("the multipart body lacks its closing boundary")]
    Unclosed,
    /// More than [`MAX_PARTS`].
    #[error("the body has more than {MAX_PARTS} parts")]
    TooManyParts,
    /// Deeper than [`MAX_NESTING`].
    #[error("multipart bodies are nested more than {MAX_NESTING} deep")]
    TooDeep,
}

impl Fault {
    /// The status that refuses a request with this fault.
    pub fn status(self) -> u16 {
        match self {
            Self::Version => 505,
            Self::TooLarge | Self::TooManyParts => 413,
            Self::Encoding(_) => 415,
            _ => 400,
        }
    }
}
