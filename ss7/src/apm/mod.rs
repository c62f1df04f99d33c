//! The application transport mechanism (Q.765): how an application's data rides in ISUP.
//!
//! [`Data`] is what an application sends and receives, and a [`Segment`] is one Application
//! Transport parameter.
//!
//! ```
//! use tariffgate_ss7::apm::{self, Context, Data, Instructions};
//!
//! let data = Data::new(Context::CHARGING, Instructions::default(), vec![0x55; 300]);
//! let segments = data.segments(1, 200, 200)?;
//! assert_eq!(segments.len(), 2);
//! assert_eq!(apm::reassemble(segments)?, [data]);
//! # Ok::<(), apm::Error>(())
//! ```

mod notification;
mod reassembly;
mod segment;

pub use notification::{Notification, Reason};
pub use reassembly::{Failure, Outcome, Reassembly, reassemble};
pub use segment::{Context, Data, Instructions, Segment};

/// The most octets that an application may send at once.
pub const MAX_DATA: usize = 2048;

/// The most segments that they may be sent in.
pub const MAX_SEGMENTS: usize = 10;

/// A fault in APM framing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The parameter ends inside its header.
    #[error("the Application Transport parameter is cut short: its {0} is missing")]
    CutShort(&'static str),
    /// The first octet is not the parameter's code.
    #[error("octet 0 is 0x{0:02X}; an Application Transport parameter starts with 0x78")]
    Code(u8),
    /// The length octet claims more than there is.
    #[error(
        "the Application Transport parameter is cut short: its length is {stated}, but {found} octets follow"
    )]
    Length {
        /// What the length octet says.
        stated: u8,
        /// What follows it.
        found: usize,
    },
    /// A segment too long for one parameter.
    #[error("a segment of {0} octets does not fit a parameter, which holds 255")]
    SegmentTooLong(usize),
    /// More than [`MAX_DATA`] octets.
    #[error("the application data has {0} octets or more; {MAX_DATA} are allowed")]
    TooLong(usize),
    /// More than [`MAX_SEGMENTS`] segments.
    #[error("the application data takes {0} segments; {MAX_SEGMENTS} are allowed")]
    TooManySegments(usize),
    /// A later segment without a first.
    #[error("a later segment came without the first segment of its sequence")]
    NoFirstSegment,
    /// A segment was lost, repeated or overtaken.
    #[error(
        "a segment is out of sequence: it says that {found} more follow, where {expected} should"
    )]
    OutOfSequence {
        /// The count that was due.
        expected: u8,
        /// The segment's count.
        found: u8,
    },
    /// The sequence was ended, by time or by other input, before its last segment.
    #[error("the segmented application data is incomplete: {0} more segment(s) should follow")]
    Incomplete(u8),
    /// Too many sequences are being reassembled at once.
    #[error("too many segmented sequences are open at once")]
    TooManySequences,
    /// No application here takes this context.
    #[error("application context {0} is not supported")]
    UnknownContext(u16),
}
