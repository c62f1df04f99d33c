//! What a leg tells its user.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::apm::{Data, Failure, Notification};
use crate::isup::{Cause, Message, SuspendResume, Timer};

/// Something that happened on a [`Leg`](super::Leg).
///
/// Every leg ends with one `Released`, followed sooner or later by one `Idle` or `NeedsReset`.
/// An incoming leg can be released without ever having shown its `Setup`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// An incoming call can be routed. The IAM's called number includes the digits of any SAMs.
    Setup(Received),
    /// An ACM.
    AddressComplete(Received),
    /// A CPG.
    Progress(Received),
    /// An ANM or a CON.
    Answered(Received),
    /// An APM or a PRI, with at least one application's data.
    Application(Received),
    /// Data from the far end was lost. Any notification or release that it asked for is done.
    ApplicationFailed(Failure),
    /// The far end could not deliver our data.
    Notification(Notification),
    /// A SUS.
    Suspended(SuspendResume),
    /// A RES.
    Resumed(SuspendResume),
    /// A CFN: the far end did not recognize something of ours.
    Confusion(Cause),
    /// A message that was not acted on: unexpected, unrecognized or for an unsupported service.
    Ignored(Message),
    /// The call is over.
    Released(Release),
    /// The leg is finished. Send what it still has to transmit, then free the circuit.
    Idle,
    /// The leg is finished, and its circuit must be reset.
    NeedsReset,
}

/// A call's message, with the whole of the application data that began in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Received {
    /// The message.
    pub message: Message,
    /// The data, reassembled.
    pub data: Vec<Data>,
}

/// How a call ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Release {
    /// Why.
    pub cause: Cause,
    /// Who ended it.
    pub by: ReleasedBy,
    /// The fault lies with the circuit and nothing had come back yet, so the outgoing call may
    /// be attempted again on another (Q.764 2.8.1).
    pub repeat: bool,
    /// The user-to-user information in the far end's REL. It is empty if there was none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub user_information: Vec<u8>,
}

/// Who ended a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ReleasedBy {
    /// The leg's user.
    Local,
    /// The far end, with a REL.
    Remote,
    /// A timer.
    Timer(Timer),
    /// A reset, or something else that took the circuit away.
    Reset,
    /// The leg, over a message that it could not accept or whose instructions said to release.
    Protocol,
}

impl fmt::Display for ReleasedBy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local => f.write_str("this side"),
            Self::Remote => f.write_str("the far end"),
            Self::Timer(timer) => write!(f, "timer {timer:?}"),
            Self::Reset => f.write_str("a circuit reset"),
            Self::Protocol => f.write_str("an ISUP protocol error"),
        }
    }
}
