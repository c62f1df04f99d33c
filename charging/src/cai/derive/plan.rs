//! Chooses the messages for a call's charges.
//!
//! The timer (e1, e2, e7) takes as much of each regular run as it can without getting ahead of
//! the tariff. All that is left over is sent as e4, rounded as a running sum so that rounding
//! never adds up.

use std::collections::BTreeMap;

use super::DeriveError;
use super::runs::{self, Millis, Money, Run};
use crate::cai::{Cai, Element};

/// The step of e2 and e7.
pub(super) const TENTH: Millis = 100;

/// The longest interval that e2 or e7 can give.
pub(super) const LONGEST_INTERVAL: Millis = Element::MAX_STEPS as Millis * TENTH;

pub(super) const MAX_MESSAGES: usize = 100_000;

/// What the handset can be told, and how often.
#[derive(Clone, Copy)]
pub(super) struct Grain {
    /// The worth of a tenth of a unit, which is the step of e1 and e4.
    pub step: Money,
    /// The least time between messages that only make up for what the timer misses.
    pub spacing: Millis,
}

/// A timer setting for a run: one interval stands for `charges` of its charges.
#[derive(Clone, Copy)]
struct Setting {
    charges: u64,
    e1: u16,
    e2: u16,
}

/// What is left for e4 at one instant.
#[derive(Default)]
struct Owed {
    amount: Money,
    /// It does not wait for the next correction.
    at_once: bool,
}

struct Plan {
    grain: Grain,
    owed: BTreeMap<Millis, Owed>,
    timer_messages: BTreeMap<Millis, Cai>,
}

/// The messages up to `end`, in order, without e3. The first is at `start`, and no charge is before.
pub(super) fn messages(
    runs: &[Run],
    grain: Grain,
    start: Millis,
    end: Millis,
) -> Result<Vec<(Millis, Cai)>, DeriveError> {
    let mut plan = Plan {
        grain,
        owed: BTreeMap::new(),
        timer_messages: BTreeMap::from([(start, Cai::new())]),
    };
    for run in runs {
        let slow = !run.is_regular() || run.period >= grain.spacing;
        for at in run.instants() {
            let owed = plan.owed.entry(at).or_default();
            owed.amount += run.amount;
            owed.at_once |= slow || at == run.first;
        }
    }
    plan.set_timer(&runs::for_timer(runs, grain.spacing), start)?;
    plan.add_e4(end)
}

/// The setting that follows `run` most closely, or `None` if messages alone do better.
fn closest_setting(run: &Run, grain: Grain) -> Option<Setting> {
    let settings = (1..run.count.min(LONGEST_INTERVAL / run.period + 1)).filter_map(|charges| {
        let interval = charges * run.period;
        let due = run.amount * Money::from(charges);
        let e1 = (due / grain.step).min(Element::MAX_STEPS.into());
        let missed = due - e1 * grain.step;
        let lag = due - run.amount + missed * Money::from(runs::waiting(interval, grain.spacing));
        let setting = Setting {
            charges,
            e1: e1.try_into().ok().filter(|&e1| e1 > 0)?,
            e2: steps(interval)?,
        };
        Some((lag, setting))
    });
    let (lag, setting) = settings.min_by_key(|&(lag, _)| lag)?;
    (lag <= run.lag_without_timer(grain.spacing)).then_some(setting)
}

/// An interval as e2 or e7, if it is one exactly.
fn steps(interval: Millis) -> Option<u16> {
    let fits = interval.is_multiple_of(TENTH) && (TENTH..=LONGEST_INTERVAL).contains(&interval);
    u16::try_from(interval / TENTH).ok().filter(|_| fits)
}

impl Plan {
    fn set_timer(&mut self, timed: &[Run], start: Millis) -> Result<(), DeriveError> {
        // What is sent at `sent` takes effect at `idle`, when the timer has done its last run.
        let (mut sent, mut idle) = (start, start);
        for run in timed {
            self.owed.entry(run.first).or_default().at_once = true;
            let Some(Setting { charges, e1, e2 }) = closest_setting(run, self.grain) else {
                continue;
            };
            let per_interval = Money::from(e1) * self.grain.step;
            match steps(run.first - idle).filter(|_| charges == 1) {
                Some(e7) => {
                    self.owed.entry(run.first).or_default().amount -= per_interval;
                    if e7 != e2 {
                        self.send(sent, Element::E7, e7)?;
                    }
                }
                // The handset charges at an interval's end, so the first charge is left to e4.
                None => sent = run.first,
            }
            self.send(sent, Element::E1, e1)?;
            self.send(sent, Element::E2, e2)?;

            let covered = (run.count - 1) / charges * charges;
            for (n, at) in (1..=covered).zip(run.instants().skip(1)) {
                let owed = self.owed.entry(at).or_default();
                owed.amount -= run.amount;
                if n.is_multiple_of(charges) {
                    owed.amount += run.amount * Money::from(charges) - per_interval;
                }
            }
            // New elements wait for the interval's end (4.3 e). In its middle, a message has the
            // most room for delay. The next run replaces the stop if it can follow on.
            idle = run.first + covered * run.period;
            sent = idle - charges * run.period / 2;
            self.send(sent, Element::E2, 0)?;
        }
        Ok(())
    }

    fn send(&mut self, at: Millis, element: Element, steps: u16) -> Result<(), DeriveError> {
        let cai = self.timer_messages.entry(at).or_default();
        *cai = cai.with_steps(element, steps)?;
        Ok(())
    }

    fn add_e4(mut self, end: Millis) -> Result<Vec<(Millis, Cai)>, DeriveError> {
        let Grain { step, spacing } = self.grain;
        for &at in self.timer_messages.keys() {
            self.owed.entry(at).or_default().at_once = true;
        }
        let mut messages = Vec::new();
        let (mut unsent, mut next_correction) = (0, 0);
        while let Some((at, owed)) = self.owed.pop_first().filter(|&(at, _)| at <= end) {
            unsent += owed.amount;
            // Half a step rounds up, so no more than that is ever sent too much.
            let mut tenths = (2 * unsent + step) / (2 * step);
            if !owed.at_once && at < next_correction {
                if tenths > 0 {
                    self.owed.entry(next_correction).or_default();
                }
                continue;
            }
            unsent -= tenths * step;
            let mut timer_message = self.timer_messages.remove(&at);
            while tenths > 0 || timer_message.is_some() {
                let mut cai = timer_message.take().unwrap_or_default();
                let e4 = u16::try_from(tenths)
                    .map_or(Element::MAX_STEPS, |tenths| tenths.min(Element::MAX_STEPS));
                if e4 > 0 {
                    cai = cai.with_steps(Element::E4, e4)?;
                    tenths -= Money::from(e4);
                }
                if messages.len() == MAX_MESSAGES {
                    return Err(DeriveError::TooManyMessages);
                }
                messages.push((at, cai));
                next_correction = at.saturating_add(spacing);
            }
        }
        Ok(messages)
    }
}
