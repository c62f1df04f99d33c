//! Where a call stands.

use std::time::Instant;

use jiff::Timestamp;
use tariffgate_ss7::isup::Cause;

use super::hunt::Hunt;
use crate::records::Party;

/// The phases follow each other in this order, with two exceptions: a new attempt on a circuit
/// goes back to `Reserving`, and `Releasing` can follow any other.
pub(super) enum Phase {
    /// The IAM waits for further digits or a COT.
    Collecting,
    /// The call is routed, and the circuit's media connection is being made.
    Reserving(Box<Hunt>),
    /// Our IAM or INVITE has been sent. The call may still fail over.
    Proceeding {
        hunt: Box<Hunt>,
        /// The provisional response that a SIP caller has yet to be sent.
        progress: Option<u16>,
    },
    /// The called party has answered and the meter runs. Tariffs that came earlier go to the
    /// caller ahead of the ANM or the 200.
    Answering,
    /// The caller has been sent the answer.
    Active,
    /// The price is final. The last tariffs may still be on their way.
    Releasing(Box<Release>),
}

/// How a call ended.
pub struct Release {
    pub cause: Cause,
    pub by: Party,
    /// The end of charging.
    pub at: Timestamp,
    pub since: Instant,
    /// The called party answered and released before the caller was sent the answer. The call is
    /// charged as answered, so the caller is still sent it.
    pub is_answer_pending: bool,
    /// The call was answered, but never had a speech path.
    pub is_at_answer: bool,
    /// The gateway's reason, if it ended the call.
    pub warning: Option<String>,
}

impl Phase {
    /// The status of the provisional response that the caller has yet to be sent.
    pub fn take_progress(&mut self) -> Option<u16> {
        match self {
            Self::Proceeding { progress, .. } => progress.take(),
            _ => None,
        }
    }

    /// The search for a called leg, from routing until the answer.
    pub fn hunt(&mut self) -> Option<&mut Hunt> {
        match self {
            Self::Reserving(hunt) | Self::Proceeding { hunt, .. } => Some(hunt),
            _ => None,
        }
    }

    pub fn reserve(&mut self) {
        *self = match std::mem::replace(self, Self::Collecting) {
            Self::Proceeding { hunt, .. } => Self::Reserving(hunt),
            other => other,
        };
    }

    pub fn proceed(&mut self) {
        let progress = None;
        *self = match std::mem::replace(self, Self::Collecting) {
            Self::Reserving(hunt) => Self::Proceeding { hunt, progress },
            other => other,
        };
    }

    pub fn is_releasing(&self) -> bool {
        matches!(self, Self::Releasing(_))
    }

    /// Whether the gateway has ended the call. It is then neither answered nor sent a price.
    pub fn is_cut_off(&self) -> bool {
        matches!(self, Self::Releasing(release) if release.by == Party::Gateway)
    }

    pub fn is_answer_pending(&self) -> bool {
        match self {
            Self::Releasing(release) => release.is_answer_pending,
            other => matches!(other, Self::Answering),
        }
    }
}
