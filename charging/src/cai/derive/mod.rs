//! From a call's tariffs to the CAI messages that make a handset's meter follow the tariff meter.

mod deviation;
mod plan;
mod runs;

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

pub use self::deviation::{Cause, Deviation};
use self::plan::{Grain, LONGEST_INTERVAL, MAX_MESSAGES};
use self::runs::{Millis, Money, Run};
use super::{Cai, Element, ElementError, Handset, HandsetError, Scaling};
use crate::{Due, Meter, Total, Unit};

/// The most single charges that one derivation looks at.
const MAX_CHARGES: usize = 1_000_000;

/// The decimal places of [`Money`].
const MONEY_SCALE: u32 = 10;

const LONGEST_CORRECTION_INTERVAL: Duration = Duration::from_secs(3600);

const NANOSECOND: SignedDuration = SignedDuration::from_nanos(1);

/// What a [`Derivation`] needs to know besides the tariffs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DeriveOptions {
    /// The price of one local unit. A currency tariff needs it; with pulses, a pulse is a unit.
    pub price_per_unit: Option<Decimal>,
    /// The value of e3.
    pub scaling: Scaling,
    /// The least time between messages that only correct the handset where the elements cannot
    /// express a rate: 10 s by default, and an hour at most. A shorter time gives a smaller error.
    pub correction_interval: Duration,
}

impl Default for DeriveOptions {
    fn default() -> Self {
        Self {
            price_per_unit: None,
            scaling: Scaling::HOME,
            correction_interval: Duration::from_secs(10),
        }
    }
}

/// Why no series could be derived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DeriveError {
    /// A currency tariff came without [`DeriveOptions::price_per_unit`].
    #[error("the tariff is in {0} and a handset counts units, so the price of a unit is needed")]
    PriceNeeded(Unit),
    /// A pulse tariff came with [`DeriveOptions::price_per_unit`].
    #[error("the tariff is in pulses, and each pulse is one unit: a price per unit does not apply")]
    PriceForPulses,
    /// The price per unit is unusable.
    #[error("the price per unit is {0}; allowed: above 0, up to 1000000000, at most 9 decimals")]
    Price(Decimal),
    /// The call is too long to follow.
    #[error("the call is too long: the limits are 31 days and {MAX_CHARGES} single charges")]
    TooLong,
    /// The series would be too long to send.
    #[error(
        "the call needs more than {MAX_MESSAGES} messages: take a higher price per unit or a \
         longer time between corrections"
    )]
    TooManyMessages,
    /// A value does not fit its element.
    #[error(transparent)]
    Element(#[from] ElementError),
    /// The handset on which the series is tried out refused it.
    #[error(transparent)]
    Handset(#[from] HandsetError),
}

/// A message, and when to send it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimedCai {
    /// The time since the answer.
    pub at: Duration,
    /// The message.
    pub cai: Cai,
}

/// The messages for one call, and how well a handset follows the tariff with them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Series {
    /// In order of time. There is at least one, even for a free call (TS 22.024 4.3 j).
    pub messages: Vec<TimedCai>,
    /// The time from answer to release. Zero for a call that was not answered.
    pub duration: Duration,
    /// What the call cost by the tariff meter.
    pub total: Total,
    /// The handset's current call meter at release, in home units.
    pub ccm: Decimal,
    /// The greatest difference between the two meters, had the call ended at any whole millisecond
    /// up to its release. `None` if they always agree.
    pub largest_error: Option<Deviation>,
}

/// Watches a [`Meter`] through a call, and then gives the [`Series`] for that call.
///
/// The series is planned knowing all the call's messages, but not the time of its release.
///
/// A call of exactly 60 s is charged one minute in advance, whereas a handset counts an interval
/// that ends at the release. With charges in advance the series therefore begins one millisecond
/// after the answer, and each charge shows a millisecond after it falls due.
#[derive(Clone, Debug)]
pub struct Derivation {
    options: DeriveOptions,
    /// The meter after the latest event, and that event's time.
    latest: Option<(Meter, Timestamp)>,
    answer: Option<Timestamp>,
    /// For each operator: its communication charges, each with the first instant that counts it.
    recurring: Vec<Vec<(Timestamp, Money)>>,
    /// Set-up, attempt and add-on charges, with the times of their events.
    one_off: Vec<(Timestamp, Money)>,
    charges: usize,
}

impl Derivation {
    /// For a call in which nothing has happened yet.
    pub fn new(options: DeriveOptions) -> Self {
        Self {
            options,
            latest: None,
            answer: None,
            recurring: Vec::new(),
            one_off: Vec::new(),
            charges: 0,
        }
    }

    /// To be called after each message that the meter accepts, and after the answer.
    ///
    /// # Errors
    ///
    /// [`DeriveError::TooLong`].
    pub fn observe(&mut self, meter: &Meter, now: Timestamp) -> Result<(), DeriveError> {
        let (before, since) = self.latest.take().unwrap_or((Meter::default(), now));
        let now = now.max(since);
        self.note_recurring(&before, since, now)?;
        let mut meter = meter.clone();
        // In arrears the series has no lag, so a first unit within the call shows at its instant.
        if meter.options().due == Due::InArrears && self.answer.is_some_and(|at| at < now) {
            meter.settle(now);
        }
        self.note_one_off(&before, &meter, now)?;
        self.answer = self.answer.or(meter.is_answered().then_some(now));
        self.latest = Some((meter, now));
        Ok(())
    }

    /// The series for the call, released at `release`.
    ///
    /// # Errors
    ///
    /// A missing or unusable price per unit, or a call that needs too many messages.
    pub fn finish(mut self, release: Timestamp) -> Result<Series, DeriveError> {
        let (meter, since) = self.latest.take().unwrap_or((Meter::default(), release));
        let release = release.max(since);
        let price = self.price(meter.unit())?;
        let answer = self.answer.unwrap_or(release);
        let end = millis(answer, release);
        if Duration::from_millis(end) > Handset::LONGEST_CALL {
            return Err(DeriveError::TooLong);
        }

        // Looking well past the release keeps it from shaping the series.
        let horizon = release.checked_add(Duration::from_millis(4 * LONGEST_INTERVAL));
        self.note_recurring(&meter, since, horizon.unwrap_or(Timestamp::MAX))?;
        let mut released = meter.clone();
        released.release(release);
        self.note_one_off(&meter, &released, release)?;

        let start = Millis::from(meter.options().due == Due::InAdvance).min(end);
        let mut runs: Vec<Run> = Vec::new();
        for charges in &self.recurring {
            let mut own = Vec::new();
            for &(counted, amount) in charges {
                let earliest = if counted > release { end + 1 } else { start };
                runs::extend(&mut own, millis(answer, counted).max(earliest), amount);
            }
            runs.append(&mut own);
        }
        let one_off = self.one_off.iter();
        runs.extend(
            one_off.map(|&(at, sum)| Run::single((millis(answer, at) + start).min(end), sum)),
        );
        runs.sort_by_key(|run| run.first);

        let spacing = self
            .options
            .correction_interval
            .min(LONGEST_CORRECTION_INTERVAL);
        let grain = Grain {
            step: money(price) / 10,
            spacing: spacing.as_millis() as Millis,
        };
        let mut planned = plan::messages(&runs, grain, start, end)?;
        let (units, largest_error) = deviation::largest(&runs, &planned, grain, end)?;
        let e3 = self.options.scaling.e3();
        if let Some((_, first)) = planned.first_mut() {
            *first = first.with(Element::E3, e3)?;
        }
        let timed = |(at, cai)| TimedCai {
            at: Duration::from_millis(at),
            cai,
        };
        Ok(Series {
            messages: planned.into_iter().map(timed).collect(),
            duration: Duration::from_millis(end),
            total: released.total(release),
            ccm: units.saturating_mul(e3).normalize(),
            largest_error,
        })
    }

    fn price(&self, unit: Option<Unit>) -> Result<Decimal, DeriveError> {
        let usable = |price: Decimal| {
            price > Decimal::ZERO
                && price <= 1_000_000_000.into()
                && price.normalize().scale() < MONEY_SCALE
        };
        match (unit, self.options.price_per_unit) {
            (Some(Unit::Pulses), Some(_)) => Err(DeriveError::PriceForPulses),
            (Some(Unit::Pulses) | None, None) => Ok(Decimal::ONE),
            (Some(unit), None) => Err(DeriveError::PriceNeeded(unit)),
            (_, Some(price)) if usable(price) => Ok(price),
            (_, Some(price)) => Err(DeriveError::Price(price)),
        }
    }

    /// The schedule says when to look, and the total says what counts by then: a charge in arrears
    /// at its instant, any other just after it.
    fn note_recurring(
        &mut self,
        meter: &Meter,
        since: Timestamp,
        until: Timestamp,
    ) -> Result<(), DeriveError> {
        self.recurring
            .resize_with(meter.operators().count(), Vec::new);
        for (operator, charges) in meter.operators().zip(&mut self.recurring) {
            let total = |at| money(meter.operator_total(operator, at).amount);
            let due = meter.schedule(operator, since).flat_map(|stretch| {
                let count = stretch.count.and_then(|count| count.try_into().ok());
                std::iter::successors(Some(stretch.start), move |at| {
                    at.checked_add(stretch.period).ok()
                })
                .take(count.unwrap_or(usize::MAX))
            });
            let mut sum = total(since);
            for at in due.take_while(|&at| at <= until) {
                count_charge(&mut self.charges)?;
                let in_arrears = (meter.options().due == Due::InArrears).then_some(at);
                let just_after = at.checked_add(NANOSECOND).ok().filter(|&at| at <= until);
                for counted in in_arrears.into_iter().chain(just_after) {
                    let amount = total(counted) - sum;
                    if amount > 0 {
                        charges.push((counted, amount));
                        sum += amount;
                    }
                }
            }
        }
        Ok(())
    }

    fn note_one_off(
        &mut self,
        before: &Meter,
        after: &Meter,
        now: Timestamp,
    ) -> Result<(), DeriveError> {
        let amount = money(after.total(now).amount) - money(before.total(now).amount);
        if amount > 0 {
            count_charge(&mut self.charges)?;
            self.one_off.push((now, amount));
        }
        Ok(())
    }
}

fn count_charge(charges: &mut usize) -> Result<(), DeriveError> {
    *charges += 1;
    (*charges <= MAX_CHARGES)
        .then_some(())
        .ok_or(DeriveError::TooLong)
}

/// The time from `answer` to `at`, rounded up; zero if `at` is earlier.
fn millis(answer: Timestamp, at: Timestamp) -> Millis {
    let nanos = u128::try_from(at.duration_since(answer).as_nanos()).unwrap_or(0);
    // The whole range of a timestamp is below 2^50 ms.
    nanos.div_ceil(1_000_000) as Millis
}

/// Exact, since no tariff has more than 7 decimals and no price more than 9.
fn money(amount: Decimal) -> Money {
    let amount = amount.normalize();
    let shift = 10_i128.pow(MONEY_SCALE.saturating_sub(amount.scale()));
    amount.mantissa().saturating_mul(shift)
}
