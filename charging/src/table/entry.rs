//! A tariff table as it is written.

use serde::{Deserialize, Serialize};

use crate::list::one_or_many;
use crate::{Quantity, Unit};

/// The prices of the numbers with one prefix. [`TariffTable::new`](crate::TariffTable::new) checks
/// it. Serde reads a single string wherever there is a list of strings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TariffEntry {
    /// The beginnings of the called numbers; `""` is every number. The longest match wins.
    #[serde(deserialize_with = "one_or_many")]
    pub prefix: Vec<String>,
    /// A name for people.
    pub name: Option<String>,
    /// The price outside all bands, step by step: `["0.50 EUR for 60s", "0.01 EUR per second"]`.
    #[serde(deserialize_with = "one_or_many")]
    pub price: Vec<String>,
    /// Whether the steps of `price` begin again when the last has run out.
    pub repeat: bool,
    /// The set-up charge, also of each band that names none.
    pub setup: Option<Quantity>,
    /// The attempt charge, also of each band that names none.
    pub attempt: Option<Quantity>,
    /// The unit of an entry whose prices are all "free". Without it no currency is indicated.
    pub unit: Option<Unit>,
    /// Whether the tariff is for the subscriber's bill, and not only for advice of charge.
    pub subscriber_charge: bool,
    /// The zone of the bands' times, such as `Europe/Berlin`.
    pub time_zone: Option<String>,
    /// The times with a price of their own. They must not overlap.
    pub band: Vec<Band>,
}

impl TariffEntry {
    /// One price at all times.
    pub fn new(prefix: impl Into<String>, price: impl Into<String>) -> Self {
        Self {
            prefix: vec![prefix.into()],
            price: vec![price.into()],
            ..Self::default()
        }
    }
}

/// A part of the week with a price of its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Band {
    /// The days on which it begins, such as `mon-fri`; empty is every day.
    #[serde(deserialize_with = "one_or_many")]
    pub days: Vec<String>,
    /// When it begins; `00:00` by default.
    pub from: String,
    /// When it ends; `24:00` by default. A time before `from` is on the next day.
    pub to: String,
    /// As [`TariffEntry::price`].
    #[serde(deserialize_with = "one_or_many")]
    pub price: Vec<String>,
    /// Whether the steps of this band's `price` begin again when the last has run out.
    pub repeat: bool,
    /// The set-up charge, if it differs from the entry's.
    pub setup: Option<Quantity>,
    /// The attempt charge, if it differs from the entry's.
    pub attempt: Option<Quantity>,
}

impl Default for Band {
    fn default() -> Self {
        Self {
            days: Vec::new(),
            from: "00:00".into(),
            to: "24:00".into(),
            price: Vec::new(),
            repeat: false,
            setup: None,
            attempt: None,
        }
    }
}
