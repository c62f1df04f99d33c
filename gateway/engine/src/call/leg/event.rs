//! What a leg tells the call: one event for each message, whichever protocol it came in.

use bytes::Bytes;
use tariffgate_sip::{Fork, Method, RequestId, Token};
use tariffgate_ss7::isup::{Cause, ReleasedBy, TransmissionMedium};

use crate::call::charging::{Batch, Delivery, Fault};
use crate::call::parties::Parties;
use crate::cause::ReleaseCause;

#[derive(Default)]
#[must_use]
pub struct LegEvent {
    pub kind: Kind,
    /// The message's dialog, if that may be an early one.
    pub fork: Option<Fork>,
    /// What the message shows of the last body that we sent.
    pub delivery: Option<Delivery>,
    pub sdp: Option<SdpEvent>,
    pub charging: Batch,
    /// The SIP request's response, which depends on what becomes of its SDP and its tariffs.
    pub reply: Option<Reply>,
    /// The ISUP in a SIP-I message. It goes to the ISUP procedures once the SDP has passed, and
    /// they then give the event its `kind` and its `charging`.
    pub encapsulated: Option<Vec<Bytes>>,
}

/// What a message means for the call.
#[derive(Default)]
pub enum Kind {
    /// An INVITE, or an IAM whose number is complete.
    Setup(Box<Setup>),
    /// An 18x, an ACM or a CPG, as a SIP status.
    Progress { status: u16, has_media: bool },
    /// The 200 to our INVITE, an ANM or a CON.
    Answer,
    /// The exchange has held or suspended the call, or taken it up again.
    Hold(bool),
    /// The message matters only for what it carries.
    #[default]
    Information,
    /// A BYE, a CANCEL, a failure response, or the end of the ISUP procedures.
    Release(Cause, ReleasedBy, Retry),
    /// The SIP session has failed.
    Failure(ReleaseCause),
    /// The ISUP leg has finished with its circuit.
    Cleared { needs_reset: bool },
}

#[derive(Default)]
pub struct Setup {
    /// What could be read, which the record needs even after a fault.
    pub parties: Parties,
    pub fault: Option<ReleaseCause>,
    /// The bearer that an IAM asks for.
    pub medium: Option<TransmissionMedium>,
}

/// What an unanswered call may try after a release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    No,
    /// The fault lies with the circuit (Q.764 2.8.1).
    OtherCircuit,
    /// The INVITE got a 503, or no response at all.
    NextTarget,
}

/// A message's part in offer and answer (RFC 6337 section 2).
pub enum SdpEvent {
    /// A description in a provisional response to our INVITE.
    Early { sdp: Bytes, is_offer: bool },
    /// The 200 to our INVITE, which may rely on an earlier description.
    Final { sdp: Option<Bytes>, is_offer: bool },
    /// The PRACK or ACK in which the answer to our offer is due.
    Answer(Option<Bytes>),
    /// A request with an offer, or a re-INVITE that asks for one.
    Offer(Method, Option<Bytes>),
    /// The end of our re-INVITE or UPDATE: the description in its 2xx, or the failure's status.
    Outcome {
        token: Token,
        result: Result<Option<Bytes>, u16>,
        is_offer: bool,
    },
}

pub struct Reply {
    pub id: RequestId,
    /// An INFO fails with its tariffs. In any other request they are optional.
    pub is_info: bool,
    pub sdp: Option<Bytes>,
}

impl Kind {
    pub fn setup(
        parties: Parties,
        fault: Option<ReleaseCause>,
        medium: Option<TransmissionMedium>,
    ) -> Self {
        Self::Setup(Box::new(Setup {
            parties,
            fault,
            medium,
        }))
    }
}

impl From<Kind> for LegEvent {
    fn from(kind: Kind) -> Self {
        Self {
            kind,
            ..Self::default()
        }
    }
}

impl From<Fault> for LegEvent {
    fn from(fault: Fault) -> Self {
        let mut event = Self::default();
        event.charging.faults.push(fault);
        event
    }
}
