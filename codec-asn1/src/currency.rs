//! The currency enumeration and its ISO 4217 codes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::InvalidValue;

/// The ISO 4217 code of each named value, by its number (ES 201 296 clause 9).
const CODES: [&str; 28] = [
    "XXX", "AUD", "ATS", "BEF", "GBP", "CZK", "DKK", "NLG", "EUR", "FIM", "FRF", "DEM", "GRD",
    "HUF", "IEP", "ITL", "JPY", "LUF", "NOK", "PLN", "PTE", "RUB", "SKK", "ESP", "SEK", "CHF",
    "TRY", "USD",
];

/// A currency, by its number in ES 201 296.
///
/// The enumeration is extensible, so a number without a name is still a currency. The text and
/// serde form is the ISO 4217 code if there is one, else the number in digits.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(try_from = "String", into = "String")]
pub struct Currency(u16);

impl Currency {
    /// `noIndication`, which is `XXX` in ISO 4217.
    pub const NO_INDICATION: Self = Self(0);
    /// The euro.
    pub const EUR: Self = Self(8);
    /// The US dollar.
    pub const USD: Self = Self(27);

    /// The currency with this number.
    pub const fn new(number: u16) -> Self {
        Self(number)
    }

    /// The number in the enumeration.
    pub const fn number(self) -> u16 {
        self.0
    }

    /// The named value with this ISO 4217 code, in either case.
    pub fn from_code(code: &str) -> Option<Self> {
        (0..)
            .zip(CODES)
            .find(|(_, known)| known.eq_ignore_ascii_case(code))
            .map(|(n, _)| Self(n))
    }

    /// The ISO 4217 code, if the standard names this value.
    pub fn code(self) -> Option<&'static str> {
        CODES.get(usize::from(self.0)).copied()
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code() {
            Some(code) => f.pad(code),
            None => self.0.fmt(f),
        }
    }
}

impl FromStr for Currency {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        Self::from_code(text).or_else(|| text.parse().ok().map(Self)).ok_or_else(|| {
            InvalidValue::new(
                "currency",
                format_args!("{text:?}"),
                "the ISO 4217 code of a currency that ES 201 296 names, or a number up to 65535",
            )
        })
    }
}

impl TryFrom<String> for Currency {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        text.parse()
    }
}

impl From<Currency> for String {
    fn from(currency: Currency) -> Self {
        currency.to_string()
    }
}
