//! `tariffgate trace`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressStyle};
use tariffgate_charging::{Due, TimeUnit};
use tariffgate_trace::{Call, Kind, Options, Page, Summary, Tally, Trace, capture};

use super::unwritable;
use crate::console::note;
use crate::failure::Failure;
use crate::input::MappingArgs;

/// How much output is gathered before it is written.
const BATCH: usize = 64 * 1024;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  tariffgate trace calls.pcap
  tariffgate trace --findings --html faults.html calls.pcapng.gz
  tariffgate trace --json --number 09005550123 calls.pcap

The status is 1 if a call that is shown has a finding, or if the capture is damaged.")]
pub struct Args {
    /// A pcap or pcapng file, which may be gzipped; standard input if it is `-` or left out
    capture: Option<PathBuf>,
    /// Print one JSON object a call
    #[arg(long)]
    json: bool,
    /// Also write the calls to this file as a web page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print only the summary line
    #[arg(long, conflicts_with = "json")]
    summary: bool,
    /// Only calls whose calling or called number holds these digits
    #[arg(long, value_name = "DIGITS", value_parser = number, help_heading = "Filters")]
    number: Vec<String>,
    /// Only calls on this circuit
    #[arg(long, visible_alias = "cic", value_name = "CIC", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(0..=4095), help_heading = "Filters")]
    circuit: Vec<u16>,
    /// Only calls with a finding
    #[arg(long, help_heading = "Filters")]
    findings: bool,
    /// Only calls with a finding of this kind
    #[arg(long, value_delimiter = ',', value_parser = kinds(), help_heading = "Filters")]
    kind: Vec<Kind>,
    /// The time that a currency amount pays for in ISUP; in SIP it is always 1s
    #[arg(long, value_name = "LENGTH", default_value_t, help_heading = "Meter")]
    time_unit: TimeUnit,
    /// When a unit of time is charged
    #[arg(long, value_name = "WHEN", default_value = "in-advance", value_parser = ["in-advance", "in-arrears"], help_heading = "Meter")]
    due: String,
    #[command(flatten)]
    mapping: MappingArgs,
}

/// A number as people write it, without its separators; or a user name as it is.
fn number(text: &str) -> Result<String, String> {
    let is_number = !text.contains(char::is_alphabetic);
    let is_separator = |c: char| is_number && (c.is_whitespace() || "-./()".contains(c));
    let wanted = text.replace("(0)", "").replace(is_separator, "");
    (!wanted.is_empty())
        .then_some(wanted)
        .ok_or_else(|| "it has no digits".to_owned())
}

impl Args {
    fn wants(&self, call: &Call) -> bool {
        let kinds = || call.findings.iter().map(|finding| finding.kind);
        (self.number.is_empty() || self.number.iter().any(|it| call.has_number(it)))
            && (self.circuit.is_empty() || self.circuit.iter().any(|it| call.has_circuit(*it)))
            && (self.kind.is_empty() || kinds().any(|kind| self.kind.contains(&kind)))
            && (!self.findings || !call.findings.is_empty())
    }

    fn options(&self) -> Result<Options, Failure> {
        let mut options = Options {
            mapping: self.mapping.options()?,
            ..Options::default()
        };
        options.meter.time_unit = self.time_unit;
        options.meter.due = match &*self.due {
            "in-arrears" => Due::InArrears,
            _ => Due::InAdvance,
        };
        Ok(options)
    }
}

fn kinds() -> impl TypedValueParser<Value = Kind> {
    let values = Kind::ALL.map(|(_, name, meaning)| PossibleValue::new(name).help(meaning));
    PossibleValuesParser::new(values).try_map(|name| name.parse::<Kind>())
}

pub fn run(args: Args) -> Result<(), Failure> {
    let options = args.options()?;
    let path = args
        .capture
        .as_deref()
        .filter(|path| *path != Path::new("-"));
    let name = path.map_or("standard input".into(), Path::to_string_lossy);
    let (input, size) = open(path)?;
    let progress = progress_bar(size);
    let trace = Trace::new(progress.wrap_read(input), options, Instant::now());
    let mut trace = trace.map_err(|error| Failure::refused(format_args!("{name}: {error}")))?;
    let mut page = match &args.html {
        Some(html) => Some((html, create(html)?, Page::default())),
        None => None,
    };

    let mut output = Output {
        progress: &progress,
        pending: Vec::new(),
        is_live: size.is_none(),
        is_terminal: io::stdout().is_terminal(),
    };
    let mut tally = Tally::default();
    for call in trace.by_ref().filter(|call| args.wants(call)) {
        tally.add(&call);
        page.iter_mut().for_each(|(.., page)| page.add(&call));
        match output.call(&args, &call) {
            // The page is still wanted when the reader of the text has gone.
            Err(Failure::OutputClosed) if page.is_some() => {}
            other => other?,
        }
    }
    progress.finish_and_clear();

    let summary = trace.summary();
    let mut notes = summary.notes();
    if let Some((html, file, page)) = &mut page {
        let title = path
            .and_then(Path::file_name)
            .map_or(name.clone(), |it| it.to_string_lossy());
        let written = page
            .write(file, &title, summary)
            .and_then(|()| file.flush());
        written.map_err(|error| Failure::usage(unwritable(html, error)))?;
        let count = page.left_out();
        notes.extend((count > 0).then(|| format!("the page is full: {count} calls are left out")));
    }
    if tally.calls < summary.calls {
        notes.push(format!(
            "the filters let {} of {} calls through",
            tally.calls, summary.calls
        ));
    }
    if !args.json {
        writeln!(output.pending, "{tally}").map_err(Failure::output)?;
    }
    output.flush()?;
    notes.iter().for_each(note);
    conclude(&name, summary, &tally)
}

fn conclude(name: &str, summary: &Summary, tally: &Tally) -> Result<(), Failure> {
    match &summary.error {
        // A capture that was stopped in mid-write is common, and good as far as it goes.
        Some(error @ capture::Error::CutShort(1..)) => note(error),
        Some(error) => return Err(Failure::refused(format_args!("{name}: {error}"))),
        None => {}
    }
    match tally.faulty > 0 || summary.calls == 0 && summary.has_unreadable() {
        true => Err(Failure::Reported),
        false => Ok(()),
    }
}

/// The capture, and its size if it is a regular file.
fn open(path: Option<&Path>) -> Result<(Box<dyn Read>, Option<u64>), Failure> {
    let Some(path) = path else {
        if io::stdin().is_terminal() {
            return Err(Failure::usage("name a capture file, or pipe one in"));
        }
        return Ok((Box::new(io::stdin()), None));
    };
    let unreadable = |error| Failure::unreadable(path.display(), error);
    let file = File::open(path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(unreadable(io::ErrorKind::IsADirectory.into()));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// The page's file. It shows who called whom, so it is not for everyone to read.
fn create(html: &Path) -> Result<BufWriter<File>, Failure> {
    if html.is_file() && File::open(html).is_ok_and(|file| capture::Reader::new(file).is_ok()) {
        return Err(Failure::usage(format_args!(
            "--html would overwrite the capture {}; give it the name of the page",
            html.display()
        )));
    }
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o640)
        .open(html);
    file.map(BufWriter::new)
        .map_err(|error| Failure::usage(unwritable(html, error)))
}

/// A bar on standard error, which shows only on a terminal.
fn progress_bar(size: Option<u64>) -> ProgressBar {
    let (bar, template) = match size {
        Some(size) => (
            ProgressBar::new(size),
            "{wide_bar} {bytes} of {total_bytes}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {bytes} read"),
    };
    let style = ProgressStyle::with_template(template);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Standard output, kept from running into the progress bar.
struct Output<'a> {
    progress: &'a ProgressBar,
    pending: Vec<u8>,
    /// A capture that is piped in may be live, so each of its calls goes out at once.
    is_live: bool,
    is_terminal: bool,
}

impl Output<'_> {
    fn call(&mut self, args: &Args, call: &Call) -> Result<(), Failure> {
        if args.json {
            serde_json::to_writer(&mut self.pending, call).map_err(Failure::refused)?;
            self.pending.push(b'\n');
        } else if !args.summary {
            writeln!(self.pending, "{call}").map_err(Failure::output)?;
        }
        let is_urgent = self.is_live || self.is_terminal;
        if self.pending.len() >= if is_urgent { 1 } else { BATCH } {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Failure> {
        let write = || io::stdout().write_all(&self.pending);
        let written = if self.is_terminal {
            self.progress.suspend(write)
        } else {
            write()
        };
        self.pending.clear();
        written.map_err(Failure::output)
    }
}
