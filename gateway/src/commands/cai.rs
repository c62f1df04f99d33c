//! `tariffgate cai`.

mod derive;
mod event;
mod json;
mod meter;
mod wire;

use rust_decimal::Decimal;
use tariffgate_charging::cai::Scaling;

use crate::console::{note, print};
use crate::failure::Failure;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Run a handset's call meters over CAI messages and other events
    Meter(meter::Args),
    /// Find the CAI messages that make a handset follow a tariff
    Derive(Box<derive::Args>),
    /// Write elements as forwardChargeAdvice or as CAMEL's CAI-GSM0224
    Encode(wire::EncodeArgs),
    /// Read forwardChargeAdvice or CAMEL's CAI-GSM0224
    Decode(wire::DecodeArgs),
}

/// Each command gives its whole result, so that a refusal prints no part of one.
pub fn run(args: Args) -> Result<(), Failure> {
    match args.command {
        Command::Meter(args) => print(meter::run(&args)?),
        Command::Derive(args) => print(derive::run(&args)?),
        Command::Encode(args) => print(wire::encode(&args)?),
        Command::Decode(args) => print(wire::decode(&args)?),
    }
}

/// A number with a decimal point, never rounded.
fn number(text: &str) -> Result<Decimal, &'static str> {
    let text = text.trim();
    let exact = Decimal::from_str_exact(text).or_else(|_| Decimal::from_scientific(text));
    (exact.ok().filter(|_| !text.contains('_'))).ok_or("write a number such as 12 or 0.5")
}

fn price(text: &str) -> Result<Decimal, &'static str> {
    let price = number(text)?;
    (price > Decimal::ZERO)
        .then_some(price)
        .ok_or("a price is above 0")
}

fn scaling(text: &str) -> Result<Scaling, String> {
    Scaling::roaming(number(text)?).map_err(|error| error.to_string())
}

/// Seconds, without needless decimals.
fn seconds(time: std::time::Duration) -> Decimal {
    (Decimal::from(time.as_secs()) + Decimal::new(time.subsec_nanos().into(), 9)).normalize()
}
