//! Advice of charge for SIP callers: bodies of type [`MEDIA_TYPE`] (3GPP TS 24.647).
//!
//! Only part of that specification's schema was at hand. The elements here are those that Asterisk
//! sends, and `not-available` as a rate; no conformance is claimed.
//!
//! ```
//! use tariffgate_codec_xml::aoc::{Advice, Price, Recorded};
//!
//! let advice = Advice::at_end(Recorded::Amount(Price::new("1.25".parse()?, Some("EUR"))));
//! let xml = advice.write();
//! assert!(xml.contains("<currency-amount>1.25</currency-amount>"));
//! assert_eq!(Advice::read(xml.as_bytes())?.0, advice);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod read;
mod write;

use std::num::NonZeroU32;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

/// The body's `Content-Type`.
pub const MEDIA_TYPE: &str = "application/vnd.etsi.aoc+xml";

/// The namespace of its elements.
pub const NAMESPACE: &str = "http://uri.etsi.org/ngn/params/xml/simservs/aoc";

/// The `currency-id` of meter pulses.
pub const PULSES: &str = "UNIT";

/// Each `scale`, with its length in hundredths of a second.
const SCALES: [(&str, u32); 7] = [
    ("one-hundredth-second", 1),
    ("one-tenth-second", 10),
    ("one-second", 100),
    ("ten-seconds", 1_000),
    ("one-minute", 6_000),
    ("one-hour", 360_000),
    ("twenty-four-hours", 8_640_000),
];

/// One body. It usually has just one of its three parts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    /// AOC-S: the rates.
    pub rates: Option<Rates>,
    /// AOC-D: the cost so far.
    pub during: Option<During>,
    /// AOC-E: what the call cost.
    pub end: Option<Recorded>,
}

impl Advice {
    /// An AOC-S.
    pub fn of_rates(rates: Rates) -> Self {
        Self {
            rates: Some(rates),
            ..Self::default()
        }
    }

    /// An AOC-D with a subtotal.
    pub fn so_far(subtotal: Recorded) -> Self {
        Self {
            during: Some(During::Subtotal(subtotal)),
            ..Self::default()
        }
    }

    /// An AOC-E.
    pub fn at_end(total: Recorded) -> Self {
        Self {
            end: Some(total),
            ..Self::default()
        }
    }
}

/// The `charged-items` of an AOC-S.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rates {
    /// For the communication itself.
    pub basic: Option<Rate>,
    /// For a call that is not answered.
    pub attempt: Option<Rate>,
    /// For a call that is, once.
    pub setup: Option<Rate>,
}

/// How one item is charged.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rate {
    /// A price for each length of time.
    PriceTime {
        /// The price.
        price: Price,
        /// The length, in hundredths of a second.
        hundredths: NonZeroU32,
        /// Part of that length costs part of the price. If not, the cost rises in steps.
        continuous: bool,
    },
    /// One price, however long the call.
    Flat(Price),
    /// Nothing.
    Free,
    /// The rate cannot be given.
    NotAvailable,
}

/// The contents of an AOC-D.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum During {
    /// More may follow.
    Subtotal(Recorded),
    /// Nothing more will.
    Total(Recorded),
}

/// What has been charged: `recorded-charges`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Recorded {
    /// This much.
    Amount(Price),
    /// Nothing.
    Free,
    /// It is not known.
    NotAvailable,
}

/// An exact amount of money or pulses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Price {
    /// How much.
    pub amount: Decimal,
    /// An ISO 4217 code or [`PULSES`], if the unit is known.
    pub currency: Option<String>,
}

impl Price {
    /// `amount` of `currency`.
    pub fn new(amount: Decimal, currency: Option<&str>) -> Self {
        Self {
            amount,
            currency: currency.map(str::to_owned),
        }
    }
}
