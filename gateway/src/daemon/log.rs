//! The log, on standard error.
//!
//! A line is only added to a buffer, which a thread of its own writes out. If standard error is
//! slow or closed, lines are dropped and counted, and no call waits.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tariffgate_engine::settings::{LogFormat, LogLevel, LogSettings};
use tariffgate_trace::plain;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

const MAX_WAITING: usize = 4 << 20;
/// The pause after a write, in which lines gather for the next without waking the thread.
const GATHERING: Duration = Duration::from_millis(10);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();
static WAITING: Mutex<Waiting> = Mutex::new(Waiting {
    lines: Vec::new(),
    is_writing: false,
});
static HAS_LINES: Condvar = Condvar::new();
static IS_WRITTEN: Condvar = Condvar::new();
static DROPPED: AtomicU64 = AtomicU64::new(0);

struct Waiting {
    lines: Vec<u8>,
    is_writing: bool,
}

/// Takes one whole line in each write.
struct Line(LogFormat);

/// Starts the log, unless it has been started.
pub fn start(settings: &LogSettings) {
    let (level, handle) = reload::Layer::new(filter(settings.level));
    let format = settings.format;
    let lines = fmt::layer().with_writer(move || Line(format));
    // A log that cannot be written must not be reported to the same place, which would panic.
    let lines = lines.with_target(false).log_internal_errors(false);
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    if tracing::subscriber::set_global_default(Registry::default().with(level).with(lines)).is_ok()
    {
        LEVEL.get_or_init(|| handle);
        // A descriptor of its own, so that a stuck write does not hold the lock on standard error.
        let output = io::stderr().as_fd().try_clone_to_owned().map(File::from);
        let thread = std::thread::Builder::new().name("log".to_owned());
        if let Err(error) = output.and_then(|output| thread.spawn(move || write_out(&output))) {
            let _ = writeln!(io::stderr(), "error: there will be no log: {error}");
        }
    }
}

/// Waits, though not for long, until all lines so far have been written.
pub fn flush() {
    let is_busy = |waiting: &mut Waiting| waiting.is_writing || !waiting.lines.is_empty();
    IS_WRITTEN.wait_while_for(&mut WAITING.lock(), is_busy, FLUSH_TIMEOUT);
}

/// The lines that have been lost since the start.
pub(super) fn dropped() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

pub(super) fn set_level(level: LogLevel) {
    if let Some(handle) = LEVEL.get() {
        // It fails only if the subscriber is gone, and that is global.
        let _ = handle.reload(filter(level));
    }
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    }
}

impl Write for Line {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let text = line.strip_suffix(b"\n").unwrap_or(line);
        // Without an early exit, this loop is vectorised.
        let is_plain = || (text.iter()).fold(true, |is, c| is & (b' '..=b'~').contains(c));
        // A peer's text must not forge a line or steer a terminal. JSON has its own escapes.
        match self.0 == LogFormat::Json || is_plain() {
            true => push(text),
            false => push(plain(&String::from_utf8_lossy(text)).as_bytes()),
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn push(text: &[u8]) {
    let mut waiting = WAITING.lock();
    if waiting.lines.len() + text.len() >= MAX_WAITING {
        DROPPED.fetch_add(1, Ordering::Relaxed);
        return;
    }
    waiting.lines.extend_from_slice(text);
    waiting.lines.push(b'\n');
    HAS_LINES.notify_one();
}

fn write_out(output: &File) {
    let (mut lines, mut reported) = (Vec::new(), 0);
    loop {
        let mut waiting = WAITING.lock();
        HAS_LINES.wait_while(&mut waiting, |waiting| waiting.lines.is_empty());
        std::mem::swap(&mut waiting.lines, &mut lines);
        waiting.is_writing = true;
        drop(waiting);

        let unwritten = write_retrying(output, &lines);
        let lost = memchr::memchr_iter(b'\n', unwritten).count() as u64;
        let dropped = DROPPED.fetch_add(lost, Ordering::Relaxed);
        if lost == 0 && dropped > reported {
            tracing::warn!(lines = dropped - reported, "log lines were dropped");
            reported = dropped;
        }
        lines.clear();
        WAITING.lock().is_writing = false;
        IS_WRITTEN.notify_all();
        std::thread::sleep(GATHERING);
    }
}

/// Gives what could not be written. Our parent may have made the descriptor non-blocking.
fn write_retrying<'a>(mut output: &File, mut rest: &'a [u8]) -> &'a [u8] {
    while !rest.is_empty() {
        match output.write(rest).map_err(|error| error.kind()) {
            Ok(written @ 1..) => rest = rest.get(written..).unwrap_or_default(),
            Err(io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                std::thread::sleep(GATHERING);
            }
            _ => break,
        }
    }
    rest
}
