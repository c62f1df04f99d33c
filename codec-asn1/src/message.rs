//! The five messages of the Charging ASE.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{AddOnCharge, ChargingTariff, Currency, Extension, NetworkOperators, Reference};

/// A message of the Charging ASE (`ChargingMessageType`).
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Message {
    /// `crgt`: a tariff.
    Tariff(TariffInformation),
    /// `aocrg`: a single charge on top of the tariff.
    AddOn(AddOnInformation),
    /// `crga`: the answer to any of the others.
    Acknowledgement(Acknowledgement),
    /// `start`: charging begins.
    Start(Start),
    /// `stop`: charging ends.
    Stop(Stop),
}

impl Message {
    /// Which of the five it is.
    pub fn kind(&self) -> MessageKind {
        match self {
            Self::Tariff(_) => MessageKind::Tariff,
            Self::AddOn(_) => MessageKind::AddOn,
            Self::Acknowledgement(_) => MessageKind::Acknowledgement,
            Self::Start(_) => MessageKind::Start,
            Self::Stop(_) => MessageKind::Stop,
        }
    }

    /// The sender's identification.
    pub fn origination(&self) -> &Reference {
        match self {
            Self::Tariff(message) => &message.origination,
            Self::AddOn(message) => &message.origination,
            Self::Acknowledgement(message) => &message.origination,
            Self::Start(message) => &message.origination,
            Self::Stop(message) => &message.origination,
        }
    }

    /// The receiver's identification, if the message has one.
    pub fn destination(&self) -> Option<&Reference> {
        match self {
            Self::Tariff(message) => message.destination.as_ref(),
            Self::AddOn(message) => message.destination.as_ref(),
            Self::Acknowledgement(message) => Some(&message.destination),
            Self::Start(_) | Self::Stop(_) => None,
        }
    }

    /// The operator's extension, if the message has one.
    pub fn extension(&self) -> Option<&Extension> {
        match self {
            Self::Tariff(message) => message.extension.as_deref(),
            Self::AddOn(message) => message.extension.as_deref(),
            Self::Acknowledgement(message) => message.extension.as_deref(),
            Self::Start(message) => message.extension.as_deref(),
            Self::Stop(message) => message.extension.as_deref(),
        }
    }
}

/// The kind of a [`Message`]. It is displayed by its name in the standard, such as `crgt`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MessageKind {
    /// `crgt`.
    Tariff,
    /// `aocrg`.
    AddOn,
    /// `crga`.
    Acknowledgement,
    /// `start`.
    Start,
    /// `stop`.
    Stop,
}

impl MessageKind {
    /// The name in the standard.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Tariff => "crgt",
            Self::AddOn => "aocrg",
            Self::Acknowledgement => "crga",
            Self::Start => "start",
            Self::Stop => "stop",
        }
    }
}

impl fmt::Display for MessageKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// `ChargingControlIndicators`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ControlIndicators {
    /// The charge is for the subscriber's bill, not only for advice of charge.
    pub subscriber_charge: bool,
    /// `immediateChangeOfActuallyAppliedTariff`: the change restarts the charging process.
    pub restart: bool,
    /// Charging waits for a start message.
    pub delay_until_start: bool,
}

/// The fields of a tariff or add-on message, which differ only in the charge `C`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChargingInformation<C> {
    /// How the charge is to be applied.
    #[serde(default)]
    pub control: ControlIndicators,
    /// The tariff, or the add-on charge.
    pub charge: C,
    /// The operator's extension.
    pub extension: Option<Box<Extension>>,
    /// Identification A.
    pub origination: Reference,
    /// Identification B, known from the first acknowledgement on.
    pub destination: Option<Reference>,
    /// The currency of all amounts.
    pub currency: Currency,
}

impl<C> ChargingInformation<C> {
    /// A first message: no indicator set, no extension, no destination.
    pub fn new(charge: C, currency: Currency, origination: Reference) -> Self {
        Self {
            control: ControlIndicators::default(),
            charge,
            extension: None,
            origination,
            destination: None,
            currency,
        }
    }
}

/// `ChargingTariffInformation`.
pub type TariffInformation = ChargingInformation<ChargingTariff>;

/// `AddOnChargingInformation`.
pub type AddOnInformation = ChargingInformation<AddOnCharge>;

/// `ChargingAcknowledgementInformation`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Acknowledgement {
    /// Whether the request was accepted.
    pub accepted: bool,
    /// The operator's extension.
    pub extension: Option<Box<Extension>>,
    /// Identification B: the acknowledging end.
    pub origination: Reference,
    /// Identification A: the origination of the request.
    pub destination: Reference,
}

impl Acknowledgement {
    /// An acknowledgement without an extension.
    pub fn new(accepted: bool, origination: Reference, destination: Reference) -> Self {
        Self {
            accepted,
            extension: None,
            origination,
            destination,
        }
    }
}

/// `StartCharging`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Start {
    /// The operators whose tariffs start.
    #[serde(default)]
    pub operators: NetworkOperators,
    /// The operator's extension.
    pub extension: Option<Box<Extension>>,
    /// The sender.
    pub origination: Reference,
}

impl Start {
    /// A start without a list of operators or an extension.
    pub fn new(origination: Reference) -> Self {
        Self {
            operators: NetworkOperators::default(),
            extension: None,
            origination,
        }
    }
}

/// `StopCharging`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stop {
    /// `callAttemptChargesApplicable`.
    pub attempt_charges_applicable: bool,
    /// The operators whose tariffs stop.
    #[serde(default)]
    pub operators: NetworkOperators,
    /// The operator's extension.
    pub extension: Option<Box<Extension>>,
    /// The sender.
    pub origination: Reference,
}

impl Stop {
    /// A stop without a list of operators or an extension.
    pub fn new(attempt_charges_applicable: bool, origination: Reference) -> Self {
        Self {
            attempt_charges_applicable,
            operators: NetworkOperators::default(),
            extension: None,
            origination,
        }
    }
}
