//! Why a request is answered with "not accepted".

use tariffgate_codec_asn1::{Currency, Format, NetworkId, Reference};

use crate::{Quantity, Unit};

/// Why a request is not accepted. The text gives the clause, [`Refusal::code`] a fixed label.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The decoder refused the message, for the reason given.
    #[error("the message is malformed: {0} (ES 201 296 clause 6.3.9)")]
    Malformed(String),
    /// An acknowledgement was offered where a request belongs.
    #[error("an acknowledgement is no request (ES 201 296 clause 6.3.6)")]
    NotARequest,
    /// The message must not be used without its extension, and none is known.
    #[error("the message has an unknown extension of criticality abort (ES 201 296 clause 6.3.9)")]
    CriticalExtension,
    /// The currency has no name in the standard and no agreement lists it.
    #[error("currency number {0} is not recognised (ES 201 296 clause 6.3.9 a and b)")]
    UnrecognisedCurrency(Currency),
    /// The operator's first tariff message has only a next tariff.
    #[error("the first tariff message has no current tariff (ES 201 296 clause 6.3.9 a)")]
    NoCurrentTariff,
    /// Pulses after currency, or the reverse.
    #[error("{found} format in a call charged in {call} format (ES 201 296 clause 6.3.9 a and b)")]
    FormatChanged {
        /// The format of the call's first charge.
        call: Format,
        /// The message's.
        found: Format,
    },
    /// A second currency within the call.
    #[error("{found} in a call charged in {call} (ES 201 296 clauses 1 and 6.1 c)")]
    CurrencyChanged {
        /// The currency of the call's first charge.
        call: Currency,
        /// The message's.
        found: Currency,
    },
    /// A seventh operator.
    #[error("{0} would be the call's seventh operator (ES 201 296 clause 6.3.9 a and b)")]
    TooManyOperators(NetworkId),
    /// An add-on while its operator's charging has not started, or has been stopped.
    #[error("an add-on charge before the start of charging (ES 201 296 clause 6.3.9 b)")]
    AddOnBeforeStart,
    /// START in a call that has not been answered.
    #[error("START before answer (ES 201 296 clause 6.3.9 c)")]
    StartBeforeAnswer,
    /// START or STOP lists operators, and none of them charges in this call.
    #[error("no listed operator has sent a charge in this call (ES 201 296 clause 6.3.9 c and d)")]
    NoSuchOperator,
    /// The call is over.
    #[error("the call has been released (ES 201 296 clause 3.1, stop of charge)")]
    Released,
    /// The destination was never given out in this call.
    #[error("destination {0} is not allocated (ES 201 296 clause 6.3.9 a and b)")]
    DestinationNotAllocated(Reference),
    /// The destination was given to another origination.
    #[error(
        "destination {destination} does not belong to origination {origination} \
         (ES 201 296 clause 6.3.9 a and b)"
    )]
    WrongPair {
        /// Identification A of the message.
        origination: Reference,
        /// Identification B of the message.
        destination: Reference,
    },
    /// The call has as many tariff determination instances as are kept.
    #[error("the call has too many tariff determination instances (ES 201 296 clause 6.4.1.2)")]
    TooManyInstances,
    /// No agreement covers the network.
    #[error("there is no agreement with network {0} (ES 201 296 clause 6.3.9)")]
    NoAgreement(NetworkId),
    /// The agreement does not list the format.
    #[error("the {0} format is outside the operator's agreement (ES 201 296 clause 6.3.9)")]
    FormatNotAgreed(Format),
    /// The agreement does not list the currency.
    #[error("{0} is outside the operator's agreement (ES 201 296 clause 6.3.9)")]
    CurrencyNotAgreed(Currency),
    /// The agreement has a cap, but not in this unit, so the price cannot be compared with it.
    #[error("the operator's agreement has a cap, but none in {0} (ES 201 296 clause 6.3.9)")]
    NoCapInUnit(Unit),
    /// The dearest minute of a tariff is above the cap.
    #[error("{found} in one minute is above the agreed cap of {cap} (ES 201 296 clause 6.3.9)")]
    AboveMinuteCap {
        /// The most that can fall due in a minute.
        found: Quantity,
        /// The cap.
        cap: Quantity,
    },
    /// An add-on, set-up or attempt charge is above the cap.
    #[error(
        "a single charge of {found} is above the agreed cap of {cap} (ES 201 296 clause 6.3.9)"
    )]
    AboveAddOnCap {
        /// The charge.
        found: Quantity,
        /// The cap.
        cap: Quantity,
    },
    /// A single charge would take the operator's total past the cap.
    #[error("{found} for the call is above the agreed cap of {cap} (ES 201 296 clause 6.3.9)")]
    AboveCallCap {
        /// The total with the charge.
        found: Quantity,
        /// The cap.
        cap: Quantity,
    },
}

impl Refusal {
    /// A short name for metrics and records, which no release changes.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::NotARequest => "not-a-request",
            Self::CriticalExtension => "critical-extension",
            Self::UnrecognisedCurrency(_) => "unrecognised-currency",
            Self::NoCurrentTariff => "no-current-tariff",
            Self::FormatChanged { .. } => "format-changed",
            Self::CurrencyChanged { .. } => "currency-changed",
            Self::TooManyOperators(_) => "too-many-operators",
            Self::AddOnBeforeStart => "add-on-before-start",
            Self::StartBeforeAnswer => "start-before-answer",
            Self::NoSuchOperator => "no-such-operator",
            Self::Released => "released",
            Self::DestinationNotAllocated(_) => "destination-not-allocated",
            Self::WrongPair { .. } => "wrong-pair",
            Self::TooManyInstances => "too-many-instances",
            Self::NoAgreement(_) => "no-agreement",
            Self::FormatNotAgreed(_) => "format-not-agreed",
            Self::CurrencyNotAgreed(_) => "currency-not-agreed",
            Self::NoCapInUnit(_) => "no-cap-in-unit",
            Self::AboveMinuteCap { .. } => "above-minute-cap",
            Self::AboveAddOnCap { .. } => "above-add-on-cap",
            Self::AboveCallCap { .. } => "above-call-cap",
        }
    }
}
