//! Finds the regular stretches in a call's charges, and shares out the handset's one timer.

use std::collections::BTreeSet;

/// Milliseconds since the charging point.
pub(super) type Millis = u64;

/// An amount in the tariff's unit, times 10^10: fine enough for a tenth of any price per unit.
pub(super) type Money = i128;

/// Shorter runs cost no more messages as single charges, and may be regular by chance.
const SHORTEST_RUN: u64 = 4;

/// Equal charges at equal distances.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub first: Millis,
    /// Not zero if there is more than one charge.
    pub period: Millis,
    pub count: u64,
    pub amount: Money,
}

impl Run {
    pub fn single(at: Millis, amount: Money) -> Self {
        Self {
            first: at,
            period: 0,
            count: 1,
            amount,
        }
    }

    pub fn last(&self) -> Millis {
        self.first + (self.count - 1) * self.period
    }

    pub fn instants(self) -> impl Iterator<Item = Millis> {
        (0..self.count).map(move |n| self.first + n * self.period)
    }

    pub fn is_regular(&self) -> bool {
        self.count >= SHORTEST_RUN
    }

    /// Regular runs of the same beat can share the timer.
    pub fn beat(&self) -> (Millis, Millis) {
        (self.period, self.first % self.period.max(1))
    }

    /// The most that a handset falls behind if only a message every `spacing` tells it of the run.
    pub fn lag_without_timer(&self, spacing: Millis) -> Money {
        self.amount * Money::from(waiting(self.period, spacing))
    }
}

/// How many events, `period` apart, go by between two messages that are `spacing` apart.
pub(super) fn waiting(period: Millis, spacing: Millis) -> u64 {
    spacing.div_ceil(period.max(1)).saturating_sub(1)
}

/// Adds one operator's next charge to its runs.
pub(super) fn extend(runs: &mut Vec<Run>, at: Millis, amount: Money) {
    match runs.last_mut() {
        Some(run)
            if run.amount == amount
                && at > run.last()
                && (run.count == 1 || at == run.last() + run.period) =>
        {
            run.period = at - run.last();
            run.count += 1;
        }
        _ => runs.push(Run::single(at, amount)),
    }
}

/// What the timer is to follow, in order and without overlap. Where operators charge to different
/// beats, it takes the beat that messages alone would follow worst. `runs` are sorted by start.
pub(super) fn for_timer(runs: &[Run], spacing: Millis) -> Vec<Run> {
    let regular = || runs.iter().filter(|run| run.is_regular());
    let edges: BTreeSet<Millis> = regular().flat_map(|r| [r.first, r.last() + 1]).collect();
    let mut coming = regular().peekable();
    let mut active: Vec<&Run> = Vec::new();
    let mut timed: Vec<Run> = Vec::new();

    for (&from, &until) in edges.iter().zip(edges.iter().skip(1)) {
        active.extend(std::iter::from_fn(|| coming.next_if(|r| r.first <= from)));
        active.retain(|run| run.last() >= from);
        let beats = active.iter().filter_map(|run| {
            let first = run.first + (from - run.first).next_multiple_of(run.period);
            let together = active.iter().filter(|other| other.beat() == run.beat());
            (first < until).then(|| Run {
                first,
                period: run.period,
                count: (until - first).div_ceil(run.period),
                amount: together.map(|other| other.amount).sum(),
            })
        });
        let Some(run) = beats.max_by_key(|run| (run.lag_without_timer(spacing), run.count)) else {
            continue;
        };
        match timed.last_mut() {
            Some(before)
                if (before.period, before.amount) == (run.period, run.amount)
                    && before.last() + run.period == run.first =>
            {
                before.count += run.count;
            }
            _ => timed.push(run),
        }
    }
    timed
}
