//! What a conversion gives: a result with its notes, or a refusal.

use std::fmt;

use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{Currency, DecodeError, ExtensionCode, MessageKind, NetworkId};
use tariffgate_codec_xml::{ReadError, Remark};

use crate::IsupTimeUnit;

/// The result of a conversion.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Converted<T> {
    /// The message in its new form.
    pub value: T,
    /// All that was dropped, replaced or assumed on the way.
    pub notes: Vec<Note>,
}

impl<T> Converted<T> {
    /// The sender's own text, if the message now carries the fall-back network in its place.
    ///
    /// Senders that share the fall-back can be told apart by this alone.
    pub fn replaced_origination(&self) -> Option<&str> {
        self.notes.iter().find_map(|note| match note {
            Note::OriginationReplaced { text, .. } => Some(text.as_str()),
            _ => None,
        })
    }
}

/// Something that a conversion dropped, replaced or assumed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Note {
    /// `subscriberCharge` was set, and XML has no place for it.
    SubscriberChargeDropped,
    /// An extension of criticality ignore was left out.
    ExtensionDropped(ExtensionCode),
    /// A network identification is not under 0.2, as both standards want it.
    UnusualNetwork(NetworkId),
    /// A network identification was found in the alias table.
    Aliased {
        /// What the XML said.
        text: String,
        /// What the message says.
        network: NetworkId,
    },
    /// The origination's network is no object identifier, so the fall-back stands in for it.
    OriginationReplaced {
        /// What the XML said.
        text: String,
        /// What the message says.
        network: NetworkId,
    },
    /// The destination's network is no object identifier, so the destination was left out.
    DestinationDropped {
        /// What the XML said.
        text: String,
    },
    /// There are amounts of money but no `currency` element, which reads as `noIndication`.
    CurrencyMissing,
    /// The XML strays from the schema.
    Xml(Remark),
    /// The two sides' time units differ, so a periodic amount became other subtariffs.
    TimeUnitRestated,
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SubscriberChargeDropped => {
                f.write_str("subscriberCharge is set but has no XML form, and was dropped")
            }
            Self::ExtensionDropped(code) => write!(
                f,
                "extension {code} (criticality ignore) has no XML form, and was dropped"
            ),
            Self::UnusualNetwork(network) => write!(
                f,
                "networkIdentification {network} is not under 0.2; a strict peer may refuse it"
            ),
            Self::Aliased { text, network } => {
                write!(f, "networkIdentification {text:?} is an alias of {network}")
            }
            Self::OriginationReplaced { text, network } => write!(
                f,
                "the origination's networkIdentification {text:?} is no object identifier, and was replaced by {network}"
            ),
            Self::DestinationDropped { text } => write!(
                f,
                "the destination's networkIdentification {text:?} is no object identifier, so the destination was dropped"
            ),
            Self::CurrencyMissing => {
                f.write_str("currency is missing and was read as noIndication (XXX)")
            }
            Self::Xml(remark) => remark.fmt(f),
            Self::TimeUnitRestated => f.write_str(
                "ISUP's time unit is not SIP's, so a periodic amount was restated at the same price",
            ),
        }
    }
}

/// Why a message cannot be converted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The BER is no valid message.
    #[error(transparent)]
    Ber(#[from] DecodeError),
    /// The XML is no valid message, or has a value that BER cannot carry.
    #[error(transparent)]
    Xml(#[from] ReadError),
    /// Table 1 has no row for this kind of message.
    #[error("a {0} message has no XML form; only crgt and aocrg have one")]
    NoXmlForm(MessageKind),
    /// A valid message has a field that the other form cannot carry.
    #[error("{field}{}: found {found}; allowed: {allowed}",
        .offset.map(|offset| format!(" at octet {offset}")).unwrap_or_default(),
        field = .cause.field(), found = .cause.found(), allowed = .cause.allowed())]
    #[non_exhaustive]
    Unmappable {
        /// The field and its value.
        cause: Unmappable,
        /// Where the field starts, if the message's BER is at hand.
        offset: Option<usize>,
    },
}

impl Error {
    /// The same refusal, with the place of its field in the BER that the message was decoded from.
    #[must_use]
    pub fn located_in(mut self, ber: &[u8]) -> Self {
        if let Self::Unmappable { cause, offset } = &mut self {
            // The fields' tags in crgt and aocrg.
            let tag = match cause {
                Unmappable::TimeUnit(_) => 1,
                Unmappable::AbortExtension(_) => 2,
                Unmappable::Currency(_) => 5,
            };
            *offset = tariffgate_codec_asn1::field_offset(ber, tag);
        }
        self
    }
}

/// A value that the other form cannot carry and that must not be dropped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Unmappable {
    /// An extension of criticality abort.
    AbortExtension(ExtensionCode),
    /// A currency number without an ISO 4217 code.
    Currency(Currency),
    /// A periodic amount that no tariff states exactly in the other side's time unit.
    TimeUnit(IsupTimeUnit),
}

impl Unmappable {
    fn field(&self) -> &'static str {
        match self {
            Self::AbortExtension(_) => "extensions",
            Self::Currency(_) => "currency",
            Self::TimeUnit(_) => "communicationChargeSequenceCurrency",
        }
    }

    fn found(&self) -> String {
        match self {
            Self::AbortExtension(code) => format!("extension {code} with criticality abort"),
            Self::Currency(currency) => currency.number().to_string(),
            Self::TimeUnit(unit) => format!(
                "a periodic amount{} with no exact equivalent between ISUP's time unit of {}s and SIP's of 1s",
                if unit.in_arrears { " in arrears" } else { "" },
                f64::from(unit.millis) / 1000.0
            ),
        }
    }

    fn allowed(&self) -> &'static str {
        match self {
            Self::AbortExtension(_) => "criticality ignore, since XML has no extensions",
            Self::Currency(_) => "0 to 27, or a number that has been given an ISO 4217 code",
            Self::TimeUnit(_) => {
                "charges that four subtariffs of whole seconds can state in the other time unit"
            }
        }
    }
}

impl From<Unmappable> for Error {
    fn from(cause: Unmappable) -> Self {
        Self::Unmappable {
            cause,
            offset: None,
        }
    }
}
