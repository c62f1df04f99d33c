//! The arithmetic of one communication charge sequence: what falls due when, in closed form.
//!
//! All times are nanoseconds since the charging process began, and a charge counts in a call
//! that lasts beyond its time.

use std::time::Duration;

use rust_decimal::Decimal;
use smallvec::SmallVec;
use tariffgate_codec_asn1::Period;

use super::{Due, MeterOptions};
use crate::tariff::AnyTariff;

pub(crate) type Nanos = i128;

/// Later than any instant, with room to add to it.
pub(crate) const NEVER: Nanos = Nanos::MAX / 4;

pub(crate) fn nanos(length: Duration) -> Nanos {
    length.as_nanos() as Nanos
}

/// The equal charges of one subtariff.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    /// The subtariff's place in the sequence, from 1.
    pub number: u8,
    pub amount: Decimal,
    /// The time that one charge pays for; `None` for an unlimited one-time subtariff.
    pub covers: Option<Duration>,
    pub one_time: bool,
    /// A unit in arrears counts in a call that lasts just as long as the unit, so it is placed one
    /// nanosecond early. This is that nanosecond.
    pub early: Nanos,
    first: Nanos,
    period: Nanos,
    /// Charges in each pass through the sequence: at least one.
    count: i128,
    /// The length of a pass, or [`NEVER`] if there is only one.
    cycle: Nanos,
}

impl Run {
    /// How many charges lie before `time`.
    pub fn count_before(&self, time: Nanos) -> i128 {
        let in_pass = |time: Nanos| {
            ((time - self.first + self.period - 1) / self.period).clamp(0, self.count)
        };
        match self.cycle {
            NEVER => in_pass(time),
            cycle => time / cycle * self.count + in_pass(time % cycle),
        }
    }

    /// The time of the charge that has `index` others before it.
    pub fn time_of(&self, index: i128) -> Nanos {
        match index / self.count {
            1.. if self.cycle == NEVER => NEVER,
            pass => pass * self.cycle + self.first + index % self.count * self.period,
        }
    }
}

/// A tariff's subtariffs, laid out in time. Those that charge nothing have no run.
#[derive(Clone, Debug)]
pub(crate) struct Sequence {
    pub runs: SmallVec<[Run; 4]>,
    /// When a non-cyclic sequence runs out, or [`NEVER`].
    pub end: Nanos,
}

impl Sequence {
    pub fn new(tariff: &AnyTariff, options: &MeterOptions) -> Self {
        let steps = tariff.steps();
        let length = steps
            .iter()
            .map(|step| step.limit.map(nanos))
            .sum::<Option<Nanos>>();
        let length = length.filter(|length| *length > 0).unwrap_or(NEVER);
        let (cycle, end) = if tariff.non_cyclic() {
            (NEVER, length)
        } else {
            (length, NEVER)
        };

        let mut runs = SmallVec::new();
        let mut start = 0;
        for (number, step) in (1..).zip(steps) {
            let limit = step.limit.map(nanos);
            let interval = match step.period {
                Period::Once => None,
                Period::TimeUnit => Some(options.time_unit.get()),
                Period::Every(interval) => Some(interval),
            };
            let covers = interval.or(step.limit);
            let period = covers.map_or(1, nanos);
            let (first, early, count) = match (interval, options.due) {
                (None, _) => (start, 0, Some(1)),
                (_, Due::InAdvance) => (start, 0, limit.map(|limit| (limit + period - 1) / period)),
                (_, Due::InArrears) => (start + period - 1, 1, limit.map(|limit| limit / period)),
            };
            if !step.amount.is_zero() && count != Some(0) {
                runs.push(Run {
                    number,
                    amount: step.amount,
                    covers,
                    one_time: interval.is_none(),
                    early,
                    first,
                    period,
                    count: count.unwrap_or(NEVER),
                    cycle,
                });
            }
            start += limit.unwrap_or(0);
        }
        Self { runs, end }
    }

    /// The sum of the charges from `from` on and before `until`.
    pub fn sum(&self, from: Nanos, until: Nanos) -> Decimal {
        self.runs.iter().fold(Decimal::ZERO, |sum, run| {
            let count = run.count_before(until) - run.count_before(from);
            sum.saturating_add(times(run.amount, count))
        })
    }

    /// How many charges of `run` follow each other evenly from `index` on, with no other charge
    /// between them; `None` if they never end.
    pub fn unbroken_from(&self, run: &Run, index: i128) -> Option<i128> {
        let endless =
            run.count == NEVER || (self.runs.len() == 1 && run.count * run.period == run.cycle);
        (!endless).then(|| run.count - index % run.count)
    }

    /// The most that falls due in any stretch of time of this length.
    pub fn dearest(&self, window: Nanos) -> Decimal {
        // The dearest window opens with a charge. Of those that lie inside one run the first is as
        // dear as any, which leaves the ones that reach past the run's end.
        let openings = self.runs.iter().flat_map(|run| {
            let last = match run.count {
                NEVER => 0..0,
                count => (count - window / run.period - 2).max(1)..count,
            };
            std::iter::once(0)
                .chain(last)
                .map(|index| run.time_of(index))
        });
        openings
            .map(|from| self.sum(from, from + window))
            .max()
            .unwrap_or_default()
    }
}

/// `amount` times a count of charges, which the range of `Timestamp` keeps far below 2^63.
pub(crate) fn times(amount: Decimal, count: i128) -> Decimal {
    amount.saturating_mul(i64::try_from(count).unwrap_or(i64::MAX).into())
}
