//! Tries a series on a handset, and finds where and why it differs most from the tariff.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::plan::{Grain, TENTH};
use super::runs::{Millis, Money, Run};
use super::{DeriveError, MONEY_SCALE};
use crate::cai::{Cai, CallId, CallKind, Element, Handset, Scaling, Sim};

/// A difference between the handset's meter and the tariff meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deviation {
    /// When it first occurs, counted from the answer.
    pub at: Duration,
    /// What the handset shows less what the tariff meter does, in the tariff's unit. It is never
    /// above the worth of 0.05 local units.
    pub amount: Decimal,
    /// Why.
    pub cause: Cause,
}

/// What the elements cannot express.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// A charge is not a whole number of tenths of a unit.
    UnitResolution,
    /// A periodic charge is above the largest e1.
    UnitRange,
    /// An interval is not a whole number of tenths of a second.
    TimeResolution,
    /// Operators charge at different instants, and the handset has one timer for the call.
    SeveralRates,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UnitResolution => {
                "a charge is not a multiple of 0.1 units, the step of e1 and e4"
            }
            Self::UnitRange => "a periodic charge is above 819.1 units, the largest e1",
            Self::TimeResolution => "an interval is not a multiple of 0.1 s, the step of e2",
            Self::SeveralRates => {
                "operators charge at different instants, and a handset has one timer"
            }
        })
    }
}

/// The local units on the handset at `end`, and the largest difference up to then.
pub(super) fn largest(
    runs: &[Run],
    messages: &[(Millis, Cai)],
    grain: Grain,
    end: Millis,
) -> Result<(Decimal, Option<Deviation>), DeriveError> {
    // Neither meter moves but at a charge or a message, since each interval ends with a charge.
    let mut due: BTreeMap<Millis, Money> = messages.iter().map(|&(at, _)| (at, 0)).collect();
    for run in runs {
        for at in run.instants().take_while(|&at| at <= end) {
            *due.entry(at).or_default() += run.amount;
        }
    }

    let call = CallId(1);
    let mut handset = Handset::new(Sim::new(""));
    handset.handle_call(call, CallKind::Outgoing, Duration::ZERO)?;
    let mut messages = messages.iter().peekable();
    let (mut total, mut worst, mut worst_at): (Money, Money, Millis) = (0, 0, 0);
    for (at, amount) in due {
        let now = Duration::from_millis(at);
        handset.handle_timeout(now)?;
        while let Some(&(_, cai)) = messages.next_if(|&&(sent, _)| sent == at) {
            handset.handle_cai(call, &Scaling::HOME.outgoing(cai), now)?;
        }
        total += amount;
        // With e3 at unity, the CCM's thousandths are whole tenths.
        let difference = handset.ccm().mantissa() / 100 * grain.step - total;
        if difference.abs() > worst.abs() {
            (worst, worst_at) = (difference, at);
        }
    }
    let deviation = (worst != 0).then(|| Deviation {
        at: Duration::from_millis(worst_at),
        amount: Decimal::try_from_i128_with_scale(worst, MONEY_SCALE)
            .map_or(Decimal::MIN, |amount| amount.normalize()),
        cause: cause(runs, grain, worst_at, worst),
    });
    Ok((handset.ccm(), deviation))
}

fn cause(runs: &[Run], grain: Grain, at: Millis, difference: Money) -> Cause {
    // Beyond rounding, only runs that are faster than the corrections leave anything unsent.
    let fast = |run: &&Run| run.is_regular() && run.period < grain.spacing;
    let recent = |run: &&Run| (run.first..=run.last() + grain.spacing).contains(&at);
    let suspects: Vec<&Run> = runs.iter().filter(fast).filter(recent).collect();
    let beside = |run: &Run| {
        let (first, last) = (run.first, run.last());
        (suspects.iter()).filter(move |other| other.first <= last && first <= other.last())
    };
    let too_dear = |run: &Run| {
        let together: Money = beside(run).map(|other| other.amount).sum();
        together > grain.step * Money::from(Element::MAX_STEPS)
    };

    if 2 * difference.abs() <= grain.step {
        Cause::UnitResolution
    } else if (suspects.iter()).any(|run| beside(run).any(|other| other.beat() != run.beat())) {
        Cause::SeveralRates
    } else if suspects.iter().any(|run| too_dear(run)) {
        Cause::UnitRange
    } else if suspects.iter().any(|run| !run.period.is_multiple_of(TENTH)) {
        Cause::TimeResolution
    } else {
        Cause::UnitResolution
    }
}
