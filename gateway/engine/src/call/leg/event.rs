//! What a leg tells the call: one event for each message, whichever protocol it came in.

use bytes::Bytes;
use tariffgate_sip::{Content, Fork, Method, Part, RequestId, Token};
use tariffgate_ss7::isup::{Cause, Message, ReleasedBy, TransmissionMedium};

use super::EndToEnd;
use super::TermIoi;
use super::isup_event::may_hold_charge;
use crate::call::charging::{Batch, Delivery, Fault, Refused};
use crate::call::parties::Parties;
use crate::cause::ReleaseCause;
use crate::media::Direction;

#[derive(Default)]
#[must_use]
pub struct LegEvent {
    pub kind: Kind,
    /// The message's dialog, if that may be an early one.
    pub fork: Option<Fork>,
    /// What the message shows of the last body that we sent.
    pub delivery: Option<Delivery>,
    pub sdp: Option<SdpEvent>,
    /// What the callee's P-Early-Media allows us before the answer.
    pub early_media: Option<Direction>,
    /// The operator of the fork that a response to our INVITE has come from.
    pub term_ioi: Option<TermIoi>,
    pub charging: Batch,
    /// The key press in an INFO.
    pub key: Option<Box<Part>>,
    pub end_to_end: EndToEnd,
    /// The status of a response that refuses our INVITE.
    pub refusal: Option<u16>,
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
    Progress { status: u16 },
    /// An 18x that has come after its 200.
    Overtaken,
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
    /// The callee requires preconditions.
    WithPreconditions,
}

/// A message's part in offer and answer (RFC 6337 section 2).
pub enum SdpEvent {
    /// A description in a provisional response to our INVITE.
    Early { sdp: Bytes, is_offer: bool },
    /// The 200 to our INVITE, which may rely on an earlier description.
    Final { sdp: Option<Bytes>, is_offer: bool },
    /// The PRACK or ACK in which the answer to our offer is due. `is_first` unless it ends a re-INVITE.
    Answer { sdp: Option<Bytes>, is_first: bool },
    /// A request with an offer, or a re-INVITE that asks for one.
    Offer(Method, Option<Bytes>),
    /// Our INVITE has failed over preconditions, with this status and this account of why.
    Refused(u16, Content),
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

impl LegEvent {
    /// Turns each body that may hold a charge, and has not been taken, into a fault for the record.
    pub fn set_aside(&mut self, code: &'static str, why: &str) {
        for fault in &mut self.charging.faults {
            if let Fault::Unreadable(why, body) = fault {
                *fault = Fault::Unused(Refused::new("malformed", why), body.clone());
            }
        }
        let may_charge = |body: &Bytes| {
            Message::decode_without_cic(body).map_or(true, |message| may_hold_charge(&message))
        };
        let isup = self.encapsulated.iter_mut().flat_map(|it| it.drain(..));
        let bodies = (self.charging.messages.drain(..)).chain(isup.filter(may_charge));
        let unused = bodies.map(|body| Fault::Unused(Refused::new(code, why), body));
        self.charging.faults.extend(unused);
    }
}

impl SdpEvent {
    /// The description, if it is of a kind that a callee can send before its answer.
    pub fn early_description(&self) -> Option<&[u8]> {
        match self {
            Self::Early { sdp, .. } => Some(sdp),
            Self::Offer(_, sdp)
            | Self::Outcome {
                result: Ok(sdp), ..
            } => sdp.as_deref(),
            _ => None,
        }
    }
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
