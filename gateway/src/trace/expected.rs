//! What a faithful gateway makes of the charging messages that it receives.

use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_codec_asn1::{
    AddOnCharge, AddOnInformation, Charge, ChargingTariff, Message, NetworkId, Stop, Subtariff,
    Tariff, TariffInformation, Tariffs,
};

use super::difference::{Difference, differences};
use super::leg::Leg;
use crate::capture::Place;

/// Why a message should come out of the gateway.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// It went in.
    Itself,
    /// SIP has no START, so the waiting tariff is sent without its delay.
    Start,
    /// SIP has no STOP, so a free tariff is sent, and the attempt charge as an add-on.
    Stop,
}

/// A message that should come out of the gateway.
pub struct Expected {
    /// The index of the item that calls for it.
    pub item: usize,
    pub place: Place,
    pub cause: Cause,
    pub message: Message,
    /// The operator's tariffs as they stand with this message, which a gateway may send instead.
    pub state: Option<Box<Message>>,
    /// Nobody is told a wrong price if it does not come.
    pub is_optional: bool,
}

impl Expected {
    /// How a message departs from the nearest thing that would have been right.
    pub fn differences(&self, passed_on: &Message) -> Vec<Difference> {
        let mut found = differences(&self.message, passed_on);
        let state = self.state.as_ref().filter(|_| !found.is_empty());
        if state.is_some_and(|state| differences(state, passed_on).is_empty())
            || self.cause == Cause::Stop && is_free(&self.message) && is_free(passed_on)
        {
            found.clear();
        }
        if self.cause == Cause::Start {
            found.retain(|it| it.field != "immediateChangeOfActuallyAppliedTariff");
        }
        found
    }
}

/// Whether a message is a tariff that charges nothing for time, now or after a switch-over.
pub fn is_free(message: &Message) -> bool {
    fn free<S: Subtariff>(tariffs: &Tariffs<S>) -> bool {
        let free = |it: &Tariff<S>| it.subtariffs.iter().all(|it| it.charge().value().is_zero());
        tariffs.current().is_some_and(free) && tariffs.switch().is_none_or(|it| free(&it.next))
    }
    match message {
        Message::Tariff(crgt) => match &crgt.charge {
            ChargingTariff::Currency(tariffs) => free(tariffs),
            ChargingTariff::Pulse(tariffs) => free(tariffs),
        },
        _ => false,
    }
}

/// What should follow from the messages of `source` that go one way. `to_xml` says that the other
/// leg has no START or STOP.
pub fn expected(source: &Leg, forward: bool, to_xml: bool, options: MeterOptions) -> Vec<Expected> {
    let mut meter = Meter::new(options);
    let mut expected = Vec::new();
    for (index, item) in source.items.iter().enumerate() {
        let Some(message) = item.received().filter(|_| item.forward == forward) else {
            continue;
        };
        let (place, now) = (item.place, item.place.at);
        if !source.is_before_answer(place) || source.answer == Some(place) {
            meter.answer(source.answered().unwrap_or(now));
        }
        let mut expect = |cause, message, state: Option<Message>, is_optional| {
            expected.push(Expected {
                item: index,
                place,
                cause,
                message,
                state: state.map(Box::new),
                is_optional,
            });
        };
        match message {
            Message::Start(start) if to_xml => {
                for mut waiting in held(&meter, &start.operators, place) {
                    let is_optional = !std::mem::take(&mut waiting.control.delay_until_start);
                    expect(Cause::Start, Message::Tariff(waiting), None, is_optional);
                }
            }
            Message::Stop(stop) if to_xml => {
                for tariff in held(&meter, &stop.operators, place) {
                    let is_running = meter.charging_since(&tariff.origination.network).is_some();
                    if let Some(add_on) = attempt_charge(&tariff, stop) {
                        // Before answer, nobody may take an add-on.
                        expect(
                            Cause::Stop,
                            add_on,
                            None,
                            is_running || !meter.is_answered(),
                        );
                    }
                    let is_harmless = tariff.control.delay_until_start || source.answer.is_none();
                    let is_harmless = is_harmless && !source.joined_late();
                    expect(Cause::Stop, free_tariff(tariff), None, is_harmless);
                }
            }
            _ => {}
        }
        if !item.is_abandoned {
            let _ = meter.apply(message, now);
        }
        match message {
            Message::Start(_) | Message::Stop(_) if to_xml => {}
            Message::Tariff(crgt) => {
                let mut state = meter.tariff(&crgt.origination.network, now);
                // A gateway may hold a tariff back until START.
                let waits = state
                    .as_ref()
                    .is_some_and(|it| it.control.delay_until_start);
                state
                    .iter_mut()
                    .for_each(|it| it.control.restart = crgt.control.restart);
                let state =
                    state.filter(|it| (it.charge, it.control) != (crgt.charge, crgt.control));
                let is_optional = item.is_abandoned || waits && to_xml;
                expect(
                    Cause::Itself,
                    message.clone(),
                    state.map(Message::Tariff),
                    is_optional,
                );
            }
            _ => expect(Cause::Itself, message.clone(), None, item.is_abandoned),
        }
    }
    expected
}

/// The tariffs of the listed operators, or of all.
fn held(meter: &Meter, listed: &[NetworkId], place: Place) -> Vec<TariffInformation> {
    let is_listed = |operator: &&NetworkId| {
        listed.is_empty() || listed.iter().any(|id| id.operator() == **operator)
    };
    let operators = meter.operators().filter(is_listed);
    operators
        .filter_map(|operator| meter.tariff(operator, place.at))
        .collect()
}

fn free_tariff(tariff: TariffInformation) -> Message {
    let charge = match tariff.charge {
        ChargingTariff::Currency(_) => ChargingTariff::Currency(Tariff::default().into()),
        ChargingTariff::Pulse(_) => ChargingTariff::Pulse(Tariff::default().into()),
    };
    let mut free = TariffInformation::new(charge, tariff.currency, tariff.origination);
    free.control.restart = true;
    Message::Tariff(free)
}

fn attempt_charge(tariff: &TariffInformation, stop: &Stop) -> Option<Message> {
    let charge = match &tariff.charge {
        ChargingTariff::Currency(it) => AddOnCharge::Currency(it.current()?.attempt_charge?),
        ChargingTariff::Pulse(it) => AddOnCharge::Pulse(it.current()?.attempt_charge?),
    };
    let add_on = AddOnInformation::new(charge, tariff.currency, tariff.origination.clone());
    (stop.attempt_charges_applicable && !charge.value().is_zero()).then_some(Message::AddOn(add_on))
}
