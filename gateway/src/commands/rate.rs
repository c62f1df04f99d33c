//! `tariffgate rate`.

mod bill;
mod events;
mod replay;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bill::Bill;
use jiff::{SignedDuration, Timestamp};
use tariffgate_charging::{Due, Meter, MeterOptions, SequenceEnd, TimeUnit};
use tariffgate_codec_asn1::{Message, Start};

use crate::failure::Failure;
use crate::input::{MappingArgs, MessageArgs};
use crate::records::{Objects, RecordId};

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

    /// When a unit of time is charged [default: in-advance]
    #[arg(long, value_name = "WHEN", help_heading = "Meter")]
    due: Option<DueName>,
    /// The time that a periodic currency charge pays for [default: 1s]
    #[arg(long, value_name = "LENGTH", help_heading = "Meter")]
    time_unit: Option<TimeUnit>,
    /// What follows when a non-cyclic sequence runs out [default: free]
    #[arg(long, value_name = "ACTION", help_heading = "Meter")]
    sequence_end: Option<SequenceEndName>,

    #[command(flatten)]
    mapping: MappingArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DueName {
    /// At its start
    #[value(alias = "in_advance")]
    InAdvance,
    /// At its end
    #[value(alias = "in_arrears")]
    InArrears,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SequenceEndName {
    /// The call goes on free of charge
    Free,
    /// The call is released
    Release,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let outcome = rate(&args, &mut out);
    let flushed = out.flush().map_err(Failure::output);
    outcome.and(flushed)
}

fn rate(args: &Args, out: &mut impl Write) -> Result<(), Failure> {
    if let (Some(tariff), Some(duration)) = (&args.tariff, args.duration) {
        return quick(args, tariff, duration)?.write(args.json, out);
    }
    let mut objects = Objects::open(args.file.as_deref())?;
    let first = objects.next_object()?.ok_or_else(|| {
        Failure::refused(
            "the input is empty; allowed: a call's events or call records, as JSON Lines",
        )
    })?;
    if first.is_record() {
        return replay::run(args, first, objects, out);
    }
    let bill = events::rate(args, first, objects)?;
    if args.call.is_some() || args.quiet {
        return Err(Failure::usage(
            "--call and --quiet are for call records, and the input has events",
        ));
    }
    bill.write(args.json, out)
}

impl Args {
    /// `options`, changed by the flags that were given.
    fn meter(&self, mut options: MeterOptions) -> MeterOptions {
        options.due = self.due.map_or(options.due, |due| match due {
            DueName::InAdvance => Due::InAdvance,
            DueName::InArrears => Due::InArrears,
        });
        options.time_unit = self.time_unit.unwrap_or(options.time_unit);
        options.sequence_end = self
            .sequence_end
            .map_or(options.sequence_end, |end| match end {
                SequenceEndName::Free => SequenceEnd::Free,
                SequenceEndName::Release => SequenceEnd::Release,
            });
        options
    }
}

fn quick(args: &Args, file: &Path, duration: SignedDuration) -> Result<Bill, Failure> {
    let source = MessageArgs {
        file: Some(file.to_owned()),
        from: None,
        mapping: args.mapping.clone(),
    };
    let input = source.read()?;
    input.print_notes();
    let Message::Tariff(tariff) = &input.message else {
        let kind = input.message.kind();
        return Err(Failure::refused(format_args!(
            "--tariff: found {kind}; allowed: a tariff (crgt)"
        )));
    };
    let now = || Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default();
    let answer = args.at.unwrap_or_else(now);
    let release = answer
        .checked_add(duration)
        .map_err(|_| Failure::usage("--duration: the call would end after the year 9999"))?;

    let mut meter = Meter::new(args.meter(MeterOptions::default()));
    meter
        .apply(&input.message, answer)
        .map_err(Failure::refused)?;
    meter.answer(answer);
    if tariff.control.delay_until_start {
        say("note: the tariff waits for START, which is taken to come with the answer");
        let start = Message::Start(Start::new(tariff.origination.clone()));
        meter.apply(&start, answer).map_err(Failure::refused)?;
    }
    let release = released_early(&meter, release).unwrap_or(release);
    meter.release(release);
    Ok(Bill::new(&meter, Some(answer), release))
}

/// The instant before `next` at which the options release the call, if they do.
fn released_early(meter: &Meter, next: Timestamp) -> Option<Timestamp> {
    let end = meter.release_due_at().filter(|end| *end < next)?;
    say(format_args!(
        "note: the tariff runs out at {end}: the call is released, and nothing later is rated"
    ));
    Some(end)
}

/// Writes a line to standard error. If that is closed, the status is left to say it.
pub(super) fn say(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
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

fn parse_duration(text: &str) -> Result<SignedDuration, String> {
    let text = text.trim();
    let is_seconds = text.bytes().all(|c| c.is_ascii_digit() || c == b'.');
    let spelled = format!("{text}{}", if is_seconds { "s" } else { "" });
    let duration = spelled.parse::<SignedDuration>().ok();
    duration
        .filter(|duration| !duration.is_negative())
        .ok_or_else(|| "allowed: a length of time such as 3m20s, 1h, 60.5s or 00:03:20".to_owned())
}
