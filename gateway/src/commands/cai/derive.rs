//! `tariffgate cai derive`.

use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use serde::de::IgnoredAny;
use serde_json::json;
use tariffgate_charging::cai::{Derivation, DeriveError, DeriveOptions, Scaling, Series, TimedCai};
use tariffgate_charging::{MeterOptions, Quantity};

use super::{json, note, seconds};
use crate::commands::rate::{Call, MeterArgs, OnRefusal, parse_duration, parse_time};
use crate::failure::Failure;
use crate::input::{Form, MappingArgs, MessageArgs};
use crate::store::{self, Object};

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
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration, help_heading = "One tariff")]
    duration: Option<SignedDuration>,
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

    #[command(flatten)]
    meter: MeterArgs,

    #[command(flatten)]
    mapping: MappingArgs,
}

fn correction_interval(text: &str) -> Result<Duration, String> {
    let interval = parse_duration(text)?.unsigned_abs();
    (interval <= Duration::from_secs(3600))
        .then_some(interval)
        .ok_or_else(|| "allowed: at most 1h".to_owned())
}

/// Shows the derivation the whole call, and gives its release.
fn follow(args: &Args, derivation: &mut Derivation) -> Result<Timestamp, Failure> {
    let options = args.meter.apply_to(MeterOptions::default());
    let mut call = Call::new(options, |meter, now| {
        (derivation.observe(meter, now)).map_err(|error| error.to_string())
    });
    let Some(duration) = args.duration else {
        let mut objects = store::objects(args.file.as_deref())?;
        let first = objects.peek();
        let first = first.ok_or_else(|| Failure::refused("the events end without a release"))?;
        if let Ok(Err(error)) = first.as_ref().map(Object::parse::<IgnoredAny>) {
            return Err(Failure::refused(format_args!(
                "{error} (for a tariff rather than a call's events, add --duration)"
            )));
        }
        return call.through_events(objects, &args.mapping.options()?, OnRefusal::Stop(""));
    };
    let source = MessageArgs {
        file: args.tariff.clone().or_else(|| args.file.clone()),
        from: args.from,
        mapping: args.mapping.clone(),
    };
    let release = call.under_tariff(&source, args.at, duration)?;
    if let Some((answer, switch_over)) = call.switch_over() {
        note(format_args!(
            "the call is answered at {answer}, and the tariff changes at {switch_over}"
        ));
    }
    Ok(release)
}

pub fn run(args: &Args) -> Result<String, Failure> {
    let mut options = DeriveOptions::default();
    options.price_per_unit = args.price_per_unit;
    options.scaling = args.e3.unwrap_or_default();
    options.correction_interval = args.correct_every.unwrap_or(options.correction_interval);

    let mut derivation = Derivation::new(options);
    let release = follow(args, &mut derivation)?;
    let series = derivation.finish(release).map_err(|error| match error {
        DeriveError::PriceNeeded(_) | DeriveError::PriceForPulses | DeriveError::Price(_) => {
            Failure::usage(format_args!("--price-per-unit: {error}"))
        }
        _ => Failure::refused(error),
    })?;
    note(verdict(&series));
    match args.json {
        true => Ok(report(&series)),
        false => Ok(events(&series)),
    }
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
