//! The gateway's tests. They are one program, as each program has to link the whole gateway.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod cai;
mod convert;
mod daemon;
mod exchange;
mod flows;
mod media;
mod peer;
mod rate;
mod records;
mod released;
mod sip;
mod trace;
mod transports;

use std::io::Write;
use std::process::{Command, Output, Stdio};

use flows::lab;

/// The built binary.
fn tariffgate() -> Command {
    Command::new(env!("CARGO_BIN_EXE_tariffgate"))
}

/// Runs a command to its end, with `input` on its standard input.
fn run_with_input(command: &mut Command, input: impl AsRef<[u8]>) -> Output {
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
    std::thread::scope(|scope| {
        // A command that refuses its arguments ends without reading.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().unwrap()
    })
}
