//! What the media makes of a message, for the steps that follow it.

use crate::call::leg::Reply;
use crate::cause::{self, ReleaseCause};

/// What has become of a message's SDP.
#[derive(Default)]
#[must_use]
pub struct Negotiated {
    /// The call cannot go on.
    pub failure: Option<ReleaseCause>,
    /// That is because the first offer has had no usable answer.
    pub is_first: bool,
    /// The reply to the other side's request, which this message has answered.
    pub relayed: Option<Reply>,
    pub turn: Turn,
}

/// When the rest of a message is to be taken.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Turn {
    #[default]
    Now,
    /// Its offer has gone to the other side or to the media gateway, whose response decides.
    AfterRelay,
    /// Its offer has been refused.
    Never,
}

pub fn unanswered() -> ReleaseCause {
    incompatible("the SDP offer got no answer")
}

pub fn unsupported(why: impl ToString) -> ReleaseCause {
    ReleaseCause::new(cause::BEARER_NOT_IMPLEMENTED, why)
}

pub fn incompatible(why: impl ToString) -> ReleaseCause {
    ReleaseCause::new(cause::INCOMPATIBLE_DESTINATION, why)
}
