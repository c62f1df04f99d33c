//! Restating periodic amounts of money between ISUP's time unit and SIP's.
//!
//! SIP's is one second (TS 183 058 clause 4.3.2.1.4 b), and ISUP networks agree on theirs
//! (ES 201 296 clause 6.3.1.4 b). Scaling the amount would misprice a call that ends within a unit,
//! so each charge keeps its amount and its instant, and the subtariffs are laid out anew.

use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{
    Amount, ChargingTariff, CurrencySubtariff, Subtariffs, Tariff, TariffDuration, Tariffs,
};

use crate::{Note, Unmappable};

type Millis = i64;

const SECOND: Millis = 1000;

/// How the ISUP side meters a periodic amount of money.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct IsupTimeUnit {
    /// The time that the amount pays for, in milliseconds.
    pub millis: u32,
    /// Both sides charge a unit when it is complete, and not as it begins.
    #[serde(default)]
    pub in_arrears: bool,
    /// Tariffs are restated only from XML. This is for a peer that is sent none, so that none is
    /// refused for its sake.
    #[serde(default)]
    pub only_from_xml: bool,
}

impl IsupTimeUnit {
    /// A unit of this length, in whole milliseconds.
    pub fn new(length: std::time::Duration, in_arrears: bool) -> Self {
        let millis = length.as_millis().try_into().unwrap_or(u32::MAX);
        Self {
            millis,
            in_arrears,
            only_from_xml: false,
        }
    }

    pub(crate) fn towards_sip(self) -> Crossing {
        self.crossing(self.millis.into(), SECOND)
    }

    pub(crate) fn towards_isup(self) -> Crossing {
        self.crossing(SECOND, self.millis.into())
    }

    fn crossing(self, from: Millis, to: Millis) -> Crossing {
        Crossing {
            isup: self,
            from,
            to,
        }
    }
}

/// One direction: from the sender's time unit to the receiver's.
#[derive(Clone, Copy)]
pub(crate) struct Crossing {
    isup: IsupTimeUnit,
    from: Millis,
    to: Millis,
}

impl Crossing {
    /// Makes the current and the next tariff cost the receiver what they cost the sender.
    pub fn restate(
        self,
        charge: &mut ChargingTariff,
        notes: &mut Vec<Note>,
    ) -> Result<(), Unmappable> {
        if let ChargingTariff::Currency(tariffs) = charge
            && self.from != self.to
        {
            let restated = self
                .tariffs(tariffs)
                .ok_or(Unmappable::TimeUnit(self.isup))?;
            if std::mem::replace(tariffs, restated) != restated {
                notes.push(Note::TimeUnitRestated);
            }
        }
        Ok(())
    }

    fn tariffs(self, tariffs: &Tariffs<CurrencySubtariff>) -> Option<Tariffs<CurrencySubtariff>> {
        let (mut current, mut switch) = (tariffs.current().copied(), tariffs.switch().copied());
        for tariff in current
            .iter_mut()
            .chain(switch.iter_mut().map(|it| &mut it.next))
        {
            if tariff
                .subtariffs
                .iter()
                .any(|it| Step::of(it).is_periodic())
            {
                self.tariff(tariff)?;
            }
        }
        Tariffs::new(current, switch).ok()
    }

    fn tariff(self, tariff: &mut Tariff<CurrencySubtariff>) -> Option<()> {
        let mut steps: Vec<Step> = tariff.subtariffs.iter().map(Step::of).collect();
        let unit = Some(self.from).filter(|unit| *unit > 0)?;
        // Only a cycle can repeat a charge without end, so one pass is cut down to one unit.
        match &mut steps[..] {
            [only]
                if only
                    .length
                    .is_none_or(|it| !tariff.non_cyclic && it % unit == 0) =>
            {
                (only.length, tariff.non_cyclic) = (Some(unit), false);
            }
            [lead, last] if lead.is_free() && last.length.is_none() && !self.isup.in_arrears => {
                last.length = Some(unit - lead.length.filter(|lead| *lead < unit)?);
                tariff.non_cyclic = false;
            }
            _ => {}
        }
        let mut layout = Layout::default();
        for step in steps {
            match step.is_periodic() {
                true => self.units(step.amount, step.length?, &mut layout)?,
                false => layout.push(step)?,
            }
        }
        tariff.subtariffs = layout.subtariffs()?;
        Some(())
    }

    /// Writes out each unit of a periodic subtariff that lasts for `left`.
    fn units(self, amount: Amount, mut left: Millis, layout: &mut Layout) -> Option<()> {
        while left > 0 {
            let length = left.min(self.from);
            left -= length;
            if !self.isup.in_arrears {
                layout.push(Step::new(amount, length, true))?;
            } else if length < self.from {
                layout.push(Step::new(Amount::ZERO, length, false))?;
            } else {
                // One unit of the receiver's, which ends as the sender's does. If it is the longer,
                // the free time is negative, and is taken from a free subtariff before it.
                layout.push(Step::new(Amount::ZERO, self.from - self.to, false))?;
                layout.push(Step::new(amount, self.to, false))?;
            }
        }
        Some(())
    }
}

/// A subtariff whose length need not yet be one that a message can hold.
#[derive(Clone, Copy)]
struct Step {
    amount: Amount,
    /// `None` is unlimited.
    length: Option<Millis>,
    one_time: bool,
}

impl Step {
    fn new(amount: Amount, length: Millis, one_time: bool) -> Self {
        Self {
            amount,
            length: Some(length),
            one_time,
        }
    }

    fn of(subtariff: &CurrencySubtariff) -> Self {
        let seconds = i64::from(subtariff.duration);
        Self {
            amount: subtariff.amount,
            length: (seconds > 0).then_some(seconds * SECOND),
            one_time: subtariff.one_time,
        }
    }

    fn is_free(&self) -> bool {
        self.amount.value().is_zero()
    }

    fn is_periodic(&self) -> bool {
        !self.one_time && !self.is_free()
    }
}

/// The receiver's sequence, with neighbouring free steps joined.
#[derive(Default)]
struct Layout(Vec<Step>);

impl Layout {
    /// A sequence holds four, and each may follow a free step that shrinks to nothing.
    const MAX_STEPS: usize = 8;

    fn push(&mut self, step: Step) -> Option<()> {
        match self.0.last_mut() {
            Some(last) if last.is_free() && step.is_free() => {
                last.length = last.length.zip(step.length).map(|(one, other)| one + other);
            }
            _ => self.0.push(step),
        }
        (self.0.len() <= Self::MAX_STEPS).then_some(())
    }

    /// `None` unless there are at most four, each of whole seconds.
    fn subtariffs(self) -> Option<Subtariffs<CurrencySubtariff>> {
        let mut subtariffs = Subtariffs::default();
        for step in self.0.into_iter().filter(|step| step.length != Some(0)) {
            let millis = Some(step.length.unwrap_or(0)).filter(|it| it % SECOND == 0)?;
            let subtariff = CurrencySubtariff {
                amount: step.amount,
                duration: TariffDuration::try_from(millis / SECOND).ok()?,
                one_time: step.one_time,
            };
            subtariffs.push(subtariff).ok()?;
        }
        Some(subtariffs)
    }
}
