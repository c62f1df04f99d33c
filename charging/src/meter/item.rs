//! The lines of a call's bill.

use std::fmt;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::NetworkId;

use crate::{Quantity, Unit};

/// How many items are kept for one operator before the older half is summed up.
const MAX_ITEMS: usize = 128;

/// What a call has cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Total {
    /// The exact sum, without trailing zeros.
    pub amount: Decimal,
    /// `None` while no tariff or add-on has been accepted.
    pub unit: Option<Unit>,
}

impl fmt::Display for Total {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.unit {
            Some(unit) => Quantity::new(self.amount, unit).fmt(f),
            None => self.amount.fmt(f),
        }
    }
}

/// What an [`Item`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ItemKind {
    /// The call attempt charge.
    Attempt,
    /// The call set-up charge.
    Setup,
    /// Units of a periodic subtariff.
    Periodic,
    /// A one-time subtariff, once for each pass through its sequence.
    OneTime,
    /// An add-on charge.
    AddOn,
    /// The sum of the older items of an operator that has had more than 128.
    BroughtForward,
}

impl fmt::Display for ItemKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Attempt => "attempt charge",
            Self::Setup => "set-up charge",
            Self::Periodic => "periodic charge",
            Self::OneTime => "one-time charge",
            Self::AddOn => "add-on charge",
            Self::BroughtForward => "brought forward",
        })
    }
}

/// One or more equal charges of one operator, in the unit of the call's [`Total`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    /// Whose charge it is.
    pub operator: NetworkId,
    /// What it is for.
    pub kind: ItemKind,
    /// The subtariff's place in its sequence, from 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subtariff: Option<u8>,
    /// When the first of the charges fell due.
    pub first: Timestamp,
    /// When the last of them did.
    pub last: Timestamp,
    /// How many there were.
    pub count: u64,
    /// The amount of each.
    pub each: Decimal,
    /// The time that each pays for, if it pays for a limited time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_ms: Option<u64>,
    /// `count` times `each`.
    pub amount: Decimal,
    /// Whether it is for the subscriber's bill, and not only for advice of charge.
    pub subscriber_charge: bool,
}

impl Item {
    pub(super) fn single(
        operator: NetworkId,
        kind: ItemKind,
        amount: Decimal,
        subscriber_charge: bool,
        at: Timestamp,
    ) -> Self {
        Self {
            operator,
            kind,
            subtariff: None,
            first: at,
            last: at,
            count: 1,
            each: amount.normalize(),
            period_ms: None,
            amount: amount.normalize(),
            subscriber_charge,
        }
    }

    fn continues(&self, earlier: &Self) -> bool {
        let key = |item: &Self| {
            (
                item.kind,
                item.subtariff,
                item.each,
                item.period_ms,
                item.subscriber_charge,
            )
        };
        self.subtariff.is_some() && key(self) == key(earlier)
    }

    fn absorb(&mut self, other: &Self) {
        self.first = self.first.min(other.first);
        self.last = self.last.max(other.last);
        self.amount = self.amount.saturating_add(other.amount).normalize();
        match self.kind {
            ItemKind::BroughtForward => self.each = self.amount,
            _ => self.count = self.count.saturating_add(other.count),
        }
    }
}

/// The items of one operator that no later event can change, and their sum.
#[derive(Clone, Debug, Default)]
pub(super) struct Ledger {
    pub items: Vec<Item>,
    pub sum: Decimal,
}

impl Ledger {
    pub fn enter(&mut self, item: Item) {
        if item.amount.is_zero() {
            return;
        }
        self.sum = self.sum.saturating_add(item.amount);
        if let Some(last) = self.items.last_mut().filter(|last| item.continues(last)) {
            return last.absorb(&item);
        }
        if self.items.len() >= MAX_ITEMS {
            self.bring_forward();
        }
        // Most calls have one or two items, and a gateway holds very many calls.
        self.items.reserve_exact(1);
        self.items.push(item);
    }

    /// Sums the older half, keeping advice and subscriber charges apart.
    fn bring_forward(&mut self) {
        let mut sums: Vec<Item> = Vec::new();
        for old in self.items.drain(..MAX_ITEMS / 2) {
            match sums
                .iter_mut()
                .find(|sum| sum.subscriber_charge == old.subscriber_charge)
            {
                Some(sum) => sum.absorb(&old),
                None => sums.push(Item {
                    kind: ItemKind::BroughtForward,
                    subtariff: None,
                    count: 1,
                    each: old.amount,
                    period_ms: None,
                    ..old
                }),
            }
        }
        self.items.splice(..0, sums);
    }
}
