//! What happens in a call, as the journal and the record hold it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{MessageKind, Reference};

/// Something that happened, and when.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// When, to the millisecond.
    pub at: Timestamp,
    /// What.
    #[serde(flatten)]
    pub what: EventKind,
}

/// What an [`Event`] is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum EventKind {
    /// A charging message was accepted.
    Message {
        /// Its number within the call, from 1.
        message: u32,
        /// Where it came from.
        source: Source,
        /// What it is.
        kind: MessageKind,
        /// Its encoding.
        #[serde(with = "octets")]
        ber: Box<[u8]>,
    },
    /// A charging message was refused.
    Refused {
        /// Where it came from.
        source: Source,
        /// The reason's fixed name.
        code: Box<str>,
        /// The reason in words.
        reason: Box<str>,
        /// Its length as it arrived.
        octets: u32,
        /// Its first octets.
        #[serde(with = "octets")]
        raw: Box<[u8]>,
    },
    /// A remark, such as one from the mapping.
    Note {
        /// The message that it is about.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        message: Option<u32>,
        /// The remark.
        text: Box<str>,
    },
    /// What became of an accepted message.
    Outcome {
        /// Its number.
        message: u32,
        /// What became of it.
        #[serde(flatten)]
        outcome: Outcome,
    },
    /// The call was answered.
    Answer,
}

impl EventKind {
    /// The message that this takes out of the total, and why.
    pub(super) fn voided(&self) -> Option<(u32, &Outcome)> {
        match self {
            Self::Outcome { message, outcome } if outcome.voids() => Some((*message, outcome)),
            _ => None,
        }
    }
}

/// Where a charging message came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// The exchange.
    Isup,
    /// The SIP peer.
    Sip,
    /// The gateway's own tariff table.
    Table,
}

/// What became of an accepted message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub enum Outcome {
    /// It was acknowledged as accepted, by the exchange or by us.
    Acknowledged {
        /// Identification B.
        by: Reference,
    },
    /// The exchange did not accept it. It is voided: it is not in the total.
    NotAccepted,
    /// Tcrga expired. It counts, as the exchange may have applied it.
    Unacknowledged,
    /// It reached the SIP peer.
    Delivered,
    /// It did not reach the SIP peer. It counts, as we have accepted it.
    NotDelivered {
        /// The peer's status code, if it gave one.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
    },
    /// The peer takes no tariffs. It counts, as we have accepted it.
    Discarded,
    /// The call ended before it went to the exchange. It is voided: it is not in the total.
    NeverSent,
    /// It belongs to a part of the call that is not charged. It is voided: it is not in the total.
    Struck,
}

impl Outcome {
    /// Whether the message no longer counts.
    pub fn voids(&self) -> bool {
        matches!(self, Self::NotAccepted | Self::NeverSent | Self::Struck)
    }
}

/// Octets as upper-case hex.
mod octets {
    pub use hex::serde::serialize_upper as serialize;

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Box<[u8]>, D::Error> {
        hex::serde::deserialize(from).map(Vec::<u8>::into_boxed_slice)
    }
}
