//! What charges are counted in.

use std::fmt;
use std::str::FromStr;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{Currency, Format, Message};

/// A setting that cannot be used. The text names the value and what is allowed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SettingError(pub(crate) String);

/// Meter pulses or one currency. The text and serde form is `pulses` or the currency's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Unit {
    /// Meter pulses, whatever currency their message names.
    Pulses,
    /// Money.
    Currency(Currency),
}

impl Unit {
    /// The unit of a tariff or add-on message. The other messages have none.
    pub fn of(message: &Message) -> Option<Self> {
        let (format, currency) = match message {
            Message::Tariff(crgt) => (crgt.charge.format(), crgt.currency),
            Message::AddOn(aocrg) => (aocrg.charge.format(), aocrg.currency),
            _ => return None,
        };
        Some(match format {
            Format::Currency => Self::Currency(currency),
            Format::Pulse => Self::Pulses,
        })
    }

    /// Currency or pulse.
    pub fn format(self) -> Format {
        match self {
            Self::Pulses => Format::Pulse,
            Self::Currency(_) => Format::Currency,
        }
    }

    /// What a message in this unit has in its currency field.
    pub fn currency(self) -> Currency {
        match self {
            Self::Pulses => Currency::NO_INDICATION,
            Self::Currency(currency) => currency,
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pulses => f.pad("pulses"),
            Self::Currency(currency) => currency.fmt(f),
        }
    }
}

impl FromStr for Unit {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        if text.eq_ignore_ascii_case("pulses") || text.eq_ignore_ascii_case("pulse") {
            return Ok(Self::Pulses);
        }
        text.parse().map(Self::Currency).map_err(|_| {
            SettingError(format!(
                "{text:?} is no unit: write \"pulses\", the ISO 4217 code of a currency that \
                 ES 201 296 names, or the number agreed for another currency"
            ))
        })
    }
}

/// An amount with its unit. The text and serde form is `1.99 EUR` or `20 pulses`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Quantity {
    /// How much.
    pub amount: Decimal,
    /// Of what.
    pub unit: Unit,
}

impl Quantity {
    /// `amount` of `unit`.
    pub fn new(amount: Decimal, unit: Unit) -> Self {
        Self { amount, unit }
    }
}

/// Money is shown with at least two decimal places, and is never rounded.
impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut amount = self.amount.normalize();
        match self.unit {
            Unit::Pulses if amount == Decimal::ONE => return f.write_str("1 pulse"),
            Unit::Currency(_) if amount.scale() < 2 => amount.rescale(2),
            _ => {}
        }
        write!(f, "{amount} {}", self.unit)
    }
}

impl FromStr for Quantity {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        let mut words = text.split_whitespace();
        match (words.next().and_then(decimal), words.next(), words.next()) {
            (Some(amount), Some(unit), None) => Ok(Self::new(amount, unit.parse()?)),
            _ => Err(SettingError(format!(
                "{text:?} is no amount: write a number with a decimal point and its unit, such as \
                 \"1.99 EUR\" or \"20 pulses\""
            ))),
        }
    }
}

/// Digits with at most one point: no sign, exponent or separator, and nothing rounded away.
pub(crate) fn decimal(text: &str) -> Option<Decimal> {
    let plain = text.bytes().all(|c| c.is_ascii_digit() || c == b'.');
    plain.then(|| Decimal::from_str_exact(text).ok()).flatten()
}

/// Gives types the conversions that `serde(try_from = "String", into = "String")` needs.
macro_rules! serde_as_text {
    ($($name:ty),+) => {$(
        impl TryFrom<String> for $name {
            type Error = $crate::SettingError;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    )+};
}
pub(crate) use serde_as_text;

serde_as_text!(Unit, Quantity);
