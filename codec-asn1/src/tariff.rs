//! The one shape that currency and pulse tariffs share.

use std::fmt::{self, Debug, Display};
use std::hash::Hash;
use std::time::Duration;

use rust_decimal::Decimal;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{
    Amount, ChargeUnitTimeInterval, InvalidValue, PulseUnits, SwitchOverTime, TariffDuration,
};

mod sealed {
    pub trait Sealed {}
    impl Sealed for crate::Amount {}
    impl Sealed for crate::PulseUnits {}
    impl Sealed for super::CurrencySubtariff {}
    impl Sealed for super::PulseSubtariff {}
}

/// Whether charges are money or meter pulses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    /// Amounts of a currency.
    Currency,
    /// Meter pulses.
    Pulse,
}

impl Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Currency => "currency",
            Self::Pulse => "pulse",
        })
    }
}

/// A single charge: [`Amount`] or [`PulseUnits`].
pub trait Charge:
    sealed::Sealed + Copy + Debug + Default + Display + Eq + Hash + Serialize + DeserializeOwned
{
    /// The exact value, in the currency or in pulses.
    fn value(self) -> Decimal;
}

impl Charge for Amount {
    fn value(self) -> Decimal {
        Amount::value(self)
    }
}

impl Charge for PulseUnits {
    fn value(self) -> Decimal {
        self.0.into()
    }
}

/// How often a subtariff's charge falls due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Period {
    /// Once for the whole subtariff.
    Once,
    /// In each time unit. The networks agree on its length; no message carries it.
    TimeUnit,
    /// In each interval of this length.
    Every(Duration),
}

/// One step of a tariff: [`CurrencySubtariff`] or [`PulseSubtariff`].
pub trait Subtariff:
    sealed::Sealed + Copy + Debug + Default + Eq + Hash + Serialize + DeserializeOwned
{
    /// What tariffs of this format charge in.
    type Charge: Charge;
    /// The format.
    const FORMAT: Format;

    /// What is due in each period.
    fn charge(&self) -> Self::Charge;
    /// How often it is due.
    fn period(&self) -> Period;
    /// How long the subtariff applies.
    fn duration(&self) -> TariffDuration;
}

/// `CommunicationChargeCurrency`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CurrencySubtariff {
    /// The charge for each time unit, or for the whole subtariff if it is one-time.
    pub amount: Amount,
    /// How long the subtariff applies.
    #[serde(rename = "duration_s")]
    pub duration: TariffDuration,
    /// `oneTimeCharge`.
    pub one_time: bool,
}

impl Subtariff for CurrencySubtariff {
    type Charge = Amount;
    const FORMAT: Format = Format::Currency;

    fn charge(&self) -> Amount {
        self.amount
    }

    fn period(&self) -> Period {
        if self.one_time {
            Period::Once
        } else {
            Period::TimeUnit
        }
    }

    fn duration(&self) -> TariffDuration {
        self.duration
    }
}

/// `CommunicationChargePulse`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PulseSubtariff {
    /// The pulses for each interval.
    pub units: PulseUnits,
    /// The time between charges.
    #[serde(rename = "interval_ms")]
    pub interval: ChargeUnitTimeInterval,
    /// How long the subtariff applies.
    #[serde(rename = "duration_s")]
    pub duration: TariffDuration,
}

impl Subtariff for PulseSubtariff {
    type Charge = PulseUnits;
    const FORMAT: Format = Format::Pulse;

    fn charge(&self) -> PulseUnits {
        self.units
    }

    fn period(&self) -> Period {
        self.interval.period().map_or(Period::Once, Period::Every)
    }

    fn duration(&self) -> TariffDuration {
        self.duration
    }
}

/// A communication charge sequence: up to four subtariffs, of which only the last may be
/// unlimited. It is empty if the tariff has no sequence, and derefs to a slice.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound = "", try_from = "Vec<S>", into = "Vec<S>")]
pub struct Subtariffs<S: Subtariff> {
    // Unused places hold the default value, so the derived comparisons are right.
    places: [S; 4],
    used: u8,
}

impl<S: Subtariff> Subtariffs<S> {
    /// A sequence of these subtariffs.
    pub fn new(subtariffs: &[S]) -> Result<Self, InvalidValue> {
        let mut sequence = Self::default();
        subtariffs
            .iter()
            .try_for_each(|subtariff| sequence.push(*subtariff))?;
        Ok(sequence)
    }

    /// Adds a subtariff at the end.
    pub fn push(&mut self, subtariff: S) -> Result<(), InvalidValue> {
        let refuse = |found, allowed| {
            Err(InvalidValue::new(
                "communicationChargeSequence",
                found,
                allowed,
            ))
        };
        let after_unlimited = self
            .last()
            .is_some_and(|last| last.duration() == TariffDuration::UNLIMITED);
        let Some(place) = self.places.get_mut(usize::from(self.used)) else {
            return refuse("a fifth subtariff", "at most 4 subtariffs");
        };
        if after_unlimited {
            return refuse(
                "a subtariff after an unlimited one",
                "tariffDuration 0 (unlimited) in the last subtariff only",
            );
        }
        *place = subtariff;
        self.used += 1;
        Ok(())
    }
}

impl<S: Subtariff> std::ops::Deref for Subtariffs<S> {
    type Target = [S];

    fn deref(&self) -> &[S] {
        self.places
            .get(..usize::from(self.used))
            .unwrap_or_default()
    }
}

impl<S: Subtariff> Debug for Subtariffs<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

impl<S: Subtariff> From<S> for Subtariffs<S> {
    fn from(only: S) -> Self {
        Self {
            places: [only, S::default(), S::default(), S::default()],
            used: 1,
        }
    }
}

impl<S: Subtariff> TryFrom<Vec<S>> for Subtariffs<S> {
    type Error = InvalidValue;

    fn try_from(subtariffs: Vec<S>) -> Result<Self, InvalidValue> {
        Self::new(&subtariffs)
    }
}

impl<S: Subtariff> From<Subtariffs<S>> for Vec<S> {
    fn from(subtariffs: Subtariffs<S>) -> Self {
        subtariffs.to_vec()
    }
}

/// One tariff (`TariffCurrencyFormat`, `TariffPulseFormat`). The default charges nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound = "", deny_unknown_fields)]
pub struct Tariff<S: Subtariff> {
    /// The charges for the time of the call.
    #[serde(default)]
    pub subtariffs: Subtariffs<S>,
    /// Whether the sequence is not applied again once its last subtariff has run out.
    pub non_cyclic: bool,
    /// The charge for a call that is not answered.
    pub attempt_charge: Option<S::Charge>,
    /// The charge at the start of charging.
    pub setup_charge: Option<S::Charge>,
}

/// The next tariff and when it takes over (`TariffSwitchCurrency`, `TariffSwitchPulse`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound = "", deny_unknown_fields)]
pub struct TariffSwitch<S: Subtariff> {
    /// The next tariff.
    pub next: Tariff<S>,
    /// The switch-over time.
    pub time: SwitchOverTime,
}

/// A current tariff, a next one, or both, but never neither (`TariffCurrency`, `TariffPulse`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound = "", try_from = "UncheckedTariffs<S>")]
pub struct Tariffs<S: Subtariff> {
    current: Option<Tariff<S>>,
    switch: Option<TariffSwitch<S>>,
}

impl<S: Subtariff> Tariffs<S> {
    /// Refuses to hold neither (ES 201 296 clause 6.3.9 a). `From` makes one with just either.
    pub fn new(
        current: Option<Tariff<S>>,
        switch: Option<TariffSwitch<S>>,
    ) -> Result<Self, InvalidValue> {
        if current.is_none() && switch.is_none() {
            return Err(InvalidValue::new(
                "chargingTariff",
                "no tariff",
                "a current tariff, a next tariff or both",
            ));
        }
        Ok(Self { current, switch })
    }

    /// The same, with this next tariff.
    #[must_use]
    pub fn with_switch(self, switch: TariffSwitch<S>) -> Self {
        Self {
            switch: Some(switch),
            ..self
        }
    }

    /// The tariff that applies from now on.
    pub fn current(&self) -> Option<&Tariff<S>> {
        self.current.as_ref()
    }

    /// The tariff that applies from a later time of day.
    pub fn switch(&self) -> Option<&TariffSwitch<S>> {
        self.switch.as_ref()
    }
}

impl<S: Subtariff> From<Tariff<S>> for Tariffs<S> {
    fn from(current: Tariff<S>) -> Self {
        Self {
            current: Some(current),
            switch: None,
        }
    }
}

impl<S: Subtariff> From<TariffSwitch<S>> for Tariffs<S> {
    fn from(switch: TariffSwitch<S>) -> Self {
        Self {
            current: None,
            switch: Some(switch),
        }
    }
}

#[derive(Deserialize)]
#[serde(bound = "", deny_unknown_fields)]
struct UncheckedTariffs<S: Subtariff> {
    current: Option<Tariff<S>>,
    switch: Option<TariffSwitch<S>>,
}

impl<S: Subtariff> TryFrom<UncheckedTariffs<S>> for Tariffs<S> {
    type Error = InvalidValue;

    fn try_from(tariffs: UncheckedTariffs<S>) -> Result<Self, InvalidValue> {
        Self::new(tariffs.current, tariffs.switch)
    }
}

/// What a tariff message carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChargingTariff {
    /// Tariffs in money.
    Currency(Tariffs<CurrencySubtariff>),
    /// Tariffs in pulses.
    Pulse(Tariffs<PulseSubtariff>),
}

impl ChargingTariff {
    /// Currency or pulse.
    pub fn format(&self) -> Format {
        match self {
            Self::Currency(_) => Format::Currency,
            Self::Pulse(_) => Format::Pulse,
        }
    }

    /// Whether there is a current tariff.
    pub fn has_current(&self) -> bool {
        match self {
            Self::Currency(tariffs) => tariffs.current.is_some(),
            Self::Pulse(tariffs) => tariffs.current.is_some(),
        }
    }
}

/// What an add-on message carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AddOnCharge {
    /// An amount of money.
    Currency(Amount),
    /// A number of pulses.
    Pulse(PulseUnits),
}

impl AddOnCharge {
    /// Currency or pulse.
    pub fn format(&self) -> Format {
        match self {
            Self::Currency(_) => Format::Currency,
            Self::Pulse(_) => Format::Pulse,
        }
    }

    /// The exact value, in the currency or in pulses.
    pub fn value(&self) -> Decimal {
        match *self {
            Self::Currency(amount) => amount.value(),
            Self::Pulse(units) => units.value(),
        }
    }
}
