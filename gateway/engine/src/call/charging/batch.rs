//! What charging is given of a message, and what it gives back.

use std::ops::Range;

use bytes::Bytes;
use tariffgate_charging::Refusal;
use tariffgate_ss7::apm::Data;

use crate::records::Declined;

/// The code of a body whose message was not acted on.
pub const NOT_USED: &str = "not-used";

/// All that one signalling message holds for charging.
#[derive(Default)]
#[must_use]
pub struct Batch {
    pub faults: Vec<Fault>,
    /// XML bodies from the SIP side, or BER from the ISUP side.
    pub messages: Vec<Bytes>,
}

/// Something that may have held a tariff, and cannot be used.
pub enum Fault {
    /// A body that is not to count, and why.
    Unused(Refused, Bytes),
    /// A SIP body whose parts cannot be told apart, in a message that cannot be refused. Its sender
    /// may go on to charge by it.
    Unreadable(String, Bytes),
    /// An ISUP message in SIP-I that cannot be decoded or refused.
    Undecodable(String),
    /// An ISUP message that was not acted on.
    Lost(String),
    /// A Charging_Error (ES 201 296 clauses 6.1.7 and 6.3.10).
    Error(String),
    /// The exchange is known not to have a request of ours, which so many later ones have followed.
    Undelivered { later: usize },
    /// Some other reason why the two sides may not agree on the price.
    Remark(&'static str),
}

/// The early dialog that a message is from. A forked call has several.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Branch(pub u16);

/// The kind of message that a batch came in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// The ANM or the 200. Its tariffs come before the start of charging, and its add-ons after.
    Answer,
    /// A SIP request whose response can refuse the batch, which may then be sent again whole.
    Request,
    /// A provisional response that has come after the answer.
    Overtaken,
    /// Any other.
    Notice,
}

/// What the sender of a batch is to be told.
#[derive(Default)]
#[must_use]
pub struct Verdict {
    /// A `crga` for each request from the exchange.
    pub acknowledgements: Vec<Data>,
    /// Why the bodies of a SIP request were not taken.
    pub refused: Option<Refused>,
    /// The numbers that its bodies have in the record, if they were.
    pub entered: Range<u32>,
}

/// What has become of our last body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    Arrived,
    /// The peer has refused it, with this status if it gave one.
    Refused(Option<u16>),
    /// No response says whether the peer has it.
    Unknown(Option<u16>),
    /// Its dialog was gone before the peer could take it.
    Missed(Option<u16>),
}

/// What the exchange has made of a recorded message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Open,
    Acknowledged,
    Unacknowledged,
    /// It does not count, for this reason.
    Struck(&'static str),
}

/// The XML for one SIP message.
#[derive(Default)]
pub struct Bodies {
    pub tariffs: Vec<Bytes>,
    /// One of them would be charged twice if it arrived twice.
    pub could_double: bool,
    pub advice: Option<Bytes>,
}

/// Why a charging message was not taken.
#[derive(Clone, Debug)]
pub struct Refused {
    /// A fixed name, for records and metrics.
    pub code: &'static str,
    pub text: String,
    /// Whether the same message might be taken later.
    pub is_temporary: bool,
}

impl Refused {
    pub fn new(code: &'static str, text: impl ToString) -> Self {
        Self {
            code,
            text: text.to_string(),
            is_temporary: false,
        }
    }

    pub(super) fn queue_full() -> Self {
        let text = "too many charging messages are waiting to go on";
        Self {
            is_temporary: true,
            ..Self::new("queue-full", text)
        }
    }

    pub(super) fn no_peer() -> Self {
        Self::new("no-peer", "the call has not been routed")
    }
}

impl From<Refusal> for Refused {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.code(), refusal)
    }
}

impl From<Declined> for Refused {
    fn from(declined: Declined) -> Self {
        Self {
            is_temporary: matches!(declined, Declined::Journal(_)),
            ..Self::new(declined.code(), declined)
        }
    }
}
