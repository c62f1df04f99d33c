//! The command line.

pub mod cai;
mod check;
mod convert;
mod ctl;
mod demo;
mod explain;
mod generate;
pub mod rate;
mod records;
mod run;
mod signals;
mod simulate;
mod trace;

use std::io;
use std::path::Path;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::console::say;
use crate::failure::Failure;

/// An ISUP-to-SIP gateway that converts, meters and records the price of a call.
#[derive(Parser)]
#[command(name = "tariffgate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the gateway carrying calls and tariffs both ways; needs no settings
    Demo(demo::Args),
    /// Run the gateway
    Run(run::Args),
    /// Check a settings file
    Check(check::Args),
    /// Ask or tell a running gateway
    Ctl(ctl::Args),
    /// Convert a charging message between ISUP's BER and SIP's XML
    Convert(convert::Args),
    /// Say what a charging message means, in plain words
    Explain(explain::Args),
    /// Work out what a call costs, itemised
    Rate(rate::Args),
    /// Work with the daemon's call records
    Records(records::Args),
    /// Charge advice for mobile callers (TS 22.024)
    Cai(cai::Args),
    /// Show the calls, tariffs and faults in a packet capture
    Trace(trace::Args),
    /// Play a network element for labs and load
    Simulate(simulate::Args),
    /// Write the manual page or a shell's completions
    Generate(generate::Args),
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Ctl(args) => ctl::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Rate(args) => rate::run(args),
        Command::Records(args) => records::run(args),
        Command::Cai(args) => cai::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Generate(args) => generate::run(args),
    };
    let Err(failure) = outcome else {
        return ExitCode::SUCCESS;
    };
    if let Failure::Refused(reason) | Failure::Usage(reason) = &failure {
        say(format_args!("error: {reason}"));
    }
    ExitCode::from(failure.status())
}

/// A runtime on this thread alone.
fn runtime() -> Result<tokio::runtime::Runtime, Failure> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all().build().map_err(Failure::refused)
}

fn unwritable(path: &Path, error: io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// What JSON calls a variant without fields, so that tables and JSON cannot disagree.
fn name_of(variant: impl serde::Serialize) -> String {
    let name = serde_json::to_value(variant).unwrap_or_default();
    name.as_str().unwrap_or_default().to_owned()
}
