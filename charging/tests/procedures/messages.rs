//! Short ways to write messages and instants.

use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use rust_decimal::Decimal;
use serde_json::Value;
use tariffgate_charging::{
    GenerationOptions, GenerationPoint, Meter, SettingError, TariffEntry, TariffTable, TimeUnit,
};
use tariffgate_codec_asn1::{
    AddOnCharge, Amount, ChargeUnitTimeInterval, ChargingInformation, ChargingTariff,
    ControlIndicators, Currency, CurrencySubtariff, Message, NetworkId, NetworkOperators,
    PulseSubtariff, PulseUnits, Reference, Start, Stop, Subtariff, Subtariffs, Tariff,
    TariffDuration, TariffSwitch, Tariffs,
};

/// A time of day, GMT, on Monday 2026-03-02, or a whole timestamp.
pub fn at(time: &str) -> Timestamp {
    time.parse()
        .or_else(|_| format!("2026-03-02T{time}Z").parse())
        .unwrap()
}

pub fn dec(text: &str) -> Decimal {
    text.parse().unwrap()
}

pub fn amount(text: &str) -> Amount {
    dec(text).try_into().unwrap()
}

/// Node 7 of operator `number`.
pub fn network(number: u8) -> NetworkId {
    format!("0.2.262.{number}.7").parse().unwrap()
}

pub fn reference(operator: u8, id: u32) -> Reference {
    Reference::new(network(operator), id)
}

pub fn per_second(each: &str, seconds: u16) -> CurrencySubtariff {
    CurrencySubtariff {
        amount: amount(each),
        duration: TariffDuration::new(seconds).unwrap(),
        one_time: false,
    }
}

pub fn once(each: &str, seconds: u16) -> CurrencySubtariff {
    CurrencySubtariff {
        one_time: true,
        ..per_second(each, seconds)
    }
}

pub fn pulses(units: u8, interval_ms: u32, seconds: u16) -> PulseSubtariff {
    PulseSubtariff {
        units: PulseUnits(units),
        interval: ChargeUnitTimeInterval::from_millis(interval_ms).unwrap(),
        duration: TariffDuration::new(seconds).unwrap(),
    }
}

pub fn cyclic<S: Subtariff>(subtariffs: &[S]) -> Tariff<S> {
    Tariff {
        subtariffs: Subtariffs::new(subtariffs).unwrap(),
        ..Tariff::default()
    }
}

pub fn non_cyclic<S: Subtariff>(subtariffs: &[S]) -> Tariff<S> {
    Tariff {
        non_cyclic: true,
        ..cyclic(subtariffs)
    }
}

/// So much a second, without end.
pub fn flat(each: &str) -> Tariff<CurrencySubtariff> {
    cyclic(&[per_second(each, 0)])
}

/// [`flat`] with a set-up and an attempt charge.
pub fn full(each: &str, setup: &str, attempt: &str) -> Tariff<CurrencySubtariff> {
    Tariff {
        setup_charge: Some(amount(setup)),
        attempt_charge: Some(amount(attempt)),
        ..flat(each)
    }
}

pub trait Format: Subtariff {
    fn wrap(tariffs: Tariffs<Self>) -> ChargingTariff;
}

impl Format for CurrencySubtariff {
    fn wrap(tariffs: Tariffs<Self>) -> ChargingTariff {
        ChargingTariff::Currency(tariffs)
    }
}

impl Format for PulseSubtariff {
    fn wrap(tariffs: Tariffs<Self>) -> ChargingTariff {
        ChargingTariff::Pulse(tariffs)
    }
}

/// A tariff message of operator 1, in euros unless it is in pulses.
pub fn tariffs<S: Format>(current: Option<Tariff<S>>, next: Option<(Tariff<S>, &str)>) -> Message {
    let switch = next.map(|(next, time)| TariffSwitch {
        next,
        time: time.parse().unwrap(),
    });
    let charge = S::wrap(Tariffs::new(current, switch).unwrap());
    Message::Tariff(ChargingInformation::new(
        charge,
        Currency::EUR,
        reference(1, 1),
    ))
}

pub fn crgt<S: Format>(current: Tariff<S>) -> Message {
    tariffs(Some(current), None)
}

pub fn switching<S: Format>(current: Tariff<S>, next: Tariff<S>, time: &str) -> Message {
    tariffs(Some(current), Some((next, time)))
}

pub fn next_only<S: Format>(next: Tariff<S>, time: &str) -> Message {
    tariffs(None, Some((next, time)))
}

pub fn aocrg(charge: AddOnCharge) -> Message {
    Message::AddOn(ChargingInformation::new(
        charge,
        Currency::EUR,
        reference(1, 1),
    ))
}

pub fn add_on(euros: &str) -> Message {
    aocrg(AddOnCharge::Currency(amount(euros)))
}

fn list(operators: &[u8]) -> NetworkOperators {
    operators
        .iter()
        .copied()
        .map(network)
        .collect::<Vec<_>>()
        .try_into()
        .unwrap()
}

pub fn start(operators: &[u8]) -> Message {
    Message::Start(Start {
        operators: list(operators),
        ..Start::new(reference(1, 99))
    })
}

pub fn stop(attempt: bool, operators: &[u8]) -> Message {
    Message::Stop(Stop {
        operators: list(operators),
        ..Stop::new(attempt, reference(1, 99))
    })
}

/// The fields that tariffs and add-ons share.
pub struct Head<'a> {
    pub control: &'a mut ControlIndicators,
    pub origination: &'a mut Reference,
    pub destination: &'a mut Option<Reference>,
    pub currency: &'a mut Currency,
}

impl<'a, C> From<&'a mut ChargingInformation<C>> for Head<'a> {
    fn from(information: &'a mut ChargingInformation<C>) -> Self {
        let ChargingInformation {
            control,
            origination,
            destination,
            currency,
            ..
        } = information;
        Self {
            control,
            origination,
            destination,
            currency,
        }
    }
}

pub trait Edit: Sized {
    fn edit(self, change: impl FnOnce(Head<'_>)) -> Self;

    fn restart(self) -> Self {
        self.edit(|head| head.control.restart = true)
    }

    fn delayed(self) -> Self {
        self.edit(|head| head.control.delay_until_start = true)
    }

    fn billed(self) -> Self {
        self.edit(|head| head.control.subscriber_charge = true)
    }

    fn by(self, operator: u8) -> Self {
        self.sent_by(reference(operator, 1))
    }

    fn sent_by(self, origination: Reference) -> Self {
        self.edit(|head| *head.origination = origination)
    }

    fn to(self, destination: Reference) -> Self {
        self.edit(|head| *head.destination = Some(destination))
    }

    fn currency(self, currency: Currency) -> Self {
        self.edit(|head| *head.currency = currency)
    }
}

impl Edit for Message {
    fn edit(mut self, change: impl FnOnce(Head<'_>)) -> Self {
        match &mut self {
            Message::Tariff(crgt) => change(crgt.into()),
            Message::AddOn(aocrg) => change(aocrg.into()),
            other => panic!("{other:?} carries no charge"),
        }
        self
    }
}

/// A meter that had this message while ringing, and was answered at `time`.
pub fn answered(mut meter: Meter, message: Message, time: &str) -> Meter {
    meter.apply(&message, at(time)).unwrap();
    meter.answer(at(time));
    meter
}

/// A generation point of network 9, with these further options.
pub fn generation_point(mut options: Value) -> GenerationPoint {
    options["network_id"] = network(9).to_string().into();
    GenerationPoint::new(Arc::new(
        serde_json::from_value::<GenerationOptions>(options).unwrap(),
    ))
}

/// A table in which `Berlin` has central European time and `Kathmandu` is 5:45 ahead of GMT.
pub fn table(entries: Value) -> Result<TariffTable, SettingError> {
    let entries: Vec<TariffEntry> = serde_json::from_value(entries).unwrap();
    TariffTable::new(&entries, TimeUnit::default(), |name| match name {
        "UTC" => Some(TimeZone::UTC),
        "Berlin" => TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").ok(),
        "Kathmandu" => TimeZone::posix("NPT-5:45").ok(),
        "Odd" => TimeZone::posix("ODD-0:20").ok(),
        _ => None,
    })
}
