//! `tariffgate check`.

use std::io::Write;

pub use super::run::Args;
use crate::daemon::{self, admin::token::Token};
use crate::failure::Failure;

pub fn run(args: Args) -> Result<(), Failure> {
    let config = daemon::read_config(&args.config, None)?;
    let settings = &config.settings;
    Token::of(&settings.admin)?;
    if let Some(warning) = config.warning() {
        writeln!(std::io::stderr(), "warning: {warning}").map_err(Failure::output)?;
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
    writeln!(
        std::io::stdout(),
        "{} is valid: {}",
        args.config.display(),
        counts.join(", ")
    )
    .map_err(Failure::output)
}
