//! `tariffgate convert`.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};

use tariffgate_charging::TimeUnit;
use tariffgate_mapping::{self as mapping, Note, Options};
use tariffgate_ss7::apm::{Context, Data, Instructions, Segment};

use crate::console::print;
use crate::failure::Failure;
use crate::input::{self, Input, Lines, MAX_MESSAGE, MessageArgs};

/// How much output `--lines` gathers before it writes, while input keeps coming.
const BATCH: usize = 60 * 1024;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  echo A11880020500A103810110A30A80050282060107810101850100 | tariffgate convert --to xml
  tariffgate convert --to app tariff.xml
  tariffgate convert --lines --to json messages.hex")]
pub struct Args {
    /// The output's form
    #[arg(long, value_name = "FORM", ignore_case = true)]
    to: Target,
    /// One message a line in, one a line out; a refused line gives an empty line
    #[arg(long)]
    lines: bool,
    /// Write ber or app as raw octets, not as hex
    #[arg(long, conflicts_with = "lines")]
    binary: bool,
    /// Write xml or json on one line
    #[arg(long)]
    compact: bool,
    /// The most octets of BER in one app segment
    #[arg(long, value_name = "OCTETS", default_value_t = 240, value_parser = clap::value_parser!(u8).range(1..=251))]
    segment_size: u8,
    /// The segmentation local reference of app segments
    #[arg(long, value_name = "NUMBER", default_value_t = 1, value_parser = clap::value_parser!(u8).range(0..=127))]
    segment_reference: u8,
    #[command(flatten)]
    input: MessageArgs,
    /// Set subscriberCharge in a message that comes from XML
    #[arg(long, help_heading = "Mapping")]
    subscriber_charge: bool,
    /// Write an add-on as acrg, not aocrg
    #[arg(long, help_heading = "Mapping")]
    acrg: bool,
    /// The time that a periodic amount pays for in BER; in XML it is always 1s
    #[arg(long, value_name = "LENGTH", default_value_t, help_heading = "Mapping")]
    time_unit: TimeUnit,
    /// When both sides charge a unit of time, which matters with --time-unit
    #[arg(long, value_name = "WHEN", default_value = "in-advance", value_parser = ["in-advance", "in-arrears"], help_heading = "Mapping")]
    due: String,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Target {
    /// The body of type application/vnd.etsi.sci+xml
    Xml,
    /// The Charging ASE message
    Ber,
    /// Application Transport parameters, one segment a line
    App,
    /// Every field, for scripts
    Json,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.binary && matches!(args.to, Target::Xml | Target::Json) {
        return Err(Failure::usage("--binary goes with --to ber or --to app"));
    }
    if args.binary && io::stdout().is_terminal() {
        return Err(Failure::usage(
            "--binary would write raw octets to the terminal; send them to a file or a pipe",
        ));
    }
    let mut options = args.input.mapping.options()?;
    options.subscriber_charge = args.subscriber_charge;
    options.acrg = args.acrg;
    let in_arrears = args.due == "in-arrears";
    options.isup_time_unit = Some(mapping::IsupTimeUnit::new(args.time_unit.get(), in_arrears));
    options.compact = args.compact || args.lines;
    let mut conversion = Conversion {
        args: &args,
        options,
        xml: String::new(),
        ber: Vec::new(),
        out: Vec::new(),
    };
    if args.lines {
        conversion.each_line()
    } else {
        conversion.one_message()
    }
}

/// The settings of a run, and the buffers that all its messages share.
struct Conversion<'a> {
    args: &'a Args,
    options: Options,
    xml: String,
    ber: Vec<u8>,
    /// Results that are not yet written.
    out: Vec<u8>,
}

impl Conversion<'_> {
    fn one_message(&mut self) -> Result<(), Failure> {
        let MessageArgs { file, from, .. } = &self.args.input;
        let bytes = input::read(file.as_deref(), MAX_MESSAGE)?;
        let mut input = input::message(&bytes, *from, &self.options)?;
        self.append(&mut input)?;
        if !self.args.binary && !self.out.ends_with(b"\n") {
            self.out.push(b'\n');
        }
        input.print_notes();
        self.flush()
    }

    fn each_line(&mut self) -> Result<(), Failure> {
        let MessageArgs { file, from, .. } = &self.args.input;
        let mut lines = Lines::open(file.as_deref(), MAX_MESSAGE)?;
        // With standard error closed, the empty line and the status still tell of a refusal.
        let mut log = BufWriter::new(io::stderr().lock());
        let mut refused = false;
        loop {
            if self.out.len() >= BATCH || lines.may_wait() {
                let _ = log.flush();
                self.flush()?;
            }
            let Some(line) = lines.next_line()? else {
                break;
            };
            let mut report = |level, what: &dyn Display| {
                drop(writeln!(log, "{level}: line {}: {what}", line.number))
            };
            let outcome = match &line.text {
                Ok(text) if input::is_comment(text) => Ok(Vec::new()),
                Ok(text) => self.append_line(text, *from),
                Err(too_long) => Err(Failure::refused(too_long)),
            };
            match outcome {
                Ok(notes) => notes.iter().for_each(|note| report("note", note)),
                Err(failure) => {
                    refused = true;
                    report("error", &failure);
                }
            }
            self.out.push(b'\n');
        }
        self.flush()?;
        (!refused).then_some(()).ok_or(Failure::Reported)
    }

    fn append_line(&mut self, text: &str, from: Option<input::Form>) -> Result<Vec<Note>, Failure> {
        let mut input = input::message_in_text(text, from, &self.options)?;
        self.append(&mut input)?;
        Ok(input.notes)
    }

    /// Appends the message in the target form, or nothing if it is refused, and adds to its notes.
    fn append(&mut self, input: &mut Input) -> Result<(), Failure> {
        let message = &input.message;
        match self.args.to {
            Target::Xml => {
                self.xml.clear();
                let notes = mapping::to_xml_into(message, &self.options, &mut self.xml)
                    .map_err(|error| Failure::refused(error.located_in(&input.ber)))?;
                for note in notes {
                    if !input.notes.contains(&note) {
                        input.notes.push(note);
                    }
                }
                self.out.extend_from_slice(self.xml.as_bytes());
            }
            Target::Ber => {
                message.encode_into(&mut self.ber);
                append_octets(&mut self.out, &self.ber, self.args.binary);
            }
            Target::App => self.append_segments(message.encode())?,
            Target::Json if self.options.compact => {
                serde_json::to_writer(&mut self.out, message).map_err(Failure::refused)?
            }
            Target::Json => {
                serde_json::to_writer_pretty(&mut self.out, message).map_err(Failure::refused)?
            }
        }
        Ok(())
    }

    fn append_segments(&mut self, ber: Vec<u8>) -> Result<(), Failure> {
        let size = usize::from(self.args.segment_size);
        let data = Data::new(Context::CHARGING, Instructions::default(), ber);
        let segments = data.segments(self.args.segment_reference, size, size);
        let segments = segments.map_err(Failure::refused)?;
        let parameters: Result<Vec<_>, _> =
            segments.iter().map(Segment::encode_parameter).collect();
        for (index, parameter) in parameters.map_err(Failure::refused)?.iter().enumerate() {
            if index > 0 && !self.args.binary {
                self.out.push(if self.args.lines { b' ' } else { b'\n' });
            }
            append_octets(&mut self.out, parameter, self.args.binary);
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Failure> {
        print(&self.out)?;
        self.out.clear();
        Ok(())
    }
}

fn append_octets(out: &mut Vec<u8>, octets: &[u8], binary: bool) {
    if binary {
        out.extend_from_slice(octets);
    } else {
        let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble & 0xF)];
        for octet in octets {
            out.extend([digit(octet >> 4), digit(*octet)]);
        }
    }
}
