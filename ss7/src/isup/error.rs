//! Why a message cannot be read, written or sent.

use super::{MAX_MESSAGE, MessageType, ParameterCode};

/// A fault in an ISUP message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The message ends too early.
    #[error("the ISUP message is cut short: {field} at octet {offset} runs past its end")]
    CutShort {
        /// What was being read.
        field: &'static str,
        /// Where it starts, from the start of the input.
        offset: usize,
    },
    /// A pointer leads back into the pointers, or is 0 for a mandatory parameter.
    #[error("the pointer at octet {offset} is {value}, which does not lead to a parameter")]
    Pointer {
        /// Where the pointer is.
        offset: usize,
        /// Its value.
        value: u8,
    },
    /// A mandatory parameter has not been set.
    #[error("the {0} lacks its {1}")]
    Missing(MessageType, ParameterCode),
    /// A parameter was set in a message that has no place for it.
    #[error("the {0} cannot carry the parameter {1}")]
    NotAllowed(MessageType, ParameterCode),
    /// A parameter's length is wrong.
    #[error("the parameter {code} cannot be {length} octets long")]
    Length {
        /// The parameter.
        code: ParameterCode,
        /// The length found.
        length: usize,
    },
    /// The message exceeds what MTP3 can carry.
    #[error(
        "the ISUP message is {0} octets long; MTP3 carries {MAX_MESSAGE} after its routing label"
    )]
    TooLong(usize),
    /// A number has more digits than [`Digits`](super::Digits) holds.
    #[error("the number has more than {} digits", super::Digits::MAX)]
    TooManyDigits,
    /// A character that is no address signal.
    #[error("{0:?} is not a digit: 0-9, *, # and A-F are")]
    Digit(char),
    /// A circuit identification code above 4095.
    #[error("circuit {0} is out of range: 0 to 4095")]
    CicRange(u16),
    /// The call's state or direction does not allow this message.
    #[error("{0} cannot be sent in this state of the call")]
    State(MessageType),
    /// Application data that cannot be sent.
    #[error(transparent)]
    Application(#[from] crate::apm::Error),
}
