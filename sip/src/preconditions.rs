//! The option tag of preconditions (RFC 3312 section 11). Their status is in the SDP.

use crate::Message;

/// What an INVITE says of preconditions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preconditions {
    /// Nothing.
    #[default]
    Off,
    /// The tag is in Supported.
    Supported,
    /// The tag is in Require.
    Required,
}

impl Preconditions {
    /// The option tag.
    pub const TAG: &str = "precondition";

    /// Reads a message's Require and Supported.
    pub fn of(message: &Message) -> Self {
        if message.lists("Require", Self::TAG) {
            Self::Required
        } else if message.lists("Supported", Self::TAG) {
            Self::Supported
        } else {
            Self::Off
        }
    }
}
