//! Charging messages from a line of text.

use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use tariffgate_codec_asn1::{
    AddOnCharge, Amount, ChargeUnitTimeInterval, ChargingInformation, ChargingTariff,
    ControlIndicators, Currency, CurrencySubtariff, Message, PulseSubtariff, PulseUnits, Reference,
    Start, Stop, Subtariff, Tariff, TariffDuration, TariffSwitch, Tariffs,
};

/// So many milliseconds after 09:58:00 GMT.
pub fn at(millis: u64) -> Timestamp {
    let start: Timestamp = "2026-03-02T09:58:00Z".parse().unwrap();
    start + SignedDuration::from_millis(millis as i64)
}

/// `start`, `stop`, an add-on (`add=0.5`) or a tariff, in euros unless `pulses` is among the words.
///
/// A subtariff is `AMOUNT/INTERVAL:SECONDS`. The interval is 0 for once, milliseconds for pulses,
/// and `s` for euros; without `:SECONDS` it is unlimited. The other words are `setup=`, `attempt=`,
/// `cyclic`, `restart`, `delayed` and `operator=`. What follows a `|` applies from 10:00.
pub fn message(text: &str) -> Message {
    let operator = value(text, "operator=").unwrap_or("1");
    let origination = Reference::new(format!("0.2.262.{operator}.7").parse().unwrap(), 1);
    let in_pulses = text.contains("pulses");
    let euros = |text: &str| Amount::try_from(text.parse::<Decimal>().unwrap()).unwrap();
    let pulses = |text: &str| PulseUnits(text.parse().unwrap());
    match (text, value(text, "add=")) {
        ("start", _) => Message::Start(Start::new(origination)),
        ("stop", _) => Message::Stop(Stop::new(false, origination)),
        (_, Some(amount)) => {
            let charge = match in_pulses {
                true => AddOnCharge::Pulse(pulses(amount)),
                false => AddOnCharge::Currency(euros(amount)),
            };
            Message::AddOn(ChargingInformation::new(charge, Currency::EUR, origination))
        }
        _ => {
            let charge = match in_pulses {
                true => {
                    ChargingTariff::Pulse(tariffs(text, pulses, |units, interval, duration| {
                        let interval =
                            ChargeUnitTimeInterval::from_millis(interval.parse().unwrap());
                        PulseSubtariff {
                            units,
                            interval: interval.unwrap(),
                            duration,
                        }
                    }))
                }
                false => {
                    ChargingTariff::Currency(tariffs(text, euros, |amount, interval, duration| {
                        CurrencySubtariff {
                            amount,
                            duration,
                            one_time: interval == "0",
                        }
                    }))
                }
            };
            let mut crgt = ChargingInformation::new(charge, Currency::EUR, origination);
            crgt.control = ControlIndicators {
                subscriber_charge: false,
                restart: text.contains("restart"),
                delay_until_start: text.contains("delayed"),
            };
            Message::Tariff(crgt)
        }
    }
}

fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.split(' ').find_map(|word| word.strip_prefix(key))
}

fn tariffs<S: Subtariff>(
    text: &str,
    charge: impl Fn(&str) -> S::Charge,
    subtariff: impl Fn(S::Charge, &str, TariffDuration) -> S,
) -> Tariffs<S> {
    let mut parts = text.split('|').map(|text| {
        let words = text.split(' ').filter_map(|word| word.split_once('/'));
        let subtariffs = words.map(|(amount, rest)| {
            let (interval, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
            let duration = TariffDuration::new(seconds.parse().unwrap()).unwrap();
            subtariff(charge(amount), interval, duration)
        });
        Tariff {
            subtariffs: subtariffs.collect::<Vec<_>>().try_into().unwrap(),
            non_cyclic: !text.contains("cyclic"),
            attempt_charge: value(text, "attempt=").map(&charge),
            setup_charge: value(text, "setup=").map(&charge),
        }
    });
    let (current, time) = (parts.next(), "10:00".parse().unwrap());
    Tariffs::new(
        current,
        parts.next().map(|next| TariffSwitch { next, time }),
    )
    .unwrap()
}
