//! What the SIM keeps from call to call: ACM, ACMmax and the PUCT (TS 22.024 4.2.2 to 4.2.4).

use std::fmt;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

/// The price per unit and currency table: what the subscriber says that a home unit is worth.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Puct {
    /// The price of one home unit.
    pub price_per_unit: Decimal,
    /// The currency of that price, such as `EUR`.
    pub currency: String,
}

impl Puct {
    /// A table with this price for one home unit.
    pub fn new(price_per_unit: Decimal, currency: impl Into<String>) -> Self {
        Self {
            price_per_unit,
            currency: currency.into(),
        }
    }

    /// What so many home units cost, or `None` if a decimal cannot hold it.
    pub fn price(&self, units: Decimal) -> Option<Decimal> {
        units.checked_mul(self.price_per_unit)
    }
}

/// The PIN2 presented is not the card's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("wrong PIN2")]
#[non_exhaustive]
pub struct WrongPin2;

/// The charging data on a SIM. Without PIN2 its accumulated call meter can only go up.
#[derive(Clone, PartialEq, Eq)]
pub struct Sim {
    pin2: String,
    acm: u64,
    acm_max: u64,
    puct: Option<Puct>,
}

impl Sim {
    /// A card with this PIN2, a meter at zero, no limit and no PUCT.
    pub fn new(pin2: impl Into<String>) -> Self {
        Self {
            pin2: pin2.into(),
            acm: 0,
            acm_max: 0,
            puct: None,
        }
    }

    /// The accumulated call meter, in whole home units.
    pub fn acm(&self) -> u64 {
        self.acm
    }

    /// The limit on the accumulated call meter, if there is one.
    pub fn acm_max(&self) -> Option<u64> {
        (self.acm_max > 0).then_some(self.acm_max)
    }

    /// The price per unit and currency table, if the subscriber has set one.
    pub fn puct(&self) -> Option<&Puct> {
        self.puct.as_ref()
    }

    /// Whether there is a limit and the meter is at it or beyond.
    pub fn limit_reached(&self) -> bool {
        self.acm_max().is_some_and(|limit| self.acm >= limit)
    }

    /// Adds to the accumulated call meter, which needs no PIN2. It never wraps round.
    pub fn increase_acm(&mut self, units: u64) {
        self.acm = self.acm.saturating_add(units);
    }

    /// Sets the accumulated call meter to zero.
    ///
    /// # Errors
    ///
    /// With a wrong PIN2 nothing changes.
    pub fn reset_acm(&mut self, pin2: &str) -> Result<(), WrongPin2> {
        self.verify(pin2)?;
        self.acm = 0;
        Ok(())
    }

    /// Sets the limit. Zero lifts it.
    ///
    /// # Errors
    ///
    /// With a wrong PIN2 nothing changes.
    pub fn set_acm_max(&mut self, units: u64, pin2: &str) -> Result<(), WrongPin2> {
        self.verify(pin2)?;
        self.acm_max = units;
        Ok(())
    }

    /// Sets the price per unit and currency table.
    ///
    /// # Errors
    ///
    /// With a wrong PIN2 nothing changes.
    pub fn set_puct(&mut self, puct: Puct, pin2: &str) -> Result<(), WrongPin2> {
        self.verify(pin2)?;
        self.puct = Some(puct);
        Ok(())
    }

    fn verify(&self, pin2: &str) -> Result<(), WrongPin2> {
        (pin2 == self.pin2).then_some(()).ok_or(WrongPin2)
    }
}

/// Leaves out PIN2, so that it reaches no log.
impl fmt::Debug for Sim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sim")
            .field("acm", &self.acm)
            .field("acm_max", &self.acm_max)
            .field("puct", &self.puct)
            .finish_non_exhaustive()
    }
}
