//! `tariffgate cai derive`.

use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use serde::de::{DeserializeOwned, IntoDeserializer};
use serde_json::json;
use tariffgate_charging::cai::{Derivation, DeriveOptions, Scaling, Series, TimedCai};
use tariffgate_charging::{Due, MeterOptions, Quantity, SequenceEnd, TimeUnit};

use super::call::Call;
use super::{json, note, seconds};
use crate::commands::rate::parse_time;
use crate::failure::Failure;
use crate::input::{Form, MappingArgs, MessageArgs};

#[derive(clap::Args)]
#[command(after_help = "The output is input for `cai meter` and `cai encode`:
  tariffgate cai derive tariff.xml --duration 3m --price-per-unit 0.01 | tariffgate cai meter")]
pub struct Args {
    /// The events that `rate` takes or, with --duration, one tariff in any form; standard input if
    /// it is `-` or left out
    file: Option<PathBuf>,
    /// The price of a local unit, for a currency tariff
    #[arg(long, value_name = "PRICE", value_parser = super::price)]
    price_per_unit: Option<Decimal>,
    /// Home units for each local unit, for a roamer [default: 1]
    #[arg(long, value_name = "FACTOR", value_parser = super::scaling)]
    e3: Option<Scaling>,
    /// The least time between corrections where the elements cannot express a rate [default: 10s]
    #[arg(long, value_name = "LENGTH", value_parser = correction_interval)]
    correct_every: Option<Duration>,
    /// Print one JSON object, with the totals and the largest error
    #[arg(long)]
    json: bool,

    /// The tariff, in place of FILE
    #[arg(
        long,
        value_name = "FILE",
        requires = "duration",
        conflicts_with = "file",
        help_heading = "One tariff"
    )]
    tariff: Option<PathBuf>,
    /// From answer to release, such as 3m20s
    #[arg(long, value_name = "LENGTH", value_parser = length, help_heading = "One tariff")]
    duration: Option<Duration>,
    /// The time of answer, such as 2026-03-02T17:59:00Z [default: now]
    #[arg(long, value_name = "TIME", requires = "duration", value_parser = parse_time, help_heading = "One tariff")]
    at: Option<Timestamp>,
    /// The tariff's form [default: detected]
    #[arg(
        long,
        value_name = "FORM",
        requires = "duration",
        ignore_case = true,
        help_heading = "One tariff"
    )]
    from: Option<Form>,

    /// When a unit of time is charged: in-advance (the default) or in-arrears
    #[arg(long, value_name = "WHEN", value_parser = named::<Due>, help_heading = "Meter")]
    due: Option<Due>,
    /// The time that a periodic currency charge pays for [default: 1s]
    #[arg(long, value_name = "LENGTH", help_heading = "Meter")]
    time_unit: Option<TimeUnit>,
    /// What follows when a non-cyclic sequence runs out: free (the default) or release
    #[arg(long, value_name = "ACTION", value_parser = named::<SequenceEnd>, help_heading = "Meter")]
    sequence_end: Option<SequenceEnd>,

    #[command(flatten)]
    mapping: MappingArgs,
}

/// A setting by the name that it has in a settings file, with either kind of dash.
fn named<T: DeserializeOwned>(text: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(text.replace('-', "_").into_deserializer())
}

fn length(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    let length = text
        .parse::<SignedDuration>()
        .or_else(|_| format!("{text}s").parse());
    (length.ok().and_then(|length| length.try_into().ok()))
        .ok_or("allowed: a length of time such as 3m20s, 1h or 60.5s")
}

fn correction_interval(text: &str) -> Result<Duration, &'static str> {
    let interval = length(text)?;
    (interval <= Duration::from_secs(3600))
        .then_some(interval)
        .ok_or("allowed: at most 1h")
}

pub fn run(args: &Args) -> Result<String, Failure> {
    let mut meter = MeterOptions::default();
    meter.due = args.due.unwrap_or_default();
    meter.time_unit = args.time_unit.unwrap_or_default();
    meter.sequence_end = args.sequence_end.unwrap_or_default();
    let mut options = DeriveOptions::default();
    options.price_per_unit = args.price_per_unit;
    options.scaling = args.e3.unwrap_or_default();
    options.correction_interval = args.correct_every.unwrap_or(options.correction_interval);

    let call = Call::new(meter, Derivation::new(options));
    let series = match args.duration {
        Some(duration) => {
            let source = MessageArgs {
                file: args.tariff.clone().or_else(|| args.file.clone()),
                from: args.from,
                mapping: args.mapping.clone(),
            };
            let this_second = Timestamp::from_second(Timestamp::now().as_second());
            call.under_tariff(
                &source,
                args.at.or(this_second.ok()).unwrap_or_default(),
                duration,
            )?
        }
        None => call.through_events(args.file.as_deref(), &args.mapping.options()?)?,
    };
    note(verdict(&series));
    Ok(if args.json {
        report(&series)
    } else {
        events(&series)
    })
}

fn verdict(series: &Series) -> String {
    let totals = format!(
        "the call costs {} and the handset ends on {} units",
        series.total, series.ccm
    );
    let (Some(error), Some(unit)) = (series.largest_error, series.total.unit) else {
        return format!("{totals}; it follows the tariff exactly");
    };
    format!(
        "{totals}; its largest error is {} too {} at {} s, because {}",
        Quantity::new(error.amount.abs(), unit),
        if error.amount.is_sign_negative() {
            "little"
        } else {
            "much"
        },
        seconds(error.at),
        error.cause,
    )
}

fn event(message: &TimedCai) -> String {
    let (at, elements) = (seconds(message.at), json::elements(&message.cai));
    format!(r#"{{"at":{at},"event":"cai"{elements}}}"#)
}

fn events(series: &Series) -> String {
    let release = format!(r#"{{"at":{},"event":"release"}}"#, seconds(series.duration));
    let lines = series.messages.iter().map(event).chain([release]);
    lines.map(|line| line + "\n").collect()
}

fn report(series: &Series) -> String {
    let error = (series.largest_error).map(
        |error| json!({"at": seconds(error.at), "amount": error.amount, "cause": error.cause}),
    );
    let messages: Vec<String> = series.messages.iter().map(event).collect();
    // The elements are numbers, as `cai meter` takes them, and must not pass through a float.
    format!(
        "{{\"total\":\"{}\",\"unit\":{},\"ccm\":\"{}\",\"duration\":\"{}\",\"largest_error\":{},\"messages\":[{}]}}\n",
        series.total.amount,
        json!(series.total.unit),
        series.ccm,
        seconds(series.duration),
        json!(error),
        messages.join(","),
    )
}
