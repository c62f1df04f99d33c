//! From a price as people speak it to a tariff as the wire holds it. Nothing is ever rounded.

use std::time::Duration;

use rust_decimal::Decimal;
use tariffgate_codec_asn1::{
    AddOnCharge, Amount, ChargeUnitTimeInterval, CurrencySubtariff, PulseSubtariff, PulseUnits,
    Subtariff, Subtariffs, Tariff, TariffDuration,
};

use crate::span::{self, seconds};
use crate::tariff::AnyTariff;
use crate::{Quantity, SettingError, TimeUnit, Unit};

const FORMS: &str = "write \"1.99 EUR per 60s\", \"0.15 EUR per minute charged per second\", \
                     \"1 pulse per 7.5s\", \"0.50 EUR for 60s\", \"2.50 EUR once\" or \"free\"";

/// One step of a price.
#[derive(Clone, Debug)]
struct Rate {
    text: String,
    /// `None` is "free".
    quantity: Option<Quantity>,
    /// The time that the quantity is quoted for, and the steps in which it is charged.
    per: Option<(Duration, Duration)>,
    limit: Option<Duration>,
}

impl Rate {
    fn parse(words: &[&str]) -> Result<Self, SettingError> {
        let text = words.join(" ");
        let length = |words: &[&str]| span::parse(&words.join(" "));
        let unreadable = || SettingError(format!("{text:?} is no price: {FORMS}"));
        let per = |words: &[&str]| match words {
            ["per" | "a" | "an" | "every", rest @ ..] => length(rest),
            _ => Err(unreadable()),
        };

        let (words, limit) = split_at_word(words, "for");
        let limit = limit.map(length).transpose()?;
        let (quantity, per) = match words {
            ["free"] => (None, None),
            [amount, unit, rest @ ..] => {
                let quantity = format!("{amount} {unit}").parse()?;
                let per = match split_at_word(rest, "charged") {
                    (["once"] | ["per", "call"], None) => None,
                    ([], None) if limit.is_some() => None,
                    (quoted, step) => Some((per(quoted)?, per(step.unwrap_or(quoted))?)),
                };
                (Some(quantity), per)
            }
            _ => return Err(unreadable()),
        };
        Ok(Self {
            text,
            quantity,
            per,
            limit,
        })
    }

    /// What is due at each step.
    fn each<S: Wire>(&self) -> Result<S::Charge, String> {
        let Some(quantity) = self.quantity else {
            return Ok(S::Charge::default());
        };
        match self.per {
            Some((quoted, step)) if quoted != step => share::<S>(quantity, quoted, step),
            _ => single::<S>(quantity),
        }
    }

    fn step(&self) -> Option<Duration> {
        self.per.map(|(_, step)| step)
    }
}

fn split_at_word<'a, 'w>(
    words: &'a [&'w str],
    word: &str,
) -> (&'a [&'w str], Option<&'a [&'w str]>) {
    let mut halves = words.splitn(2, |found| *found == word);
    (halves.next().unwrap_or_default(), halves.next())
}

/// The prices of one time band.
#[derive(Clone, Debug)]
pub(super) struct Price {
    rates: Vec<Rate>,
    setup: Option<Quantity>,
    attempt: Option<Quantity>,
    repeat: bool,
}

impl Price {
    pub fn parse(
        steps: &[String],
        setup: Option<Quantity>,
        attempt: Option<Quantity>,
        repeat: bool,
    ) -> Result<Self, SettingError> {
        let text = steps.join(" then ");
        let words = text
            .split_whitespace()
            .map(|word| word.trim_end_matches(','));
        let words: Vec<&str> = words.collect();
        let rates = words.split(|word| *word == "then").map(Rate::parse);
        Ok(Self {
            rates: rates.collect::<Result<_, _>>()?,
            setup,
            attempt,
            repeat,
        })
    }

    pub fn units(&self) -> impl Iterator<Item = Unit> {
        let rates = self.rates.iter().map(|rate| rate.quantity);
        rates
            .chain([self.setup, self.attempt])
            .flatten()
            .map(|quantity| quantity.unit)
    }

    pub fn tariff(&self, unit: Unit, time_unit: TimeUnit) -> Result<AnyTariff, SettingError> {
        match unit {
            Unit::Pulses => self.build(time_unit).map(AnyTariff::Pulse),
            Unit::Currency(_) => self.build(time_unit).map(AnyTariff::Currency),
        }
        .map_err(SettingError)
    }

    fn build<S: Wire>(&self, time_unit: TimeUnit) -> Result<Tariff<S>, String> {
        let mut tariff = Tariff::<S> {
            subtariffs: Subtariffs::default(),
            non_cyclic: !self.repeat,
            attempt_charge: self.attempt.map(single::<S>).transpose()?,
            setup_charge: self.setup.map(single::<S>).transpose()?,
        };
        if self.repeat && self.rates.iter().any(|rate| rate.limit.is_none()) {
            return Err("a price with `repeat` needs a length (\"for 60s\") in each step".into());
        }
        for rate in &self.rates {
            self.append(&mut tariff, rate, time_unit)
                .map_err(|why| format!("{:?}: {why}", rate.text))?;
        }
        Ok(tariff)
    }

    fn append<S: Wire>(
        &self,
        tariff: &mut Tariff<S>,
        rate: &Rate,
        time_unit: TimeUnit,
    ) -> Result<(), String> {
        let each = rate.each::<S>()?;
        let mut push = |subtariff: S| {
            if tariff
                .subtariffs
                .last()
                .is_some_and(|last| last.duration().limit().is_none())
            {
                return Err(
                    "the step before it never ends: give that a length (\"for 60s\")".into(),
                );
            }
            tariff
                .subtariffs
                .push(subtariff)
                .map_err(|_| "it needs a fifth subtariff, and a tariff holds four".to_owned())
        };
        let Some(step) = rate.step() else {
            return push(S::once(each, duration(rate.limit)?));
        };
        if let Some(periodic) = S::periodic(each, step, duration(rate.limit)?, time_unit)? {
            return push(periodic);
        }
        // Money is periodic only in the time unit. Any other step is a one-time subtariff of that
        // length, repeated by a cyclic sequence or written out.
        match rate.limit {
            None if self.rates.len() == 1 => {
                push(S::once(each, duration(Some(step))?))?;
                tariff.non_cyclic = false;
            }
            None => {
                return Err(format!(
                    "beside other steps, money can run without end only if it is charged per \
                     {time_unit}, the time unit"
                ));
            }
            Some(mut left) => {
                while !left.is_zero() {
                    push(S::once(each, duration(Some(step.min(left)))?))?;
                    left = left.saturating_sub(step);
                }
            }
        }
        Ok(())
    }
}

/// An add-on of exactly this much.
pub(crate) fn add_on(quantity: Quantity) -> Result<AddOnCharge, SettingError> {
    match quantity.unit {
        Unit::Pulses => single::<PulseSubtariff>(quantity).map(AddOnCharge::Pulse),
        Unit::Currency(_) => single::<CurrencySubtariff>(quantity).map(AddOnCharge::Currency),
    }
    .map_err(SettingError)
}

/// What differs between the two formats.
trait Wire: Subtariff {
    fn exactly(amount: Decimal) -> Option<Self::Charge>;

    /// The distance between the amounts that exist around this one, and the highest amount.
    fn grid(around: Decimal) -> (Decimal, Decimal);

    fn once(each: Self::Charge, duration: TariffDuration) -> Self;

    /// `None` if the format has no periodic subtariff with this step.
    fn periodic(
        each: Self::Charge,
        step: Duration,
        duration: TariffDuration,
        time_unit: TimeUnit,
    ) -> Result<Option<Self>, String>;
}

impl Wire for CurrencySubtariff {
    fn exactly(amount: Decimal) -> Option<Amount> {
        amount.normalize().try_into().ok()
    }

    fn grid(around: Decimal) -> (Decimal, Decimal) {
        let mut step = Decimal::new(1, 7);
        while step < Decimal::ONE_THOUSAND && around >= step * Decimal::from(1_000_000) {
            step *= Decimal::TEN;
        }
        (step, 999_999_000.into())
    }

    fn once(amount: Amount, duration: TariffDuration) -> Self {
        // Nothing "once" and nothing per time unit are the same; the second is how "free" is known.
        Self {
            amount,
            duration,
            one_time: !amount.value().is_zero(),
        }
    }

    fn periodic(
        amount: Amount,
        step: Duration,
        duration: TariffDuration,
        time_unit: TimeUnit,
    ) -> Result<Option<Self>, String> {
        Ok((step == time_unit.get()).then_some(Self {
            amount,
            duration,
            one_time: false,
        }))
    }
}

impl Wire for PulseSubtariff {
    fn exactly(amount: Decimal) -> Option<PulseUnits> {
        amount
            .is_integer()
            .then(|| amount.try_into().ok().map(PulseUnits))
            .flatten()
    }

    fn grid(_: Decimal) -> (Decimal, Decimal) {
        (Decimal::ONE, u8::MAX.into())
    }

    fn once(units: PulseUnits, duration: TariffDuration) -> Self {
        Self {
            units,
            interval: ChargeUnitTimeInterval::NONE,
            duration,
        }
    }

    fn periodic(
        units: PulseUnits,
        step: Duration,
        duration: TariffDuration,
        _: TimeUnit,
    ) -> Result<Option<Self>, String> {
        let millis = u32::try_from(step.as_millis()).unwrap_or(u32::MAX);
        let interval = ChargeUnitTimeInterval::from_millis(millis)
            .map_err(|_| no_such_length("interval", step, 50, 200, 1_800_000))?;
        Ok(Some(Self {
            units,
            interval,
            duration,
        }))
    }
}

fn single<S: Wire>(quantity: Quantity) -> Result<S::Charge, String> {
    S::exactly(quantity.amount).ok_or_else(|| {
        let nearest = nearest_amounts::<S>(quantity.amount, |amount| {
            Quantity::new(amount, quantity.unit).to_string()
        });
        format!("a message cannot hold {quantity} exactly; {nearest}")
    })
}

/// The part of `quantity`, which is the price of `quoted`, that pays for `step`.
fn share<S: Wire>(
    quantity: Quantity,
    quoted: Duration,
    step: Duration,
) -> Result<S::Charge, String> {
    let (quoted_ms, step_ms) = (millis(quoted), millis(step));
    let product = quantity.amount.saturating_mul(step_ms);
    let each = product.checked_div(quoted_ms).unwrap_or(Decimal::MAX);
    let exact = S::exactly(each).filter(|_| each.checked_mul(quoted_ms) == Some(product));
    exact.ok_or_else(|| {
        let (quoted, step) = (seconds(quoted), seconds(step));
        let nearest = nearest_amounts::<S>(each, |each| {
            let whole = each
                .saturating_mul(quoted_ms)
                .checked_div(step_ms)
                .unwrap_or_default();
            let [whole, each] = [whole.round_dp(10), each].map(|n| Quantity::new(n, quantity.unit));
            format!("{whole} per {quoted} ({each} per {step})")
        });
        format!("a message cannot hold the share of {step} exactly; {nearest}")
    })
}

fn duration(limit: Option<Duration>) -> Result<TariffDuration, String> {
    let Some(limit) = limit else {
        return Ok(TariffDuration::UNLIMITED);
    };
    let whole = u16::try_from(limit.as_secs())
        .ok()
        .filter(|_| limit.subsec_nanos() == 0);
    whole
        .and_then(|seconds| TariffDuration::new(seconds).ok())
        .ok_or_else(|| no_such_length("duration", limit, 1_000, 1_000, 36_000_000))
}

fn millis(length: Duration) -> Decimal {
    u64::try_from(length.as_millis()).unwrap_or(u64::MAX).into()
}

fn no_such_length(what: &str, length: Duration, step: u32, least: u32, most: u32) -> String {
    let nearest = nearest(
        millis(length),
        step.into(),
        least.into(),
        most.into(),
        |ms| seconds(Duration::from_millis(ms.try_into().unwrap_or_default())),
    );
    format!(
        "a message cannot hold the {what} {} exactly; {nearest}",
        seconds(length)
    )
}

fn nearest_amounts<S: Wire>(amount: Decimal, show: impl Fn(Decimal) -> String) -> String {
    let (step, most) = S::grid(amount);
    nearest(amount, step, Decimal::ZERO, most, show)
}

/// Names the multiples of `step` on either side of `value`.
fn nearest(
    value: Decimal,
    step: Decimal,
    least: Decimal,
    most: Decimal,
    show: impl Fn(Decimal) -> String,
) -> String {
    if value < least || value > most {
        return format!("the nearest is {}", show(value.clamp(least, most)));
    }
    let below = (value / step).floor() * step;
    format!("the nearest are {} and {}", show(below), show(below + step))
}
