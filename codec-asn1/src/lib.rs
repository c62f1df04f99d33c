//! ETSI ES 201 296 charging messages and GSM charge advice in BER.
//!
//! A [`Message`] is always valid: each field's type holds only what the standard allows, whether
//! the value comes from BER, from serde or from a constructor. Currency and pulse tariffs are one
//! generic shape, [`Tariffs`], over the two kinds of [`Subtariff`].
//!
//! ```
//! use tariffgate_codec_asn1::{
//!     Amount, ChargingTariff, Currency, CurrencySubtariff, Message, Reference, Tariff,
//!     TariffDuration, TariffInformation,
//! };
//!
//! // 0.10 EUR to connect, then 0.0025 EUR a second.
//! let per_second = CurrencySubtariff {
//!     amount: Amount::new(25, -4)?,
//!     duration: TariffDuration::UNLIMITED,
//!     one_time: false,
//! };
//! let tariff = Tariff {
//!     subtariffs: per_second.into(),
//!     non_cyclic: true,
//!     attempt_charge: None,
//!     setup_charge: Some(Amount::new(10, -2)?),
//! };
//! let message = Message::Tariff(TariffInformation::new(
//!     ChargingTariff::Currency(tariff.into()),
//!     Currency::EUR,
//!     Reference::new("0.2.262.1.7".parse()?, 1),
//! ));
//! assert_eq!(message.origination().network.operator().to_string(), "0.2.262.1");
//!
//! let ber = message.encode();
//! assert_eq!(ber.len(), 58);
//! assert_eq!(Message::decode(&ber)?, message);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod cai;

mod ber;
mod currency;
mod decode;
mod encode;
mod error;
mod extension;
mod identification;
mod message;
mod range;
mod salvage;
mod tariff;

pub use currency::Currency;
pub use error::DecodeError;
pub use extension::{Criticality, Extension, ExtensionCode, ExtensionValue};
pub use identification::{NetworkId, NetworkOperators, ObjectId, Reference};
pub use message::{
    Acknowledgement, AddOnInformation, ChargingInformation, ControlIndicators, Message,
    MessageKind, Start, Stop, TariffInformation,
};
pub use range::{
    Amount, ChargeUnitTimeInterval, CurrencyFactor, CurrencyScale, InvalidValue, PulseUnits,
    SwitchOverTime, TariffDuration,
};
pub use salvage::{Salvaged, field_offset, salvage};
pub use tariff::{
    AddOnCharge, Charge, ChargingTariff, CurrencySubtariff, Format, Period, PulseSubtariff,
    Subtariff, Subtariffs, Tariff, TariffSwitch, Tariffs,
};

/// The most octets that one message may have.
pub const MAX_OCTETS: usize = 2048;

/// How deep elements may lie inside each other.
pub const MAX_DEPTH: usize = 32;
