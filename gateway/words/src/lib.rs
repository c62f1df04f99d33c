//! Tariffs in plain words. Every amount is exact: nothing here rounds.
//!
//! This crate is private to the gateway, and its API may change in any release.

use std::fmt::Write;
use std::time::Duration;

use rust_decimal::Decimal;
use tariffgate_codec_asn1::{
    Charge, ChargingInformation, ChargingTariff, Criticality, Currency, Format, Message,
    NetworkOperators, Period, Subtariff, Tariff, TariffInformation, Tariffs,
};

const SECOND: Duration = Duration::from_secs(1);

/// A message on one line, for ladders and logs, with the usual time unit of one second.
pub fn line(message: &Message) -> String {
    Wording::default().line(message)
}

/// An amount with at least two decimal places, or a whole number of pulses: `0.10`, `0.0025`, `3`.
pub fn number(value: Decimal, format: Format) -> Decimal {
    let mut value = value.normalize();
    if format == Format::Currency && value.scale() < 2 {
        value.rescale(2);
    }
    value
}

/// An amount with its unit: `0.10 EUR`, `1 pulse`.
pub fn amount(value: Decimal, format: Format, currency: Currency) -> String {
    let value = number(value, format);
    match (format, currency.code()) {
        (Format::Pulse, _) if value == Decimal::ONE => "1 pulse".to_owned(),
        (Format::Pulse, _) => format!("{value} pulses"),
        _ if currency == Currency::NO_INDICATION => format!("{value} in an unnamed currency"),
        (_, Some(code)) => format!("{value} {code}"),
        (_, None) => format!("{value} in currency number {currency}"),
    }
}

/// A length of time in the largest unit that divides it: `2 minutes`, `90 seconds`, `1 hour`.
pub fn duration(length: Duration) -> String {
    let millis = length.as_millis();
    let (size, unit) = [(3_600_000, "hour"), (60_000, "minute")]
        .into_iter()
        .find(|(size, _)| millis > 0 && millis.is_multiple_of(*size))
        .unwrap_or((1000, "second"));
    let count = Decimal::from(u64::try_from(millis).unwrap_or(u64::MAX)) / Decimal::from(size);
    let plural = if count == Decimal::ONE { "" } else { "s" };
    format!("{} {unit}{plural}", count.normalize())
}

/// A length of time as it stands after "first" or "each": `minute`, `2 minutes`.
pub fn span(length: Duration) -> String {
    let text = duration(length);
    text.strip_prefix("1 ").map_or(text.clone(), str::to_owned)
}

/// What the wording depends on besides the message.
#[derive(Clone, Copy, Debug)]
pub struct Wording {
    /// The time unit of currency tariffs, which the networks agree on (ES 201 296 6.3.1.4 b).
    pub time_unit: Duration,
}

impl Default for Wording {
    fn default() -> Self {
        Self { time_unit: SECOND }
    }
}

impl Wording {
    /// The message on one line, with all that bears on the price.
    pub fn line(self, message: &Message) -> String {
        let mut line = self.meaning(message);
        if let Message::Tariff(tariff) = message {
            if tariff.control.restart && tariff.charge.has_current() {
                line.push_str("; with restart");
            }
            if tariff.control.delay_until_start {
                line.push_str("; waits for START");
            }
        }
        line
    }

    /// The message in full: its meaning, and below that its other fields, one a line.
    pub fn explain(self, message: &Message) -> String {
        let name = match message {
            Message::Tariff(_) => "tariff",
            Message::AddOn(_) => "add-on charge",
            Message::Acknowledgement(_) => "acknowledgement",
            Message::Start(_) => "start of charging",
            Message::Stop(_) => "stop of charging",
        };
        let mut rows = vec![("Message", format!("{name} ({})", message.kind()))];
        match message {
            Message::Tariff(tariff) => {
                rows.extend(self.conditions(tariff));
                rows.push(purpose(tariff));
            }
            Message::AddOn(add_on) => rows.push(purpose(add_on)),
            _ => {}
        }
        let references = [
            ("From", Some(message.origination())),
            ("To", message.destination()),
        ];
        for (heading, reference) in references {
            rows.extend(reference.map(|reference| {
                let (network, id) = (&reference.network, reference.id);
                (heading, format!("network {network}, reference {id}"))
            }));
        }
        rows.extend(message.extension().map(|extension| {
            let otherwise = match extension.criticality {
                Criticality::Ignore => "ignores it",
                Criticality::Abort => "refuses the message",
            };
            let code = &extension.code;
            let text = format!("{code}; a receiver that does not know it {otherwise}");
            ("Extension", text)
        }));
        let mut text = self.meaning(message) + "\n\n";
        for (heading, value) in rows {
            let _ = writeln!(text, "{:<11}{value}", format!("{heading}:"));
        }
        text
    }

    fn conditions(self, tariff: &TariffInformation) -> Vec<(&'static str, String)> {
        let starts = match tariff.control.delay_until_start {
            true => "at a START message, not at answer",
            false => "at answer",
        };
        let change = match (tariff.charge.has_current(), tariff.control.restart) {
            (false, _) => "replaces only the next tariff",
            (true, true) => "restarts the charging from the first subtariff",
            (true, false) => "takes over without restart, at the call's elapsed time",
        };
        let mut rows = vec![
            ("Starts", starts.to_owned()),
            ("Mid-call", change.to_owned()),
        ];
        let (timed, runs_out) = match &tariff.charge {
            ChargingTariff::Currency(tariffs) => open_points(tariffs),
            ChargingTariff::Pulse(tariffs) => open_points(tariffs),
        };
        if timed {
            let unit = duration(self.time_unit);
            let text = format!("taken as {unit}; the networks agree on it, no message says it");
            rows.push(("Time unit", text));
        }
        if runs_out {
            let text = "the network lets the call go on free, or releases it";
            rows.push(("At its end", text.to_owned()));
        }
        rows
    }

    fn meaning(self, message: &Message) -> String {
        match message {
            Message::Tariff(message) => match &message.charge {
                ChargingTariff::Currency(tariffs) => self.tariffs(tariffs, message.currency),
                ChargingTariff::Pulse(tariffs) => self.tariffs(tariffs, message.currency),
            },
            Message::AddOn(add_on) => {
                let charge = &add_on.charge;
                let charge = amount(charge.value(), charge.format(), add_on.currency);
                format!("{charge} once, on top of the tariff")
            }
            Message::Acknowledgement(answer) if answer.accepted => "accepted".to_owned(),
            Message::Acknowledgement(_) => "not accepted".to_owned(),
            Message::Start(start) => format!("charging starts for {}", whom(&start.operators)),
            Message::Stop(stop) => {
                let attempt = match stop.attempt_charges_applicable {
                    true => "the attempt charge applies",
                    false => "no attempt charge applies",
                };
                format!("charging stops for {}; {attempt}", whom(&stop.operators))
            }
        }
    }

    fn tariffs<S: Subtariff>(self, tariffs: &Tariffs<S>, currency: Currency) -> String {
        let mut text = match tariffs.current() {
            Some(current) => self.tariff(current, currency),
            None => "the current tariff stays".to_owned(),
        };
        if let Some(switch) = tariffs.switch() {
            let next = self.tariff(&switch.next, currency);
            let _ = write!(text, "; from {} GMT {next}", switch.time);
        }
        text
    }

    /// One tariff: its set-up charge, its subtariffs in turn, and its attempt charge.
    pub fn tariff<S: Subtariff>(self, tariff: &Tariff<S>, currency: Currency) -> String {
        let price = |charge: Option<S::Charge>| {
            let value = charge.map(Charge::value).filter(|value| !value.is_zero());
            value.map(|value| amount(value, S::FORMAT, currency))
        };
        let mut steps = Vec::new();
        steps.extend(price(tariff.setup_charge).map(|price| format!("{price} to connect")));
        if (tariff.subtariffs.iter()).all(|subtariff| subtariff.charge().value().is_zero())
            && !(tariff.non_cyclic && is_limited(tariff))
        {
            steps.push("free of charge".to_owned());
        } else {
            steps.extend(self.sequence(tariff, currency));
        }
        let mut text = steps.join(", then ");
        if let Some(price) = price(tariff.attempt_charge) {
            let _ = write!(text, " ({price} if the call is not answered)");
        }
        text
    }

    fn sequence<S: Subtariff>(self, tariff: &Tariff<S>, currency: Currency) -> Vec<String> {
        if let [only] = *tariff.subtariffs
            && let Some(length) = only.duration().limit()
            && only.period() == Period::Once
            && !tariff.non_cyclic
        {
            let price = amount(only.charge().value(), S::FORMAT, currency);
            return vec![format!("{price} for each started {}", span(length))];
        }
        let numbered = tariff.subtariffs.iter().enumerate();
        let mut steps: Vec<_> = numbered
            .map(|(index, subtariff)| self.subtariff(subtariff, index == 0, currency))
            .collect();
        if is_limited(tariff) {
            steps.push(match tariff.non_cyclic {
                true => "the tariff ends".to_owned(),
                false if steps.len() == 1 => "the same again".to_owned(),
                false => "again from the first subtariff".to_owned(),
            });
        }
        steps
    }

    fn subtariff<S: Subtariff>(self, subtariff: &S, is_first: bool, currency: Currency) -> String {
        let value = subtariff.charge().value();
        let price = |value| amount(value, S::FORMAT, currency);
        let which = if is_first { "first" } else { "next" };
        let limit = subtariff.duration().limit();
        let during = limit.map(|length| format!(" for the {which} {}", span(length)));
        let during = during.unwrap_or_default();
        let every = match subtariff.period() {
            _ if value.is_zero() => return format!("free of charge{during}"),
            Period::Once if limit.is_some() => return price(value) + &during,
            Period::Once if is_first => return price(value) + " for the whole call",
            Period::Once => return price(value) + " for the rest of the call",
            Period::TimeUnit if self.time_unit == SECOND => {
                let price = price(value * Decimal::from(60));
                return format!("{price} a minute{during}, charged per second");
            }
            Period::TimeUnit => self.time_unit,
            Period::Every(interval) => interval,
        };
        let during = during.replacen(" for", " during", 1);
        format!("{} for each started {}{during}", price(value), span(every))
    }
}

/// Whether the tariff's sequence comes to an end.
fn is_limited<S: Subtariff>(tariff: &Tariff<S>) -> bool {
    (tariff.subtariffs.last()).is_some_and(|last| last.duration().limit().is_some())
}

/// What the message leaves to the networks: whether the price depends on their time unit, and
/// whether a sequence runs out.
fn open_points<S: Subtariff>(tariffs: &Tariffs<S>) -> (bool, bool) {
    let next = tariffs.switch().map(|switch| &switch.next);
    let both = || tariffs.current().into_iter().chain(next);
    let is_timed = |step: &S| step.period() == Period::TimeUnit && !step.charge().value().is_zero();
    (
        both().any(|tariff| tariff.subtariffs.iter().any(is_timed)),
        both().any(|tariff| tariff.non_cyclic && is_limited(tariff)),
    )
}

fn purpose<C>(message: &ChargingInformation<C>) -> (&'static str, String) {
    let purpose = match message.control.subscriber_charge {
        true => "the subscriber's bill, and advice of charge",
        false => "advice of charge only",
    };
    ("Used for", purpose.to_owned())
}

fn whom(operators: &NetworkOperators) -> String {
    let names: Vec<_> = operators.iter().map(ToString::to_string).collect();
    match &names[..] {
        [] => "all operators".to_owned(),
        [only] => format!("operator {only}"),
        _ => format!("operators {}", names.join(", ")),
    }
}
