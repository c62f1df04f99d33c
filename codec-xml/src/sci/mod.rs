//! `application/vnd.etsi.sci+xml` (TS 183 058 annex C).

mod read;
mod write;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{
    AddOnCharge, ChargingTariff, CurrencySubtariff, PulseSubtariff, Subtariff,
};

/// The media type of a tariff body.
pub const MEDIA_TYPE: &str = "application/vnd.etsi.sci+xml";

/// The namespace of a tariff document.
pub const NAMESPACE: &str = "http://uri.etsi.org/ngn/params/xml/simservs/sci";

const ROOT: &str = "messageType";
const CONTROL: &str = "chargingControlIndicators";
const RESTART: &str = "immediateChangeOfActuallyAppliedTariff";
const DELAY: &str = "delayUntilStart";
const ORIGINATION: &str = "originationIdentification";
const DESTINATION: &str = "destinationIdentification";
const NETWORK: &str = "networkIdentification";
const NON_CYCLIC: &str = "tariffControlIndicators";
const SWITCH_OVER_TIME: &str = "tariffSwitchOverTime";
const INTERVAL: &str = "chargeUnitTimeInterval";
const DURATION: &str = "tariffDuration";

/// The element names that differ between the two formats.
trait Names: Subtariff {
    const TARIFFS: &str;
    const CURRENT: &str;
    const SWITCH: &str;
    const NEXT: &str;
    const SEQUENCE: &str;
    const ATTEMPT: &str;
    const SETUP: &str;
    const ADD_ON: &str;
}

macro_rules! names {
    ($subtariff:ty, $suffix:literal) => {
        impl Names for $subtariff {
            const TARIFFS: &str = concat!("tariff", $suffix);
            const CURRENT: &str = concat!("currentTariff", $suffix);
            const SWITCH: &str = concat!("tariffSwitch", $suffix);
            const NEXT: &str = concat!("nextTariff", $suffix);
            const SEQUENCE: &str = concat!("communicationChargeSequence", $suffix);
            const ATTEMPT: &str = concat!("callAttemptCharge", $suffix);
            const SETUP: &str = concat!("callSetupCharge", $suffix);
            const ADD_ON: &str = concat!("addOnCharge", $suffix);
        }
    };
}
names!(CurrencySubtariff, "Currency");
names!(PulseSubtariff, "Pulse");

/// A tariff document (`messageType`).
///
/// Tariffs have the same values as in BER. Network identifications and the currency stay text,
/// because XML allows more of both than BER can carry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Document {
    /// `immediateChangeOfActuallyAppliedTariff`.
    pub restart: bool,
    /// `delayUntilStart`.
    pub delay_until_start: bool,
    /// The tariff or the add-on charge.
    pub content: Content,
    /// The sender.
    pub origination: Identification,
    /// The receiver.
    pub destination: Option<Identification>,
    /// The currency. `None` if the element was missing; it is written as `XXX`.
    pub currency: Option<CurrencyCode>,
}

/// Which of the two messages a document is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    /// `crgt`.
    Tariff(ChargingTariff),
    /// `aocrg`.
    AddOn(AddOnCharge),
}

/// `ChargingReferenceIdentificationType`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identification {
    /// `networkIdentification`, as written. The reader takes 1 to 256 bytes.
    pub network: String,
    /// `referenceID`.
    pub id: u32,
}

/// A value of a [`Document`] that is valid XML but that its receiver may be unable to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Field {
    /// The network of the origination identification.
    OriginationNetwork,
    /// The network of the destination identification.
    DestinationNetwork,
    /// The currency.
    Currency,
}

/// The ways in which peers' XML differs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Dialect {
    /// `chargeUnitTimeInterval` is read and written with its high octet first.
    pub swap_interval_octets: bool,
    /// An add-on is written as `acrg`. Both spellings are always read.
    pub acrg: bool,
    /// The document is written on one line, with no line break at its end.
    pub compact: bool,
}

impl Dialect {
    /// Turns the interval's code into the one that a low-octet-first reading gives, or back.
    fn interval(self, code: u16) -> u16 {
        if self.swap_interval_octets {
            code.swap_bytes()
        } else {
            code
        }
    }
}

/// Three letters, in upper case: the form of an ISO 4217 code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct CurrencyCode([u8; 3]);

impl CurrencyCode {
    /// The code as text.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

/// Text that is not three letters.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("currency: found {}; allowed: an ISO 4217 code of three letters", crate::error::Quoted(.0))]
pub struct InvalidCurrencyCode(String);

impl FromStr for CurrencyCode {
    type Err = InvalidCurrencyCode;

    fn from_str(text: &str) -> Result<Self, InvalidCurrencyCode> {
        match <[u8; 3]>::try_from(text.as_bytes()) {
            Ok(code) if code.iter().all(u8::is_ascii_alphabetic) => {
                Ok(Self(code.map(|letter| letter.to_ascii_uppercase())))
            }
            _ => Err(InvalidCurrencyCode(text.to_owned())),
        }
    }
}

impl TryFrom<String> for CurrencyCode {
    type Error = InvalidCurrencyCode;

    fn try_from(text: String) -> Result<Self, InvalidCurrencyCode> {
        text.parse()
    }
}

impl From<CurrencyCode> for String {
    fn from(code: CurrencyCode) -> Self {
        code.as_str().to_owned()
    }
}

impl fmt::Display for CurrencyCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for CurrencyCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
