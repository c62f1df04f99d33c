//! One tariff of either format, so that the rest of the crate has its logic once.

use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use smallvec::SmallVec;
use tariffgate_codec_asn1::{
    Charge, ChargingTariff, CurrencySubtariff, Period, PulseSubtariff, Subtariff, SwitchOverTime,
    Tariff, TariffSwitch, Tariffs,
};

use crate::span::after;

const DAY: i128 = Duration::from_secs(24 * 3600).as_nanos() as i128;

/// The step of switch-over times, in seconds.
pub(crate) const QUARTER_HOUR: i64 = 15 * 60;

/// The furthest that a switch-over may lie ahead (ES 201 296 clause 6.1 a).
pub(crate) const HORIZON: Duration = Duration::from_secs(23 * 3600 + 45 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AnyTariff {
    Currency(Tariff<CurrencySubtariff>),
    Pulse(Tariff<PulseSubtariff>),
}

/// A next tariff with its switch-over time.
pub(crate) type Next = (AnyTariff, SwitchOverTime);

/// A subtariff without its format.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub amount: Decimal,
    pub period: Period,
    pub limit: Option<Duration>,
}

macro_rules! either {
    ($any:expr, $tariff:ident => $body:expr) => {
        match $any {
            AnyTariff::Currency($tariff) => $body,
            AnyTariff::Pulse($tariff) => $body,
        }
    };
}

impl AnyTariff {
    /// The current and the next tariff of a message.
    pub fn split(charge: &ChargingTariff) -> (Option<Self>, Option<Next>) {
        fn parts<S: Subtariff>(
            tariffs: &Tariffs<S>,
            wrap: fn(Tariff<S>) -> AnyTariff,
        ) -> (Option<AnyTariff>, Option<Next>) {
            let next = tariffs.switch().map(|s| (wrap(s.next), s.time));
            (tariffs.current().copied().map(wrap), next)
        }
        match charge {
            ChargingTariff::Currency(tariffs) => parts(tariffs, Self::Currency),
            ChargingTariff::Pulse(tariffs) => parts(tariffs, Self::Pulse),
        }
    }

    /// The reverse of [`Self::split`]. `None` if there is no tariff, or there are two formats.
    pub fn join(current: Option<Self>, next: Option<Next>) -> Option<ChargingTariff> {
        macro_rules! as_format {
            ($format:ident) => {{
                let unwrap = |any| match any {
                    Self::$format(tariff) => Some(tariff),
                    _ => None,
                };
                let current = match current {
                    Some(any) => Some(unwrap(any)?),
                    None => None,
                };
                let switch = match next {
                    Some((any, time)) => Some(TariffSwitch {
                        next: unwrap(any)?,
                        time,
                    }),
                    None => None,
                };
                Tariffs::new(current, switch)
                    .ok()
                    .map(ChargingTariff::$format)
            }};
        }
        match current.or(next.map(|(tariff, _)| tariff))? {
            Self::Currency(_) => as_format!(Currency),
            Self::Pulse(_) => as_format!(Pulse),
        }
    }

    pub fn steps(&self) -> SmallVec<[Step; 4]> {
        fn step(subtariff: &impl Subtariff) -> Step {
            Step {
                amount: subtariff.charge().value(),
                period: subtariff.period(),
                limit: subtariff.duration().limit(),
            }
        }
        either!(self, tariff => tariff.subtariffs.iter().map(step).collect())
    }

    pub fn non_cyclic(&self) -> bool {
        either!(self, tariff => tariff.non_cyclic)
    }

    pub fn setup_charge(&self) -> Decimal {
        either!(self, tariff => tariff.setup_charge.map(Charge::value).unwrap_or_default())
    }

    pub fn attempt_charge(&self) -> Decimal {
        either!(self, tariff => tariff.attempt_charge.map(Charge::value).unwrap_or_default())
    }
}

/// The instant that a switch-over time received at `now` stands for.
///
/// No sender may look further ahead than [`HORIZON`], so a time beyond it has just passed
/// (ES 201 296 clause 6.3.1.4), and the result is `now`.
pub(crate) fn switch_over_instant(time: SwitchOverTime, now: Timestamp) -> Timestamp {
    let ahead = (time.since_midnight().as_nanos() as i128 - now.as_nanosecond()).rem_euclid(DAY);
    let ahead = Duration::from_nanos(ahead as u64);
    if ahead > HORIZON {
        now
    } else {
        after(now, ahead)
    }
}
