//! `tariffgate explain`.

use tariffgate_charging::TimeUnit;
use tariffgate_words::Wording;

use crate::console::print;
use crate::failure::Failure;
use crate::input::MessageArgs;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  echo A11880020500A103810110A30A80050282060107810101850100 | tariffgate explain
  tariffgate explain --brief tariff.xml")]
pub struct Args {
    /// Print one line, with only what bears on the price
    #[arg(long)]
    brief: bool,
    /// The time that a currency amount pays for, as the networks have agreed it
    #[arg(long, value_name = "LENGTH", default_value_t)]
    time_unit: TimeUnit,
    #[command(flatten)]
    input: MessageArgs,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let input = args.input.read()?;
    let wording = Wording {
        time_unit: args.time_unit.get(),
    };
    let text = match args.brief {
        true => wording.line(&input.message) + "\n",
        false => wording.explain(&input.message),
    };
    input.print_notes();
    print(text)
}
