//! One tariff over the part of a call in which it is in force.

use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::NetworkId;

use super::sequence::{NEVER, Nanos, Sequence, times};
use super::{Item, ItemKind};

/// Equal charges at equal distances: `amount` at `start`, and again after each `period`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stretch {
    /// When the first charge falls due.
    pub start: Timestamp,
    /// Each charge; never zero.
    pub amount: Decimal,
    /// The time that each charge pays for. Zero for a one-time charge that pays for all time.
    pub period: Duration,
    /// How many charges there are, or `None` if they never end.
    pub count: Option<u64>,
}

/// A tariff from `from` on and before `until`, both counted from `origin`.
#[derive(Clone, Debug)]
pub(super) struct Phase {
    pub sequence: Sequence,
    pub subscriber_charge: bool,
    /// The start of the charging process.
    pub origin: Timestamp,
    pub from: Nanos,
    pub until: Nanos,
}

impl Phase {
    /// `at` counted from the origin, and kept within the phase.
    fn offset(&self, at: Timestamp) -> Nanos {
        (at.as_nanosecond() - self.origin.as_nanosecond())
            .min(self.until)
            .max(self.from)
    }

    fn instant(&self, offset: Nanos) -> Option<Timestamp> {
        instant(self.origin.as_nanosecond() + offset)
    }

    pub fn sum_before(&self, end: Timestamp) -> Decimal {
        self.sequence.sum(self.from, self.offset(end))
    }

    pub fn items_before(&self, end: Timestamp, operator: &NetworkId) -> impl Iterator<Item = Item> {
        let end = self.offset(end);
        self.sequence.runs.iter().filter_map(move |run| {
            let (first, beyond) = (run.count_before(self.from), run.count_before(end));
            let count = u64::try_from(beyond - first)
                .ok()
                .filter(|count| *count > 0)?;
            Some(Item {
                operator: operator.clone(),
                kind: if run.one_time {
                    ItemKind::OneTime
                } else {
                    ItemKind::Periodic
                },
                subtariff: Some(run.number),
                first: self.instant(run.time_of(first) + run.early)?,
                last: self.instant(run.time_of(beyond - 1) + run.early)?,
                count,
                each: run.amount.normalize(),
                period_ms: run.covers.map(|covers| covers.as_millis() as u64),
                amount: times(run.amount, count.into()).normalize(),
                subscriber_charge: self.subscriber_charge,
            })
        })
    }

    /// When the sequence runs out, if it does so while it is in force.
    pub fn runs_out_at(&self) -> Option<Timestamp> {
        let end = self.sequence.end.max(self.from);
        (end < self.until).then(|| self.instant(end)).flatten()
    }

    pub fn stretches_from(self, now: Timestamp) -> impl Iterator<Item = Stretch> {
        let mut resume = Some(self.offset(now));
        std::iter::from_fn(move || {
            let cursor = resume.take()?;
            let runs = self.sequence.runs.iter();
            let (run, index) = runs
                .map(|run| (run, run.count_before(cursor)))
                .min_by_key(|(run, index)| run.time_of(*index))?;
            let start = Some(run.time_of(index)).filter(|start| *start < self.until)?;
            let in_phase = (self.until != NEVER).then(|| run.count_before(self.until) - index);
            let count = [self.sequence.unbroken_from(run, index), in_phase]
                .into_iter()
                .flatten()
                .min();
            resume = count.map(|count| run.time_of(index + count - 1) + 1);
            Some(Stretch {
                start: self.instant(start + run.early)?,
                amount: run.amount,
                period: run.covers.unwrap_or_default(),
                count: count.map(|count| count as u64),
            })
        })
    }
}

/// The instant this long after 1970, if `Timestamp` reaches that far.
pub(super) fn instant(since_epoch: Nanos) -> Option<Timestamp> {
    let range = Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond();
    range
        .contains(&since_epoch)
        .then(|| Timestamp::from_nanosecond(since_epoch).ok())
        .flatten()
}
