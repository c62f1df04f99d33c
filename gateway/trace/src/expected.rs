//! What a faithful gateway makes of the charging messages that it receives.

use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_codec_asn1::{
    AddOnCharge, AddOnInformation, Charge, ChargingTariff, Message, NetworkId, Stop, Subtariff,
    Tariff, TariffInformation, Tariffs,
};

use super::difference::{Difference, RESTART, differences};
use super::leg::Leg;
use super::time_unit;
use crate::capture::Place;

/// The most operators whose free tariffs are kept track of.
const MAX_STOPPED: usize = 64;

/// Why a message should come out of the gateway.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// It went in.
    Itself,
    /// SIP has no START, so the waiting tariff is sent without its delay.
    Start,
    /// SIP has no STOP, so a free tariff is sent, and the attempt charge as an add-on. A free
    /// tariff also takes the place of one that is held back until START.
    Stop,
    /// After such a free tariff, or one that withdraws a losing fork's, a first tariff is only a
    /// change, which has no set-up charge; so that is an add-on.
    Resumption,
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
    /// It is a tariff that begins charging where a free one may be running, so it may restart.
    resumes: bool,
}

impl Expected {
    /// How a message departs from the nearest thing that would have been right.
    pub fn differences(&self, passed_on: &Message) -> Vec<Difference> {
        let mut found = differences(&self.message, passed_on);
        let state = self.state.as_ref().filter(|_| !found.is_empty());
        // A next tariff alone has no restart indicator to keep (ES 201 296 6.3.2.2).
        let is_merged = || !has_current(&self.message) && self.is_restated_by(passed_on);
        if state.is_some_and(|state| differences(state, passed_on).is_empty() || is_merged())
            || self.cause == Cause::Stop && is_free(&self.message) && is_free(passed_on)
        {
            found.clear();
        }
        if self.cause == Cause::Start || self.resumes && restarts(passed_on) {
            found.retain(|it| it.field != RESTART);
        }
        found
    }

    /// Whether a message is this one, or the tariffs that it left in force, without a restart.
    pub fn is_restated_by(&self, passed_on: &Message) -> bool {
        let is_same = |form| (differences(form, passed_on).iter()).all(|it| it.field == RESTART);
        !restarts(passed_on)
            && (is_same(&self.message) || self.state.as_deref().is_some_and(is_same))
    }
}

fn restarts(message: &Message) -> bool {
    matches!(message, Message::Tariff(crgt) if crgt.control.restart)
}

pub fn has_current(message: &Message) -> bool {
    matches!(message, Message::Tariff(crgt) if crgt.charge.has_current())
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
    let mut gateway = Faithful {
        source,
        to_xml,
        meter: Meter::new(options),
        stopped: Vec::new(),
        expected: Vec::new(),
    };
    for (index, item) in source.items.iter().enumerate() {
        if let Some(message) = item.received().filter(|_| item.forward == forward) {
            gateway.take(index, message);
        }
    }
    for expected in gateway.expected.iter_mut().filter(|_| to_xml) {
        for message in expected
            .state
            .as_deref_mut()
            .into_iter()
            .chain([&mut expected.message])
        {
            time_unit::restate(message, options);
        }
    }
    gateway.expected
}

/// A model of a gateway that converts each message correctly. Its methods get the index of the item in hand.
struct Faithful<'a> {
    source: &'a Leg,
    to_xml: bool,
    meter: Meter,
    /// The operators that are left on a free tariff, and whether that may have gone unsent.
    stopped: Vec<(NetworkId, bool)>,
    expected: Vec<Expected>,
}

impl Faithful<'_> {
    fn take(&mut self, index: usize, message: &Message) {
        let (source, item) = (self.source, &self.source.items[index]);
        let place = item.place;
        // A tariff that comes with the answer is there before it.
        let is_tariff = matches!(message, Message::Tariff(_));
        if !source.is_before_answer(place) || source.answer == Some(place) && !is_tariff {
            self.meter.answer(source.answered().unwrap_or(place.at));
        }
        match message {
            Message::Start(start) if self.to_xml => {
                let before = held(&self.meter, &start.operators, place);
                before.into_iter().for_each(|it| self.start(index, it));
            }
            Message::Stop(stop) if self.to_xml => {
                let before = held(&self.meter, &stop.operators, place);
                before.into_iter().for_each(|it| self.stop(index, stop, it));
            }
            Message::Tariff(crgt) => self.withdrawal(index, crgt),
            _ => self.expect(index, Cause::Itself, message.clone(), item.is_abandoned),
        }
        if !item.is_abandoned {
            let _ = self.meter.apply(message, place.at);
        }
        if let Message::Tariff(crgt) = message {
            self.tariff(index, crgt);
        }
    }

    fn expect(&mut self, item: usize, cause: Cause, message: Message, is_optional: bool) {
        self.expected.push(Expected {
            item,
            place: self.source.items[item].place,
            cause,
            message,
            state: None,
            is_optional,
            resumes: false,
        });
    }

    fn start(&mut self, index: usize, mut waiting: TariffInformation) {
        let waited = std::mem::take(&mut waiting.control.delay_until_start);
        let stop = self.forget_stop(&waiting);
        let setup = stop.zip(setup_charge(&waiting));
        self.expect(index, Cause::Start, Message::Tariff(waiting), !waited);
        if let Some((is_optional, add_on)) = setup {
            self.expect(index, Cause::Resumption, add_on, is_optional);
        }
    }

    fn stop(&mut self, index: usize, stop: &Stop, tariff: TariffInformation) {
        let operator = tariff.origination.network.operator();
        if let Some(add_on) = attempt_charge(&tariff).filter(|_| stop.attempt_charges_applicable) {
            let is_running = self.meter.charging_since(&operator).is_some();
            // Before answer, nobody may take an add-on.
            let is_optional = is_running || !self.meter.is_answered();
            self.expect(index, Cause::Stop, add_on, is_optional);
        }
        let is_harmless = tariff.control.delay_until_start || self.source.answer.is_none();
        let is_harmless = is_harmless && !self.source.joined_late();
        self.remember_stop(&tariff, is_harmless);
        self.expect(index, Cause::Stop, free_tariff(tariff), is_harmless);
    }

    /// The free tariff that may follow from one that the meter has yet to take.
    fn withdrawal(&mut self, index: usize, crgt: &TariffInformation) {
        let item = &self.source.items[index];
        let replaced = self.meter.tariff(&crgt.origination.network, item.place.at);
        let waits = crgt.control.delay_until_start && crgt.charge.has_current();
        let is_held = self.to_xml && waits && !self.meter.is_answered();
        match replaced {
            None if item.is_abandoned => self.remember_stop(crgt, true),
            Some(old) if is_held && !item.is_abandoned && !old.control.delay_until_start => {
                self.remember_stop(crgt, true);
                self.expect(index, Cause::Stop, free_tariff(old), true);
            }
            _ => {}
        }
    }

    /// A tariff that the meter has taken.
    fn tariff(&mut self, index: usize, crgt: &TariffInformation) {
        let item = &self.source.items[index];
        let mut state = (self.meter).tariff(&crgt.origination.network, item.place.at);
        // A gateway may hold a tariff back until START.
        let waits = (state.as_ref()).is_some_and(|it| it.control.delay_until_start);
        let stop = (state.as_ref().filter(|_| !waits)).and_then(|it| self.forget_stop(it));
        let stop = stop.filter(|_| self.meter.is_answered());
        let setup = stop.zip(state.as_ref().and_then(setup_charge));
        if let Some(state) = &mut state {
            state.control.restart = crgt.control.restart || stop.is_some();
        }
        let state = state.filter(|it| (it.charge, it.control) != (crgt.charge, crgt.control));
        self.expected.push(Expected {
            item: index,
            place: item.place,
            cause: Cause::Itself,
            message: Message::Tariff(crgt.clone()),
            state: state.map(|it| Box::new(Message::Tariff(it))),
            is_optional: item.is_abandoned || waits && self.to_xml,
            resumes: stop.is_some(),
        });
        if let Some((is_optional, add_on)) = setup {
            self.expect(index, Cause::Resumption, add_on, is_optional);
        }
    }

    fn remember_stop(&mut self, tariff: &TariffInformation, may_be_unsent: bool) {
        self.forget_stop(tariff);
        // A capture can name any number of operators, and a call has few.
        if self.stopped.len() < MAX_STOPPED {
            let operator = tariff.origination.network.operator();
            self.stopped.push((operator, may_be_unsent));
        }
    }

    /// If the tariff's operator was stopped, whether its free tariff may have gone unsent.
    fn forget_stop(&mut self, tariff: &TariffInformation) -> Option<bool> {
        let sender = &tariff.origination.network;
        let at = (self.stopped.iter()).position(|(operator, _)| *operator == sender.operator())?;
        Some(self.stopped.swap_remove(at).1)
    }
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

fn attempt_charge(tariff: &TariffInformation) -> Option<Message> {
    let charge = match &tariff.charge {
        ChargingTariff::Currency(it) => AddOnCharge::Currency(it.current()?.attempt_charge?),
        ChargingTariff::Pulse(it) => AddOnCharge::Pulse(it.current()?.attempt_charge?),
    };
    add_on(tariff, charge)
}

fn setup_charge(tariff: &TariffInformation) -> Option<Message> {
    let charge = match &tariff.charge {
        ChargingTariff::Currency(it) => AddOnCharge::Currency(it.current()?.setup_charge?),
        ChargingTariff::Pulse(it) => AddOnCharge::Pulse(it.current()?.setup_charge?),
    };
    add_on(tariff, charge)
}

/// One of a tariff's charges as an add-on, unless it is nothing.
fn add_on(tariff: &TariffInformation, charge: AddOnCharge) -> Option<Message> {
    let add_on = AddOnInformation::new(charge, tariff.currency, tariff.origination.clone());
    (!charge.value().is_zero()).then_some(Message::AddOn(add_on))
}
