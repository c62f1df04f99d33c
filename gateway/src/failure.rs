//! Why a command ends with a status other than 0.

use std::fmt::Display;

/// A command's failure, with the text for standard error.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The input was refused: status 1.
    #[error("{0}")]
    Refused(String),
    /// Findings or refusals that the command has already printed: status 1.
    #[error("see the errors above")]
    Reported,
    /// Wrong usage or settings: status 2.
    #[error("{0}")]
    Usage(String),
    /// The reader of standard output went away, as `head` does: status 0, and no message.
    #[error("standard output was closed")]
    OutputClosed,
}

impl Failure {
    /// Input refused for this reason.
    pub fn refused(reason: impl Display) -> Self {
        Self::Refused(reason.to_string())
    }

    /// Wrong usage or settings, for this reason.
    pub fn usage(reason: impl Display) -> Self {
        Self::Usage(reason.to_string())
    }

    /// An input that cannot be opened or read.
    pub fn unreadable(name: impl Display, error: std::io::Error) -> Self {
        Self::Usage(format!("cannot read {name}: {error}"))
    }

    /// A failed write of results.
    pub fn output(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Refused(format!("cannot write the result: {error}")),
        }
    }

    /// The exit status.
    pub fn status(&self) -> u8 {
        match self {
            Self::OutputClosed => 0,
            Self::Refused(_) | Self::Reported => 1,
            Self::Usage(_) => 2,
        }
    }
}
