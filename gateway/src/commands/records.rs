//! `tariffgate records`.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use tariffgate_engine::records::Record;

use super::name_of;
use super::rate::parse_time;
use crate::console::{note, say};
use crate::failure::Failure;
use crate::store::{self, OPEN_ENDING};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write call records as CSV, one call a row
    Export(Export),
}

#[derive(clap::Args)]
struct Export {
    /// Record files or records directories; standard input if `-` or left out
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Only calls released at or after this time, such as 2026-03-01T00:00Z
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Only calls released before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// For a database: put no apostrophe before text that a spreadsheet would misread
    #[arg(long)]
    plain: bool,
    /// For spreadsheets with a decimal comma: write 0,25 and separate with semicolons
    #[arg(long)]
    decimal_comma: bool,
}

const COLUMNS: [&str; 19] = [
    "id",
    "direction",
    "start",
    "answer",
    "release",
    "duration_ms",
    "called",
    "calling",
    "calling_withheld",
    "total",
    "unit",
    "cause",
    "released_by",
    "interrupted",
    "peer",
    "trunk",
    "circuit",
    "sip_call_id",
    "charging_vector",
];

pub fn run(args: Args) -> Result<(), Failure> {
    let Command::Export(export) = args.command;
    if let (Some(since), Some(until)) = (export.since, export.until)
        && since >= until
    {
        return Err(Failure::usage("--since must be before --until"));
    }
    let files = files(&export.paths)?;
    let mut csv = csv::WriterBuilder::new()
        .delimiter(if export.decimal_comma { b';' } else { b',' })
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(io::stdout().lock());
    csv.write_record(COLUMNS).map_err(unwritable)?;
    let mut complete = true;
    for path in &files {
        complete &= export.file(path, &mut csv)?;
    }
    csv.flush().map_err(Failure::output)?;
    complete.then_some(()).ok_or(Failure::Reported)
}

fn unwritable(error: csv::Error) -> Failure {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => Failure::output(error),
        other => Failure::refused(format_args!("cannot write the result: {other:?}")),
    }
}

/// The files that `paths` name, each once, so that no call is exported twice.
fn files(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Failure> {
    let (mut files, mut seen) = (Vec::new(), HashSet::new());
    for path in paths {
        let unreadable = |error| Failure::unreadable(path.display(), error);
        if path != Path::new("-") && path.metadata().map_err(unreadable)?.is_dir() {
            files.extend(store::list(path, ".jsonl").map_err(unreadable)?);
        } else {
            files.push(path.clone());
        }
    }
    files.retain(|path| {
        let path = path.canonicalize().unwrap_or_else(|_| path.clone());
        seen.insert(if is_open(&path) {
            store::completed_name(&path)
        } else {
            path
        })
    });
    if paths.is_empty() {
        files.push("-".into());
    }
    Ok(files)
}

fn is_open(path: &Path) -> bool {
    path.to_string_lossy().ends_with(OPEN_ENDING)
}

impl Export {
    /// Says whether every line was a record.
    fn file(&self, path: &Path, csv: &mut csv::Writer<impl Write>) -> Result<bool, Failure> {
        let mut objects = match store::objects(Some(path)) {
            // The daemon has completed it since it was listed.
            Err(_) if is_open(path) && !path.exists() => {
                store::objects(Some(&store::completed_name(path)))?
            }
            objects => objects?,
        };
        let name = path.display();
        let mut complete = true;
        while let Some(object) = objects.next().transpose()? {
            match object.record() {
                Ok(record) if self.selects(&record) => {
                    csv.write_record(self.row(&record)).map_err(unwritable)?;
                }
                Ok(_) => {}
                Err(_) if is_open(path) && object.is_cut_short() && objects.peek().is_none() => {
                    let remark = object.error("an unfinished last line is left out");
                    note(format_args!("{name}: {remark}"));
                }
                Err(error) => {
                    say(format_args!("error: {name}: {error}"));
                    complete = false;
                }
            }
        }
        Ok(complete)
    }

    fn selects(&self, record: &Record) -> bool {
        self.since.is_none_or(|since| record.release >= since)
            && self.until.is_none_or(|until| record.release < until)
    }

    fn row(&self, record: &Record) -> [String; COLUMNS.len()] {
        fn shown(value: Option<impl ToString>) -> String {
            value.map(|value| value.to_string()).unwrap_or_default()
        }
        let time = |time: Timestamp| format!("{time:.3}");
        let text = |text: Option<&str>| match self.plain {
            true => shown(text),
            false => shown(text.map(as_text)),
        };
        let details = &record.details;
        let point = if self.decimal_comma { "," } else { "." };
        [
            details.id.to_string(),
            name_of(details.direction),
            time(details.start),
            shown(record.answer.map(time)),
            time(record.release),
            record.duration_ms.to_string(),
            text(Some(&details.called)),
            text(details.calling.as_deref()),
            details.calling_withheld.to_string(),
            record.total.to_string().replace('.', point),
            shown(record.unit_name.as_deref()),
            shown(record.cause),
            shown(record.released_by.map(name_of)),
            record.interrupted.to_string(),
            text(details.peer.as_deref()),
            text(details.trunk.as_deref()),
            shown(details.circuit),
            text(details.sip_call_id.as_deref()),
            text(details.charging_vector.as_deref()),
        ]
    }
}

/// A spreadsheet runs a cell as a formula, or turns it into a number, a date or a truth value, even
/// in quotes. So all but a plain word gets an apostrophe in front.
fn as_text(text: &str) -> Cow<'_, str> {
    let is = |word| text.trim().eq_ignore_ascii_case(word);
    let is_word = text.starts_with(char::is_alphabetic) && !text.contains(char::is_numeric);
    match is_word && !is("true") && !is("false") || text.is_empty() {
        true => Cow::Borrowed(text),
        false => Cow::Owned(format!("'{text}")),
    }
}
