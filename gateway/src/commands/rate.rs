//! `tariffgate rate`.

mod bill;
mod events;
mod flags;
mod replay;

use std::io::{self, Write};
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use tariffgate_charging::MeterOptions;
use tariffgate_engine::records::RecordId;

pub(super) use events::{Call, OnRefusal};
pub(super) use flags::MeterArgs;

use crate::failure::Failure;
use crate::input::{MappingArgs, MessageArgs};
use crate::store::{self, Object};

#[derive(clap::Args)]
#[command(after_help = "\
Events are JSON Lines in time order; a message is \"ber\" (hex) or \"xml\":
  {\"at\":\"2026-03-02T09:58:30Z\",\"event\":\"message\",\"ber\":\"A038...\"}
  {\"at\":\"2026-03-02T09:58:34.250Z\",\"event\":\"answer\"}
  {\"at\":\"2026-03-02T10:01:00Z\",\"event\":\"release\"}")]
pub struct Args {
    /// One call's events, or the daemon's call records; standard input if `-` or left out
    #[arg(conflicts_with = "tariff")]
    file: Option<PathBuf>,
    /// Print one JSON object for each call
    #[arg(long)]
    json: bool,
    /// Leave out a message that is not accepted, as an exchange would, and list it
    #[arg(long, conflicts_with = "tariff")]
    skip_refused: bool,

    /// Rate an answered call under this one tariff message, in any form
    #[arg(
        long,
        value_name = "FILE",
        requires = "duration",
        help_heading = "A quick question"
    )]
    tariff: Option<PathBuf>,
    /// From answer to release, such as 3m20s
    #[arg(long, requires = "tariff", conflicts_with = "file", value_parser = parse_duration, help_heading = "A quick question")]
    duration: Option<SignedDuration>,
    /// The time of answer, such as 2026-03-02T17:59:00Z [default: now]
    #[arg(long, value_name = "TIME", requires = "tariff", conflicts_with = "file", value_parser = parse_time, help_heading = "A quick question")]
    at: Option<Timestamp>,

    /// Only the record with this id
    #[arg(
        long,
        value_name = "ID",
        conflicts_with = "tariff",
        help_heading = "Call records"
    )]
    call: Option<RecordId>,
    /// Print only the records that do not give their recorded total
    #[arg(long, conflicts_with = "tariff", help_heading = "Call records")]
    quiet: bool,

    #[command(flatten)]
    meter: MeterArgs,

    #[command(flatten)]
    mapping: MappingArgs,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let outcome = rate(&args, &mut out);
    let flushed = out.flush().map_err(Failure::output);
    outcome.and(flushed)
}

fn rate(args: &Args, out: &mut impl Write) -> Result<(), Failure> {
    let mut call = Call::new(args.meter.apply_to(MeterOptions::default()), |_, _| Ok(()));
    if let (Some(tariff), Some(duration)) = (&args.tariff, args.duration) {
        let source = MessageArgs {
            file: Some(tariff.clone()),
            from: None,
            mapping: args.mapping.clone(),
        };
        let release = call.under_tariff(&source, args.at, duration)?;
        return call.into_bill(release).write(args.json, out);
    }
    let mut objects = store::objects(args.file.as_deref())?;
    let Some(first) = objects.peek() else {
        return Err(Failure::refused(
            "the input is empty; allowed: a call's events or call records, as JSON Lines",
        ));
    };
    if first.as_ref().is_ok_and(Object::is_record) {
        return replay::run(args, objects, out);
    }
    let on_refusal = match args.skip_refused {
        true => OnRefusal::Skip,
        false => OnRefusal::Stop("; --skip-refused rates the call without it"),
    };
    let release = call.through_events(objects, &args.mapping.options()?, on_refusal)?;
    if args.call.is_some() || args.quiet {
        return Err(Failure::usage(
            "--call and --quiet are for call records, and the input has events",
        ));
    }
    call.into_bill(release).write(args.json, out)
}

/// A time must have its offset: a switch-over is in GMT, so a guess would change the price.
pub(super) fn parse_time(text: &str) -> Result<Timestamp, String> {
    text.trim().parse().map_err(|_| {
        format!(
            "found {:?}; allowed: a date and time with Z or its offset, such as \
             2026-03-02T09:58:30Z or 2026-03-02T10:58:30+01:00",
            text.chars().take(60).collect::<String>()
        )
    })
}

pub(super) fn parse_duration(text: &str) -> Result<SignedDuration, String> {
    let text = text.trim();
    let is_seconds = text.bytes().all(|c| c.is_ascii_digit() || c == b'.');
    let spelled = format!("{text}{}", if is_seconds { "s" } else { "" });
    let duration = spelled.parse::<SignedDuration>().ok();
    duration
        .filter(|duration| !duration.is_negative())
        .ok_or_else(|| "allowed: a length of time such as 3m20s, 1h, 60.5s or 00:03:20".to_owned())
}
