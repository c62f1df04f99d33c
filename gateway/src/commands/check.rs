//! `tariffgate check`.

pub use super::run::Args;
use crate::console::{print, say};
use crate::daemon::{self, admin::token::Token};
use crate::failure::Failure;

pub fn run(args: Args) -> Result<(), Failure> {
    let config = daemon::read_config(&args.config, None)?;
    let settings = &config.settings;
    Token::of(&settings.admin)?;
    if let Some(warning) = config.warning() {
        say(format_args!("warning: {warning}"));
    }
    let counts = [
        (config.trunks.len(), "trunk"),
        (settings.isup.circuits().count(), "circuit"),
        (settings.m3ua.link.len(), "link"),
        (config.peers.len(), "SIP peer"),
        (settings.route.len(), "route"),
        (settings.charging.operator.len(), "agreement"),
        (settings.charging.tariff.len(), "tariff"),
    ];
    let counts =
        counts.map(|(count, what)| format!("{count} {what}{}", if count == 1 { "" } else { "s" }));
    let file = args.config.display();
    print(format!("{file} is valid: {}\n", counts.join(", ")))
}
