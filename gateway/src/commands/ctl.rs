//! `tariffgate ctl`.

mod capture;
mod client;
mod tables;
mod target;

use std::time::Duration;

use serde::de::DeserializeOwned;
use tariffgate_trace::plain;

use crate::console::print;
use crate::daemon::Status;
use crate::daemon::admin::{Done, Order};
use crate::failure::Failure;
use target::Target;

const DRAIN_INTERVAL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// Print JSON: one object, or one a line for calls and circuits
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    target: target::Args,
}

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Order(Order),
    /// Write all signalling to a pcap file, for a while
    Capture(capture::Args),
}

pub fn run(args: Args) -> Result<(), Failure> {
    let target = Target::find(&args.target)?;
    let order = match args.command {
        Command::Order(order) => order,
        Command::Capture(capture) => return capture::run(&capture, target, args.json),
    };
    // All is read before any is printed, so that a pager does not hold up the daemon.
    let answer = client::ask(&target, &order)?;
    let text = match &order {
        _ if args.json => String::from_utf8_lossy(&answer).trim_end().to_owned(),
        Order::Status => tables::status(&one(&answer)?),
        Order::Circuits { .. } => tables::circuits(&all(&answer)?),
        Order::Calls(_) => tables::calls(all(&answer)?),
        _ => plain(&one::<Done>(&answer)?.done).into_owned(),
    };
    if !text.is_empty() {
        print(format!("{}\n", text.trim_end()))?;
    }
    match order {
        Order::Drain { wait: true } => wait_until_drained(&target),
        _ => Ok(()),
    }
}

fn wait_until_drained(target: &Target) -> Result<(), Failure> {
    loop {
        let status: Status = one(&client::ask(target, &Order::Status)?)?;
        match (status.draining, status.calls) {
            (false, _) => return Err(Failure::refused("the gateway takes new calls again")),
            (true, 0) => return Ok(()),
            (true, _) => std::thread::sleep(DRAIN_INTERVAL),
        }
    }
}

fn one<T: DeserializeOwned>(answer: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(answer).map_err(|error| {
        Failure::refused(format!(
            "the gateway's answer is not understood ({}); is it of another version?",
            plain(&error.to_string())
        ))
    })
}

fn all<T: DeserializeOwned>(answer: &[u8]) -> Result<Vec<T>, Failure> {
    let lines = answer.split_inclusive(|octet| *octet == b'\n');
    lines.map(one).collect()
}
