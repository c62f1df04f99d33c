//! The charge determination point (ES 201 296 clause 6.1, TS 183 058 clause 4.3.2).

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use tariffgate_codec_asn1::{ChargingInformation, Message, Reference, SwitchOverTime};

use crate::span::after;
use crate::table::{Plan, price};
use crate::tariff::{AnyTariff, HORIZON, Next, QUARTER_HOUR};
use crate::{Quantity, SettingError, TariffTable, Unit};

/// Allows for a receiver whose clock is behind. A next tariff that came before its predecessor had
/// taken over would replace it, and one at the very horizon would seem to have just passed.
/// Switch-overs are at least 15 minutes apart, so the 12 minutes of clause 6.1.2.2 are kept.
const CLOCK_MARGIN: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug)]
enum Owed {
    /// The current tariff, with the next if that is near enough.
    Current { restart: bool },
    /// The tariff that takes over at this instant.
    Next(Timestamp),
}

/// Says which tariff applies to one call, and keeps the next one announced.
///
/// It only makes the messages. Towards ISUP, push them into a [`Sender`](crate::Sender); SIP has no
/// acknowledgements and needs none.
#[derive(Clone, Debug)]
pub struct DeterminationPoint {
    plan: Arc<Plan>,
    origination: Reference,
    /// The next message, and from when it can be sent.
    owed: Option<(Timestamp, Owed)>,
}

impl DeterminationPoint {
    /// The point for a call to `called`, or `None` if the table has no price for that number. The
    /// first tariff is due at once.
    pub fn new(
        table: &TariffTable,
        called: &str,
        origination: Reference,
        now: Timestamp,
    ) -> Option<Self> {
        let plan = Arc::clone(table.find(called)?);
        Some(Self {
            plan,
            origination,
            owed: Some((now, Owed::Current { restart: false })),
        })
    }

    /// The name of the table's entry.
    pub fn name(&self) -> Option<&str> {
        self.plan.name.as_deref()
    }

    /// The unit of all its charges.
    pub fn unit(&self) -> Unit {
        self.plan.unit
    }

    /// When [`DeterminationPoint::poll_transmit`] has its next message.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.owed.map(|(due, _)| due)
    }

    /// The tariff message that is due at `now`, if there is one.
    pub fn poll_transmit(&mut self, now: Timestamp) -> Option<Message> {
        let (_, owed) = self.owed.filter(|(due, _)| *due <= now)?;
        let (with_current, restart) = match owed {
            Owed::Current { restart } => (true, restart),
            // If the switch-over was missed, the receiver's current tariff is out of date too.
            Owed::Next(at) => (at <= now, false),
        };
        let current = with_current.then(|| self.plan.tariff_at(now)).flatten();

        let change = self.plan.next_change(now);
        let announced = change.filter(|at| earliest_notice(*at) <= now);
        self.owed = match announced {
            Some(at) => self.plan.next_change(at).map(|following| {
                (
                    earliest_notice(following).max(after(at, CLOCK_MARGIN)),
                    Owed::Next(following),
                )
            }),
            None => change.map(|at| (earliest_notice(at), Owed::Next(at))),
        };

        let charge = AnyTariff::join(current, announced.and_then(|at| self.next(at)))?;
        let mut crgt = self.information(charge);
        crgt.control.restart = restart;
        Some(Message::Tariff(crgt))
    }

    /// Moves the call to the prices of another number (clause 6.1.2.1), with or without a restart of
    /// the charging process. The message is due at once.
    pub fn change(
        &mut self,
        table: &TariffTable,
        called: &str,
        restart: bool,
        now: Timestamp,
    ) -> Result<(), SettingError> {
        let plan = table
            .find(called)
            .ok_or_else(|| SettingError(format!("there is no tariff for {called:?}")))?;
        if plan.unit != self.unit() {
            return Err(SettingError(format!(
                "the tariff for {called:?} is in {}, and the call is charged in {}",
                plan.unit,
                self.unit()
            )));
        }
        self.plan = Arc::clone(plan);
        self.owed = Some((now, Owed::Current { restart }));
        Ok(())
    }

    /// An add-on of exactly `amount` in the call's unit. It may be sent only after the start of
    /// charging (clause 6.1.2.4).
    pub fn add_on(&self, amount: Decimal) -> Result<Message, SettingError> {
        let charge = price::add_on(Quantity::new(amount, self.unit()))?;
        Ok(Message::AddOn(self.information(charge)))
    }

    /// Each tariff of a table has its set-up and attempt charges, so the first next one repeats them
    /// as clauses 6.1.1.2 and 6.1.1.3 ask.
    fn next(&self, at: Timestamp) -> Option<Next> {
        let quarter = (at.as_second().div_euclid(QUARTER_HOUR) - 1).rem_euclid(96) + 1;
        Some((
            self.plan.tariff_at(at)?,
            SwitchOverTime::try_from(quarter).ok()?,
        ))
    }

    fn information<C>(&self, charge: C) -> ChargingInformation<C> {
        let mut information =
            ChargingInformation::new(charge, self.unit().currency(), self.origination.clone());
        information.control.subscriber_charge = self.plan.subscriber_charge;
        information
    }
}

/// From when a switch-over at `at` may be announced (clause 6.1 a).
fn earliest_notice(at: Timestamp) -> Timestamp {
    at.checked_sub(HORIZON - CLOCK_MARGIN)
        .unwrap_or(Timestamp::MIN)
}
