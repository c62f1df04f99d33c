//! `tariffgate ctl capture`. The daemon only sends the stream: it opens no file on a client's word.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::client::{self, Answer};
use super::target::Target;
use crate::commands::{runtime, signals::Stop};
use crate::console::{note, print};
use crate::daemon::admin::{DROPPED_TRAILER, MAX_CAPTURE, Order};
use crate::failure::Failure;

const FILE_HEADER: usize = 24;
const FRAME_HEADER: usize = 16;
/// Where a frame's header has the length of what follows it.
const FRAME_LENGTH: Range<usize> = 8..12;

#[derive(clap::Args)]
pub struct Args {
    /// The file, which must not exist yet, or `-` for standard output
    file: PathBuf,
    /// For how long, such as 30s or 5m; at most 1h. Ctrl-C ends it sooner
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = parse_duration)]
    duration: Duration,
    /// Stop before the file grows beyond this many mebibytes
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..))]
    megabytes: u32,
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    (crate::commands::rate::parse_duration(text).ok())
        .and_then(|duration| Duration::try_from(duration).ok())
        .filter(|duration| (Duration::from_millis(1)..=MAX_CAPTURE).contains(duration))
        .ok_or("allowed: a length of time such as 30s or 5m, up to 1h")
}

pub fn run(args: &Args, target: Target, json: bool) -> Result<(), Failure> {
    let is_file = args.file != Path::new("-");
    if !is_file && (json || io::stdout().is_terminal()) {
        return Err(Failure::usage(
            "a capture on standard output needs a pipe, and does not go with --json",
        ));
    }
    let mut output: Box<dyn Write> = match is_file {
        true => Box::new(create(&args.file)?),
        false => Box::new(io::stdout()),
    };
    let duration_ms = args.duration.as_millis() as u64;
    let begun = client::post(&target, &Order::Capture { duration_ms }, args.duration);
    if begun.is_err() && is_file {
        // It is ours, and empty.
        let _ = fs::remove_file(&args.file);
    }
    let mut answer = begun?;
    end_on_signal(target)?;
    note(format_args!("capturing for {:?}", args.duration));

    let octets = copy(&mut answer, &mut output, args.megabytes)?;
    let dropped: u64 = (answer.trailers.get(DROPPED_TRAILER))
        .and_then(|it| it.to_str().ok()?.parse().ok())
        .ok_or_else(|| Failure::refused("the gateway did not say whether the capture is whole"))?;
    let file = args.file.display().to_string();
    match (is_file, json) {
        (false, _) => {}
        (true, false) => print(format!("{file}: {octets} octets, {dropped} dropped\n"))?,
        (true, true) => {
            let summary = serde_json::json!({"file": file, "octets": octets, "dropped": dropped});
            print(format!("{summary}\n"))?;
        }
    }
    match dropped {
        0 => Ok(()),
        _ => Err(Failure::refused(format!(
            "the capture lacks {dropped} messages, which came faster than they were read"
        ))),
    }
}

/// A capture holds callers' numbers, so it is for its owner alone.
fn create(file: &Path) -> Result<File, Failure> {
    let mut options = OpenOptions::new();
    let created = options.write(true).create_new(true).mode(0o600).open(file);
    created.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            Failure::usage(format!("{} exists; give a new name", file.display()))
        }
        _ => Failure::usage(format!("cannot create {}: {error}", file.display())),
    })
}

/// Writes only whole frames, so the output can be read wherever this stops.
fn copy(answer: &mut Answer, output: &mut dyn Write, megabytes: u32) -> Result<u64, Failure> {
    let (mut octets, mut unwritten) = (0, Vec::new());
    while let Some(piece) = answer.piece()? {
        let is_first = octets == unwritten.len() as u64;
        octets += piece.len() as u64;
        if octets > u64::from(megabytes) << 20 {
            return Err(Failure::refused(format!(
                "the capture has stopped early, at its limit of {megabytes} MiB (--megabytes)"
            )));
        }
        unwritten.extend_from_slice(&piece);
        let whole = whole_frames(&unwritten, if is_first { FILE_HEADER } else { 0 });
        let written = output.write_all(&unwritten[..whole]);
        (written.and_then(|()| output.flush())).map_err(Failure::output)?;
        unwritten.drain(..whole);
    }
    Ok(octets)
}

/// Where the last whole frame ends, in a little-endian pcap stream whose next frame is at `next`.
fn whole_frames(octets: &[u8], mut next: usize) -> usize {
    let mut whole = 0;
    while let Some(rest) = octets.get(next..) {
        whole = next;
        let Some(&[a, b, c, d]) = rest.get(FRAME_LENGTH) else {
            break;
        };
        next = (next + FRAME_HEADER).saturating_add(u32::from_le_bytes([a, b, c, d]) as usize);
    }
    whole
}

/// The first Ctrl-C or SIGTERM asks the daemon for the rest and its count; the second exits.
fn end_on_signal(target: Target) -> Result<(), Failure> {
    let runtime = runtime()?;
    let mut stop = runtime.block_on(async { Stop::listen() })?;
    let watch = move || {
        runtime.block_on(stop.recv());
        runtime.spawn_blocking(move || client::ask(&target, &Order::EndCapture));
        runtime.block_on(stop.recv());
        std::process::exit(1)
    };
    let watching = std::thread::Builder::new().spawn::<_, ()>(watch);
    watching.map(drop).map_err(Failure::refused)
}
