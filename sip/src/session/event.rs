//! What a session tells the call above it.

use std::time::Duration;

use crate::Message;

/// One dialog of a session. An outgoing INVITE that forks has several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Fork(pub(super) u16);

impl From<Fork> for u16 {
    fn from(fork: Fork) -> Self {
        fork.0
    }
}

/// Names a request of ours, from [`Session::request`](super::Session::request) to its outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Token(pub(super) u32);

/// Names a request of the peer's, for [`Session::respond`](super::Session::respond).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RequestId(pub(super) u32);

/// Something that happened in a session. A retransmission never causes a second event.
///
/// The call is over after `Failed`, `AnsweredAndHungUp`, `Ended`, a BYE in `Request`, or the
/// commands `reject` and `hang_up`. After that only `Outcome`, `HungUp` and `Unused` can follow.
#[derive(Clone, Debug)]
pub enum Event {
    /// Our INVITE got a provisional response other than 100 and 199. The session sends any PRACK.
    Provisional {
        /// Its early dialog.
        fork: Fork,
        /// The response.
        response: Message,
        /// It has an offer, so the PRACK waits for `acknowledge`.
        offer: bool,
    },
    /// An early dialog has gone, and the INVITE goes on.
    ForkEnded {
        /// The early dialog.
        fork: Fork,
    },
    /// Our INVITE got its first 2xx. All other forks are ended by the session.
    Answered {
        /// The dialog that answered.
        fork: Fork,
        /// The response.
        response: Message,
        /// It has an offer, so the ACK waits for `acknowledge`.
        offer: bool,
    },
    /// Our INVITE got its first 2xx, in a dialog whose BYE had overtaken it.
    AnsweredAndHungUp {
        /// The response.
        response: Message,
    },
    /// Our INVITE failed.
    Failed {
        /// How.
        outcome: Outcome,
        /// Whether the peer sent any response at all.
        has_response: bool,
    },
    /// The caller gave up. The CANCEL has its 200; the INVITE waits for `reject` with 487, which
    /// may have to carry a charge.
    Cancelled {
        /// The CANCEL.
        cancel: Message,
    },
    /// Our reliable provisional response has arrived, and the next may be sent.
    Acknowledged {
        /// The PRACK.
        prack: Message,
        /// The PRACK has a new offer, and waits for `respond`. Otherwise it has had its 200.
        offer: Option<RequestId>,
    },
    /// Our 2xx has arrived.
    Confirmed {
        /// The ACK. It has the answer if the 2xx had an offer.
        ack: Message,
        /// The 2xx answered a re-INVITE.
        reinvite: bool,
    },
    /// An INFO, UPDATE, re-INVITE or BYE waits for `respond`. It gets 500 after 64*T1.
    Request {
        /// For `respond`.
        id: RequestId,
        /// Its dialog.
        fork: Fork,
        /// The request.
        request: Message,
    },
    /// A request of ours has ended. Every token gets exactly one of these.
    Outcome {
        /// From `request`.
        token: Token,
        /// How it ended.
        outcome: Outcome,
        /// It is a 2xx with an offer, so the ACK waits for `acknowledge`.
        offer: bool,
    },
    /// A response that no other event carries has a body or P-Early-Media: a 2xx to PRACK or to a
    /// session refresh, or a provisional response to a re-INVITE.
    Body {
        /// Its dialog.
        fork: Fork,
        /// The response.
        response: Message,
    },
    /// A message with a body other than plain SDP, which the session has refused or ignored. So each
    /// such body is in some event.
    Unused {
        /// The message.
        message: Message,
        /// It is a provisional response that came after the 2xx of the same dialog.
        is_overtaken: bool,
    },
    /// The session has ended the call by itself, and tells the peer.
    Ended(Ending),
    /// What `hang_up` began is complete.
    HungUp {
        /// The final response to the BYE or to the cancelled INVITE, if one came.
        response: Option<Message>,
    },
}

impl Event {
    /// The peer's message that it reports.
    pub fn message(&self) -> Option<&Message> {
        match self {
            Self::Provisional { response, .. }
            | Self::Answered { response, .. }
            | Self::AnsweredAndHungUp { response }
            | Self::Body { response, .. } => Some(response),
            Self::Cancelled { cancel: message }
            | Self::Acknowledged { prack: message, .. }
            | Self::Confirmed { ack: message, .. }
            | Self::Request {
                request: message, ..
            }
            | Self::Unused { message, .. } => Some(message),
            Self::Failed { outcome, .. } | Self::Outcome { outcome, .. } => outcome.response(),
            Self::HungUp { response } => response.as_ref(),
            Self::ForkEnded { .. } | Self::Ended(_) => None,
        }
    }
}

/// How a request of ours ended.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// With this final response.
    Response(Message),
    /// No final response came.
    TimedOut,
    /// It could not be sent.
    TransportError,
    /// Its dialog ended before it could be sent, or sent again.
    Abandoned,
}

impl Outcome {
    /// The time in the response's Retry-After. One too long to hold counts as the longest.
    pub fn retry_after(&self) -> Option<Duration> {
        let value = self.response()?.header("Retry-After")?;
        let mut words = value.split(|c: char| !c.is_ascii_digit());
        let digits = words.next().filter(|digits| !digits.is_empty())?;
        Some(Duration::from_secs(digits.parse().unwrap_or(u64::MAX)))
    }

    /// The status, or the one that stands for the failure (RFC 3261 section 8.1.3.1).
    pub fn status(&self) -> u16 {
        match self {
            Self::Response(response) => response.status().unwrap_or(500),
            Self::TimedOut => 408,
            Self::TransportError => 503,
            Self::Abandoned => 487,
        }
    }

    /// Whether it is a 2xx.
    pub fn is_success(&self) -> bool {
        self.status() < 300
    }

    /// Whether it failed in a way that leaves open if the peer has acted on it.
    pub fn may_have_arrived(&self) -> bool {
        matches!(self.status(), 408 | 504)
    }

    /// The response, if there was one.
    pub fn response(&self) -> Option<&Message> {
        match self {
            Self::Response(response) => Some(response),
            _ => None,
        }
    }
}

/// Why a session ended the call by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// A 2xx got no ACK.
    NoAck,
    /// The first 2xx met a CANCEL or a transport error, and no ACK followed soon.
    AnswerMissed,
    /// A reliable provisional response got no PRACK.
    NoPrack,
    /// The INVITE's Expires ran out before its final response.
    InviteExpired,
    /// The session was not refreshed in time, or our refresh got no response.
    Expired,
    /// The peer answered 481: it no longer knows the dialog.
    DialogGone,
    /// The dialog was in doubt, and its probe has failed too.
    ProbeFailed,
}

impl Ending {
    /// The Q.850 cause that the peer is told.
    pub fn cause(self) -> u8 {
        const TEMPORARY_FAILURE: u8 = 41;
        const RECOVERY_ON_TIMER_EXPIRY: u8 = 102;
        match self {
            Self::DialogGone | Self::ProbeFailed => TEMPORARY_FAILURE,
            _ => RECOVERY_ON_TIMER_EXPIRY,
        }
    }
}

/// Why a command was not carried out. Nothing was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandError {
    /// It does not fit the session's role or state.
    #[error("the SIP session is not in a state for this")]
    WrongState,
    /// The status or the method does not fit the command.
    #[error("the status or method does not fit the command")]
    WrongKind,
    /// The caller has no 100rel.
    #[error("the caller does not take reliable provisional responses")]
    NotReliable,
    /// Only one reliable provisional response can be unacknowledged.
    #[error("a reliable provisional response still waits for its PRACK")]
    Unacknowledged,
    /// Too many requests of ours are queued or in progress.
    #[error("too many requests are under way in the SIP session")]
    Busy,
}
