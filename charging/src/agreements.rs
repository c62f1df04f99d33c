//! The bilateral agreements of ES 201 296 clause 6.3.9: who may charge, in what, and how much.

use std::borrow::Cow;
use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{Currency, Format, Message, NetworkId};

use crate::list::one_or_many;
use crate::meter::sequence::{Sequence, nanos};
use crate::span::after;
use crate::tariff::AnyTariff;
use crate::{Due, Meter, MeterOptions, Quantity, Refusal, SettingError, Unit};

const MINUTE: Duration = Duration::from_secs(60);

/// What one network may charge.
///
/// A cap is a list, with one amount for each unit that the network may use; serde also reads a
/// single amount. An empty list is no cap.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Agreement {
    /// The agreement covers this identification and all under it.
    pub network_id: NetworkId,
    /// A name for people.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The neighbours whose charges it holds for; empty stands for all. Only
    /// [`Agreements::held_by`] looks at it.
    #[serde(
        default,
        deserialize_with = "one_or_many",
        skip_serializing_if = "Vec::is_empty"
    )]
    pub from: Vec<String>,
    /// The formats that it may use; empty allows both.
    #[serde(default, deserialize_with = "one_or_many")]
    pub formats: Vec<Format>,
    /// The currencies that it may use; empty allows all.
    #[serde(default, deserialize_with = "one_or_many")]
    pub currencies: Vec<Currency>,
    /// The most that a current or next tariff may let fall due in any 60 seconds.
    #[serde(default, deserialize_with = "one_or_many")]
    pub max_per_minute: Vec<Quantity>,
    /// The most for one add-on, set-up or attempt charge. Without it, `max_per_minute` holds for
    /// set-up and attempt charges.
    #[serde(default, deserialize_with = "one_or_many")]
    pub max_per_add_on: Vec<Quantity>,
    /// The most that the operator may charge in one call.
    #[serde(default, deserialize_with = "one_or_many")]
    pub max_per_call: Vec<Quantity>,
}

impl Agreement {
    /// An agreement that allows everything.
    pub fn new(network_id: NetworkId) -> Self {
        Self {
            network_id,
            name: None,
            from: Vec::new(),
            formats: Vec::new(),
            currencies: Vec::new(),
            max_per_minute: Vec::new(),
            max_per_add_on: Vec::new(),
            max_per_call: Vec::new(),
        }
    }

    fn holds_for(&self, senders: &[impl AsRef<str>]) -> bool {
        let is_listed = |sender: &str| self.from.iter().any(|name| name == sender);
        self.from.is_empty() || senders.iter().any(|sender| is_listed(sender.as_ref()))
    }

    fn check_unit(&self, unit: Unit) -> Result<(), Refusal> {
        if !self.formats.is_empty() && !self.formats.contains(&unit.format()) {
            return Err(Refusal::FormatNotAgreed(unit.format()));
        }
        if let Unit::Currency(currency) = unit
            && !self.currencies.is_empty()
            && !self.currencies.contains(&currency)
        {
            return Err(Refusal::CurrencyNotAgreed(currency));
        }
        Ok(())
    }

    fn validate(&self) -> Result<(), String> {
        for (key, caps) in [
            ("max_per_minute", &self.max_per_minute),
            ("max_per_add_on", &self.max_per_add_on),
            ("max_per_call", &self.max_per_call),
        ] {
            for cap in caps {
                if caps.iter().filter(|other| other.unit == cap.unit).count() > 1 {
                    return Err(format!("{key} has two amounts in {}", cap.unit));
                }
                if self.check_unit(cap.unit).is_err() {
                    return Err(format!("{key} is in {}, which it may not use", cap.unit));
                }
            }
        }
        Ok(())
    }

    fn check_prices(
        &self,
        message: &Message,
        unit: Unit,
        meter: &Meter,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let per_minute = cap_in(&self.max_per_minute, unit)?;
        let per_add_on = cap_in(&self.max_per_add_on, unit)?;
        let per_call = cap_in(&self.max_per_call, unit)?;
        let above = |amount: Decimal, cap: Option<Quantity>| {
            cap.filter(|cap| amount > cap.amount)
                .map(|cap| (Quantity::new(amount, unit), cap))
        };
        let check_single = |amount, cap| match above(amount, cap) {
            Some((found, cap)) => Err(Refusal::AboveAddOnCap { found, cap }),
            None => Ok(()),
        };

        let network = &message.origination().network;
        // The dearest single charge that the message can bring about.
        let mut single = Decimal::ZERO;
        match message {
            Message::AddOn(aocrg) => {
                single = aocrg.charge.value();
                check_single(single, per_add_on)?;
            }
            Message::Tariff(crgt) => {
                let (current, next) = AnyTariff::split(&crgt.charge);
                for tariff in current.into_iter().chain(next.map(|(tariff, _)| tariff)) {
                    let dearest = per_minute.map(|_| dearest_minute(&tariff, meter.options()));
                    if let Some((found, cap)) = above(dearest.unwrap_or_default(), per_minute) {
                        return Err(Refusal::AboveMinuteCap { found, cap });
                    }
                    single = single
                        .max(tariff.setup_charge())
                        .max(tariff.attempt_charge());
                }
                check_single(single, per_add_on.or(per_minute))?;
                if meter.charging_since(network).is_some() {
                    // Clause 6.3.2: neither charge will be taken any more.
                    single = Decimal::ZERO;
                }
            }
            _ => {}
        }
        if per_call.is_some() && !single.is_zero() {
            // A first unit that has begun at this very instant is due as well.
            let begun = meter
                .charging_since(network)
                .map(|at| after(at, Duration::from_nanos(1)));
            let total = meter
                .operator_total(network, begun.map_or(now, |begun| begun.max(now)))
                .amount
                .saturating_add(single);
            if let Some((found, cap)) = above(total, per_call) {
                return Err(Refusal::AboveCallCap { found, cap });
            }
        }
        Ok(())
    }
}

/// A cap that exists in other units only must not let a price through unchecked.
fn cap_in(caps: &[Quantity], unit: Unit) -> Result<Option<Quantity>, Refusal> {
    match caps.iter().find(|cap| cap.unit == unit) {
        None if !caps.is_empty() => Err(Refusal::NoCapInUnit(unit)),
        cap => Ok(cap.copied()),
    }
}

/// Reckoned in advance whatever the meter does, because the far end may charge that way.
fn dearest_minute(tariff: &AnyTariff, options: MeterOptions) -> Decimal {
    let options = MeterOptions {
        due: Due::InAdvance,
        ..options
    };
    Sequence::new(tariff, &options).dearest(nanos(MINUTE))
}

/// All agreements, as a list. An empty list accepts every network and every price.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Agreement>")]
pub struct Agreements(Vec<Agreement>);

impl TryFrom<Vec<Agreement>> for Agreements {
    type Error = SettingError;

    fn try_from(agreements: Vec<Agreement>) -> Result<Self, SettingError> {
        for agreement in &agreements {
            let id = &agreement.network_id;
            let fault = |why| SettingError(format!("operator {id}: {why}"));
            if agreements
                .iter()
                .filter(|other| other.network_id == *id)
                .filter(|other| agreement.from.is_empty() || other.holds_for(&agreement.from))
                .count()
                > 1
            {
                return Err(fault("it is listed twice".to_owned()));
            }
            agreement.validate().map_err(fault)?;
        }
        Ok(Self(agreements))
    }
}

impl std::ops::Deref for Agreements {
    type Target = [Agreement];

    fn deref(&self) -> &[Agreement] {
        &self.0
    }
}

impl Agreements {
    /// The agreements that hold for charges from any of these neighbours. `None` if there are
    /// agreements but none of them does, so that every charge is to be refused.
    pub fn held_by(&self, senders: &[&str]) -> Option<Cow<'_, Self>> {
        if self.iter().all(|agreement| agreement.holds_for(senders)) {
            return Some(Cow::Borrowed(self));
        }
        let held = self.iter().filter(|agreement| agreement.holds_for(senders));
        let held: Vec<_> = held.cloned().collect();
        (!held.is_empty()).then_some(Cow::Owned(Self(held)))
    }

    /// The most specific agreement that covers this network identification.
    pub fn find(&self, network: &NetworkId) -> Option<&Agreement> {
        let covering = self
            .iter()
            .filter(|agreement| network.starts_with(&agreement.network_id));
        covering.max_by_key(|agreement| agreement.network_id.contents().len())
    }

    /// Whether the message is within its sender's agreement. `meter` is the call's, and has not had
    /// the message yet.
    pub fn check(&self, message: &Message, meter: &Meter, now: Timestamp) -> Result<(), Refusal> {
        if self.is_empty() {
            return Ok(());
        }
        let network = &message.origination().network;
        let agreement = self
            .find(network)
            .ok_or_else(|| Refusal::NoAgreement(network.clone()))?;
        let listed: &[NetworkId] = match message {
            Message::Start(start) => &start.operators,
            Message::Stop(stop) => &stop.operators,
            _ => &[],
        };
        // One is enough: a list may also name an operator whose tariff was refused, and the others
        // must still start and stop.
        if let Some(first) = listed.first()
            && listed
                .iter()
                .all(|id| self.of_operator(id).next().is_none())
        {
            return Err(Refusal::NoAgreement(first.clone()));
        }
        if let Some(unit) = Unit::of(message) {
            agreement.check_unit(unit)?;
            agreement.check_prices(message, unit, meter, now)?;
        }
        self.check_first_unit(message, meter, now)
    }

    /// A unit that falls due the moment a tariff applies cannot be stopped by a release.
    fn check_first_unit(
        &self,
        message: &Message,
        meter: &Meter,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let is_capped = self
            .iter()
            .any(|agreement| !agreement.max_per_call.is_empty());
        if !is_capped || !matches!(message, Message::Tariff(_) | Message::Start(_)) {
            return Ok(());
        }
        let mut trial = meter.clone();
        // What the meter refuses is refused there, with its own reason.
        let is_applied = trial.apply(message, now).is_ok();
        trial.answer(now);
        let passed = || {
            let (_, operator) = self.cap_reached_at(&trial).filter(|(at, _)| *at <= now)?;
            let total = trial.operator_total(operator, after(now, Duration::from_nanos(1)));
            let unit = total.unit?;
            Some(Refusal::AboveCallCap {
                found: Quantity::new(total.amount, unit),
                cap: Quantity::new(self.cap_per_call(operator, unit)?, unit),
            })
        };
        is_applied.then(passed).flatten().map_or(Ok(()), Err)
    }

    /// The most that this network's operator may charge in one call.
    pub fn cap_per_call(&self, network: &NetworkId, unit: Unit) -> Option<Decimal> {
        let caps = self
            .of_operator(network)
            .flat_map(|agreement| &agreement.max_per_call);
        caps.filter(|cap| cap.unit == unit)
            .map(|cap| cap.amount)
            .min()
    }

    /// The last instant at which a release keeps each operator within its cap for the call, and the
    /// operator that reaches it first. Ask again after each message and after the answer.
    pub fn cap_reached_at<'m>(&self, meter: &'m Meter) -> Option<(Timestamp, &'m NetworkId)> {
        let unit = meter.unit()?;
        let reached = |operator| {
            let at = meter.operator_cap_reached_at(operator, self.cap_per_call(operator, unit)?)?;
            Some((at, operator))
        };
        meter.operators().filter_map(reached).min()
    }

    /// The agreements that can apply to an operator: its own or a wider one, and its nodes'.
    fn of_operator(&self, network: &NetworkId) -> impl Iterator<Item = &Agreement> {
        let operator = network.operator();
        let own = self.find(&operator);
        let nodes = self
            .iter()
            .filter(move |agreement| agreement.network_id.operator() == operator);
        own.into_iter().chain(nodes)
    }
}
