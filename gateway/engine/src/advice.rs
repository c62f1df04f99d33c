//! Advice of charge for a SIP caller: which `application/vnd.etsi.aoc+xml` body is due, and when.
//!
//! The call owns the [`Meter`] and an [`Adviser`]. It calls [`Adviser::handle_change`] whenever the
//! meter has taken a message or the answer, and [`Adviser::poll_body`] whenever it could send a
//! body. Nothing is queued here: a call that polls late gets what is true by then.

use std::num::NonZeroU32;
use std::time::Duration;

use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use tariffgate_charging::{Due, ItemKind, Meter, MeterOptions, Total, Unit};
use tariffgate_codec_asn1::{Charge, ChargingTariff, Currency, Period, Subtariff, Tariffs};
use tariffgate_codec_xml::aoc::{self, Advice, Price, Rate, Rates, Recorded};
use tariffgate_mapping::Currencies;

pub use tariffgate_codec_xml::aoc::MEDIA_TYPE;

/// A charge in advance counts once the call has outlasted its instant.
const JUST_AFTER: SignedDuration = SignedDuration::from_nanos(1);

/// What one call's caller has been told, and when to look at the meter again.
#[derive(Clone, Debug)]
pub struct Adviser {
    interval: Duration,
    shown: Option<Shown>,
    subtotal: Decimal,
    rates_due: Option<Timestamp>,
    subtotal_due: Option<Timestamp>,
}

impl Adviser {
    /// AOC-D goes out every `interval` while the total changes; with zero, never.
    pub fn new(interval: Duration) -> Self {
        Self {
            interval,
            shown: None,
            subtotal: Decimal::ZERO,
            rates_due: None,
            subtotal_due: None,
        }
    }

    /// The meter has accepted a message, or the call has been answered.
    pub fn handle_change(&mut self, meter: &Meter, now: Timestamp) {
        self.rates_due = Some(now);
        if meter.is_answered() && meter.unit().is_some() && !self.interval.is_zero() {
            self.subtotal_due = self.subtotal_due.or(now.checked_add(self.interval).ok());
        }
    }

    /// When [`Adviser::poll_body`] may next have something. This stays in the past until that is
    /// called, so a call that cannot send at present leaves it out of its timers.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.rates_due.into_iter().chain(self.subtotal_due).min()
    }

    /// The next body that is due, AOC-S before AOC-D. Not for a released call.
    pub fn poll_body(
        &mut self,
        meter: &Meter,
        currencies: &Currencies,
        now: Timestamp,
    ) -> Option<Bytes> {
        if let Some(shown) = self.poll_rates(meter, now) {
            let rates = shown.rates(meter.unit()?, currencies);
            return Some(Advice::of_rates(rates).write().into());
        }
        let total = self.poll_subtotal(meter, now)?;
        let so_far = Advice::so_far(recorded(total.amount, total.unit, currencies));
        Some(so_far.write().into())
    }

    fn poll_rates(&mut self, meter: &Meter, now: Timestamp) -> Option<Shown> {
        self.rates_due.take_if(|due| *due <= now)?;
        meter.unit()?;
        let (shown, subtariff_ends) = Shown::at(meter, now);
        self.rates_due = subtariff_ends
            .into_iter()
            .chain(meter.next_switch_over(now))
            .min();
        if let Some(before) = self.shown {
            if meter.is_answered() && shown.attempt.is_zero() {
                // The attempt charge lapses on answer, which needs no new AOC-S.
                self.shown = Some(Shown {
                    attempt: Decimal::ZERO,
                    ..before
                });
            }
            if self.shown == Some(shown) {
                return None;
            }
        } else if meter
            .operators()
            .all(|operator| meter.tariff(operator, now).is_none())
        {
            // With nothing but add-ons, the rate is unknown rather than free.
            return None;
        }
        self.shown = Some(shown);
        self.shown
    }

    fn poll_subtotal(&mut self, meter: &Meter, now: Timestamp) -> Option<Total> {
        self.subtotal_due.take_if(|due| *due <= now)?;
        if meter
            .operators()
            .any(|operator| meter.schedule(operator, now).next().is_some())
        {
            self.subtotal_due = now.checked_add(self.interval).ok();
        }
        let total = meter.total(now);
        let before = std::mem::replace(&mut self.subtotal, total.amount);
        (before != total.amount).then_some(total)
    }
}

/// The AOC-E for a call's final total. Without a unit, the call had no tariff: its cost is unknown.
pub fn final_body(total: Decimal, unit: Option<Unit>, currencies: &Currencies) -> Bytes {
    let advice = Advice::at_end(recorded(total, unit, currencies));
    advice.write().into()
}

fn recorded(amount: Decimal, unit: Option<Unit>, currencies: &Currencies) -> Recorded {
    match unit {
        None => Recorded::NotAvailable,
        Some(_) if amount.is_zero() => Recorded::Free,
        Some(unit) => Recorded::Amount(price(amount, unit, currencies)),
    }
}

fn price(amount: Decimal, unit: Unit, currencies: &Currencies) -> Price {
    // Telephones show the digits as they come.
    let amount = tariffgate_words::number(amount, unit.format());
    let Unit::Currency(currency) = unit else {
        return Price::new(amount, Some(aoc::PULSES));
    };
    let code = currencies
        .code(currency)
        .filter(|_| currency != Currency::NO_INDICATION);
    Price::new(amount, code.as_ref().map(|code| code.as_str()))
}

/// The communication charge, as far as one AOC-S can say it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Basic {
    #[default]
    Free,
    /// Once, and nothing after it.
    Flat(Decimal),
    /// For each period. Zero is a free stretch before a charged one.
    Every(Decimal, Duration),
    /// Rates that have no sum.
    Mixed,
}

impl Basic {
    fn plus(self, other: Self) -> Self {
        use Basic::{Every, Flat, Free, Mixed};
        match (self, other) {
            (Free, only) | (only, Free) => only,
            (Flat(a), Flat(b)) => Flat(a.saturating_add(b)),
            (Every(a, period), Every(b, same)) if period == same => {
                Every(a.saturating_add(b), period)
            }
            (Every(none, _), only @ Every(..)) | (only @ Every(..), Every(none, _))
                if none.is_zero() =>
            {
                only
            }
            _ => Mixed,
        }
    }
}

/// The contents of an AOC-S, summed over the operators.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Shown {
    basic: Basic,
    attempt: Decimal,
    /// What has been charged for set-up, or will be on answer: never a later tariff's set-up
    /// charge, which does not apply.
    setup: Decimal,
}

impl Shown {
    /// What holds at `now`, and when the first subtariff in it ends.
    fn at(meter: &Meter, now: Timestamp) -> (Self, Option<Timestamp>) {
        let items = meter.items(now.checked_add(JUST_AFTER).unwrap_or(now));
        let setups = items.iter().filter(|item| item.kind == ItemKind::Setup);
        let mut shown = Self {
            setup: setups.fold(Decimal::ZERO, |sum, item| sum.saturating_add(item.amount)),
            ..Self::default()
        };
        let mut ends = None;
        for operator in meter.operators() {
            let Some(crgt) = meter.tariff(operator, now) else {
                continue;
            };
            let place = Place {
                since: meter.charging_since(operator),
                now,
                delayed: crgt.control.delay_until_start,
                options: meter.options(),
                charged_at: &|at, amount| {
                    items.iter().any(|item| {
                        item.last == at
                            && item.each == amount
                            && item.operator == *operator
                            && item.kind == ItemKind::OneTime
                    })
                },
            };
            let until = match &crgt.charge {
                ChargingTariff::Currency(tariffs) => shown.add(tariffs, &place),
                ChargingTariff::Pulse(tariffs) => shown.add(tariffs, &place),
            };
            ends = until.into_iter().chain(ends).min();
        }
        (shown, ends)
    }

    /// Adds one operator's share, and says when its subtariff ends.
    fn add<S: Subtariff>(&mut self, tariffs: &Tariffs<S>, place: &Place) -> Option<Timestamp> {
        let tariff = tariffs.current()?;
        if place.since.is_none() {
            self.attempt += tariff.attempt_charge.unwrap_or_default().value();
            // Nothing else is charged before START, and START brings its own AOC-S.
            if place.delayed {
                return None;
            }
            self.setup += tariff.setup_charge.unwrap_or_default().value();
        }
        let (basic, ends) = place.in_sequence(&tariff.subtariffs, !tariff.non_cyclic)?;
        self.basic = self.basic.plus(basic);
        ends
    }

    fn rates(self, unit: Unit, currencies: &Currencies) -> Rates {
        let price = |amount| price(amount, unit, currencies);
        let flat = |amount: Decimal| (!amount.is_zero()).then(|| Rate::Flat(price(amount)));
        let mut rates = Rates::default();
        rates.basic = Some(match self.basic {
            Basic::Free => Rate::Free,
            Basic::Flat(amount) => Rate::Flat(price(amount)),
            Basic::Every(amount, period) => {
                hundredths(period).map_or(Rate::NotAvailable, |hundredths| Rate::PriceTime {
                    price: price(amount),
                    hundredths,
                    continuous: false,
                })
            }
            Basic::Mixed => Rate::NotAvailable,
        });
        rates.attempt = flat(self.attempt);
        rates.setup = flat(self.setup);
        rates
    }
}

fn hundredths(period: Duration) -> Option<NonZeroU32> {
    let millis = u32::try_from(period.as_millis()).ok()?;
    NonZeroU32::new(millis / 10).filter(|_| millis.is_multiple_of(10))
}

/// Where one operator's charging process stands.
struct Place<'a> {
    /// When it began. Before it has, the caller is told how it will begin.
    since: Option<Timestamp>,
    now: Timestamp,
    delayed: bool,
    options: MeterOptions,
    /// Whether a one-time subtariff of this amount was charged at this instant.
    charged_at: &'a dyn Fn(Timestamp, Decimal) -> bool,
}

impl Place<'_> {
    /// The rate of the subtariff in force, and its end. `None` if the sequence has run out.
    fn in_sequence<S: Subtariff>(
        &self,
        sequence: &[S],
        cyclic: bool,
    ) -> Option<(Basic, Option<Timestamp>)> {
        let limit = |subtariff: &S| subtariff.duration().limit();
        let cycle = sequence.iter().map(limit).sum::<Option<Duration>>();
        let cycle = cycle.filter(|cycle| cyclic && !cycle.is_zero());
        let elapsed = self
            .since
            .map(|since| self.now.duration_since(since).try_into());
        let mut into: Duration = elapsed.and_then(Result::ok).unwrap_or_default();
        if let Some(cycle) = cycle {
            into = Duration::from_nanos_u128(into.as_nanos() % cycle.as_nanos());
        }
        let mut rest = sequence.iter();
        let subtariff = rest.find(|subtariff| {
            let beyond = limit(subtariff).and_then(|limit| into.checked_sub(limit));
            into = beyond.unwrap_or(into);
            beyond.is_none()
        })?;
        let began = self.since.and(self.now.checked_sub(into).ok());
        let repeats = cycle.is_some() && sequence.len() == 1;
        let to_come = if cycle.is_some() {
            sequence
        } else {
            rest.as_slice()
        };
        let more_to_pay = to_come
            .iter()
            .any(|later| !later.charge().value().is_zero());

        let (mut amount, limit) = (subtariff.charge().value(), limit(subtariff));
        let period = match subtariff.period() {
            Period::Once => None,
            Period::TimeUnit => Some(self.options.time_unit.get()),
            Period::Every(period) => Some(period),
        };
        // A unit that is longer than its subtariff is cut short, and so never complete.
        let cut_short = period
            .zip(limit)
            .is_some_and(|(period, limit)| period > limit);
        // A tariff that takes over in the middle of a one-time subtariff does not charge it.
        let missed =
            period.is_none() && !repeats && began.is_some_and(|at| !(self.charged_at)(at, amount));
        if missed || (cut_short && self.options.due == Due::InArrears) {
            amount = Decimal::ZERO;
        }
        let periodic = period.filter(|_| !cut_short && !amount.is_zero());
        let basic = match periodic.or(limit.filter(|_| more_to_pay)) {
            Some(period) => Basic::Every(amount, period),
            None if amount.is_zero() => Basic::Free,
            None => Basic::Flat(amount),
        };
        let ends = began.zip(limit).filter(|_| !repeats);
        Some((
            basic,
            ends.and_then(|(began, limit)| began.checked_add(limit).ok()),
        ))
    }
}
