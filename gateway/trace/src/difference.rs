//! The fields in which two charging messages differ.
//!
//! Only what Table 1 carries and the price depends on is compared: not the identifications,
//! `subscriberCharge` or extensions. Amounts are compared by value, and an absent charge is 0.

use std::fmt::Display;

use serde::Serialize;
use tariffgate_codec_asn1::{
    AddOnCharge, Amount, Charge, ChargingInformation, ChargingTariff, Currency, CurrencySubtariff,
    Format, Message, PulseSubtariff, PulseUnits, Subtariff, Tariff, TariffDuration, Tariffs,
};
use tariffgate_words as words;

pub const RESTART: &str = "immediateChangeOfActuallyAppliedTariff";

/// One field that a gateway changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Difference {
    /// The path to the field, in the names of the standards.
    pub field: String,
    /// What went into the gateway, in words.
    pub sent: String,
    /// What came out.
    pub passed_on: String,
}

pub fn differences(sent: &Message, passed_on: &Message) -> Vec<Difference> {
    let mut found = Comparison {
        currencies: [Currency::NO_INDICATION; 2],
        found: Vec::new(),
    };
    match (sent, passed_on) {
        (Message::Tariff(one), Message::Tariff(other)) => {
            found.currency([one, other], ChargingTariff::format);
            match (&one.charge, &other.charge) {
                (one, other) if one == other => {}
                (ChargingTariff::Currency(a), ChargingTariff::Currency(b)) => found.tariffs([a, b]),
                (ChargingTariff::Pulse(a), ChargingTariff::Pulse(b)) => found.tariffs([a, b]),
                (one, other) => found.field("chargingTariff", [one.format(), other.format()]),
            }
            // 6.3.2.2: the indicators mean nothing in a message with only a next tariff.
            if one.charge.has_current() {
                let restarts = [one.control.restart, other.control.restart];
                found.field(RESTART, restarts);
                let delays = [one, other].map(|it| it.control.delay_until_start);
                found.field("delayUntilStart", delays);
            }
        }
        (Message::AddOn(one), Message::AddOn(other)) => {
            found.currency([one, other], AddOnCharge::format);
            match (one.charge, other.charge) {
                (AddOnCharge::Currency(a), AddOnCharge::Currency(b)) => {
                    found.charge("addOnChargeCurrency", [a, b]);
                }
                (AddOnCharge::Pulse(a), AddOnCharge::Pulse(b)) => {
                    found.charge("addOnChargePulse", [a, b]);
                }
                (one, other) => found.field("addOnCharge", [one.format(), other.format()]),
            }
        }
        (Message::Start(one), Message::Start(other)) => {
            let lists = [one, other].map(|it| format!("{:?}", &it.operators[..]));
            found.field("networkOperators", lists);
        }
        (Message::Stop(one), Message::Stop(other)) => {
            let lists = [one, other].map(|it| format!("{:?}", &it.operators[..]));
            found.field("networkOperators", lists);
            let attempts = [one, other].map(|it| it.attempt_charges_applicable);
            found.field("callAttemptChargesApplicable", attempts);
        }
        _ => found.field("messageType", [sent.kind(), passed_on.kind()]),
    }
    found.found
}

/// How a charge is coded.
trait Coded: Charge {
    const FORMAT: Format;

    /// The one part in which two codings differ, as the end of a path.
    fn part(_: [Self; 2]) -> &'static str {
        ""
    }
}

impl Coded for Amount {
    const FORMAT: Format = Format::Currency;

    fn part([one, other]: [Self; 2]) -> &'static str {
        match (one.factor == other.factor, one.scale == other.scale) {
            (true, _) => ".currencyScale",
            (_, true) => ".currencyFactor",
            _ => "",
        }
    }
}

impl Coded for PulseUnits {
    const FORMAT: Format = Format::Pulse;
}

/// What the subtariffs of one format have of their own.
trait Fields: Subtariff<Charge: Coded> {
    /// How the names of this format's fields end.
    const SUFFIX: &str;

    fn compare(found: &mut Comparison, path: &str, both: [&Self; 2]);
}

impl Fields for CurrencySubtariff {
    const SUFFIX: &str = "Currency";

    fn compare(found: &mut Comparison, path: &str, both: [&Self; 2]) {
        found.charge(
            format_args!("{path}.currencyFactorScale"),
            both.map(|it| it.amount),
        );
        found.field(
            format_args!("{path}.subTariffControl"),
            both.map(|it| match it.one_time {
                true => "one-time",
                false => "periodic",
            }),
        );
    }
}

impl Fields for PulseSubtariff {
    const SUFFIX: &str = "Pulse";

    fn compare(found: &mut Comparison, path: &str, both: [&Self; 2]) {
        found.charge(format_args!("{path}.pulseUnits"), both.map(|it| it.units));
        let [one, other] = both.map(|it| it.interval);
        let mut texts = [one, other].map(|it| it.period().map_or("none".into(), words::duration));
        if one != other && one.get().swap_bytes() == other.get() {
            texts[1].push_str(" (its two octets swapped)");
        }
        found.field(format_args!("{path}.chargeUnitTimeInterval"), texts);
    }
}

struct Comparison {
    currencies: [Currency; 2],
    found: Vec<Difference>,
}

impl Comparison {
    fn field<T: Display + PartialEq>(&mut self, field: impl Display, [sent, passed_on]: [T; 2]) {
        if sent != passed_on {
            self.found.push(Difference {
                field: field.to_string(),
                sent: sent.to_string(),
                passed_on: passed_on.to_string(),
            });
        }
    }

    fn currency<C>(&mut self, both: [&ChargingInformation<C>; 2], format: fn(&C) -> Format) {
        self.currencies = both.map(|it| it.currency);
        // Pulses are pulses, whatever currency their message names.
        if both.iter().all(|it| format(&it.charge) == Format::Currency) {
            self.field("currency", self.currencies);
        }
    }

    fn charge<C: Coded>(&mut self, path: impl Display, both: [C; 2]) {
        if both[0].value() != both[1].value() {
            let text = |at: usize| words::amount(both[at].value(), C::FORMAT, self.currencies[at]);
            self.field(format_args!("{path}{}", C::part(both)), [text(0), text(1)]);
        }
    }

    /// Both values, if both are there.
    fn present<T>(&mut self, path: &str, both: [Option<T>; 2]) -> Option<[T; 2]> {
        let presence = |it: &Option<T>| if it.is_some() { "present" } else { "absent" };
        self.field(path, both.each_ref().map(presence));
        let [one, other] = both;
        Some([one?, other?])
    }

    fn tariffs<S: Fields>(&mut self, both: [&Tariffs<S>; 2]) {
        let path = format!("currentTariff{}", S::SUFFIX);
        if let Some(current) = self.present(&path, both.map(Tariffs::current)) {
            self.tariff(&path, current);
        }
        let path = format!("nextTariff{}", S::SUFFIX);
        if let Some(switch) = self.present(&path, both.map(Tariffs::switch)) {
            self.tariff(&path, switch.map(|it| &it.next));
            self.field("tariffSwitchOverTime", switch.map(|it| it.time));
        }
    }

    fn tariff<S: Fields>(&mut self, path: &str, both: [&Tariff<S>; 2]) {
        let sequence = format!("{path}.communicationChargeSequence{}", S::SUFFIX);
        self.field(
            &sequence,
            both.map(|it| match it.subtariffs.len() {
                1 => "1 subtariff".to_owned(),
                count => format!("{count} subtariffs"),
            }),
        );
        for (number, (one, other)) in (1..).zip(both[0].subtariffs.iter().zip(&*both[1].subtariffs))
        {
            let path = format!("{sequence}[{number}]");
            S::compare(self, &path, [one, other]);
            let length =
                |it: TariffDuration| it.limit().map_or("unlimited".into(), words::duration);
            let lengths = [one, other].map(|it| length(it.duration()));
            self.field(format_args!("{path}.tariffDuration"), lengths);
        }
        let cycles = both.map(|it| match it.non_cyclic {
            true => "non-cyclic",
            false => "cyclic",
        });
        self.field(format_args!("{path}.tariffControlIndicators"), cycles);
        let attempts = both.map(|it| it.attempt_charge.unwrap_or_default());
        self.charge(
            format_args!("{path}.callAttemptCharge{}", S::SUFFIX),
            attempts,
        );
        let setups = both.map(|it| it.setup_charge.unwrap_or_default());
        self.charge(format_args!("{path}.callSetupCharge{}", S::SUFFIX), setups);
    }
}
