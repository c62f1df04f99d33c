//! Results on standard output, and remarks on standard error.

use std::fmt::Display;
use std::io::{self, Write};

use crate::failure::Failure;

/// Writes a result to standard output.
pub fn print(result: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    let written = out.write_all(result.as_ref()).and_then(|()| out.flush());
    written.map_err(Failure::output)
}

/// Writes a line to standard error. If that is closed, the status is left to say it.
pub fn say(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn note(text: impl Display) {
    say(format_args!("note: {text}"));
}
