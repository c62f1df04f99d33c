//! `tariffgate generate`.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Cli;
use crate::console::print;
use crate::failure::Failure;

const CLOSING: &str = r#".SH "EXIT STATUS"
0 when done, 1 for refused input or a finding, 2 for wrong usage or settings.
.SH SIGNALS
SIGHUP makes the daemon reload its settings.
SIGTERM and SIGINT make it release all calls and stop.
.SH FILES
.TP
.I /etc/tariffgate/gateway.toml
The settings of the packaged service.
.TP
.I /usr/share/doc/tariffgate/docs
The manual.
"#;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(clap::Subcommand)]
enum What {
    /// Write the manual page, with every command, in roff
    Man,
    /// Write a shell's completions
    Completions {
        /// The shell
        shell: Shell,
    },
}

pub fn run(args: Args) -> Result<(), Failure> {
    // The generators panic if they cannot write, so they write to memory.
    let mut text = Vec::new();
    match args.what {
        What::Man => manual(&mut text).map_err(Failure::output)?,
        What::Completions { shell } => {
            clap_complete::generate(shell, &mut Cli::command(), "tariffgate", &mut text);
        }
    }
    print(text)
}

fn manual(page: &mut Vec<u8>) -> io::Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let man = Man::new(command.clone());
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_options_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    for command in command.get_subcommands() {
        describe(command, page)?;
    }
    page.write_all(CLOSING.as_bytes())
}

/// What would be a command's own page, as a subsection.
fn describe(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let name = command.get_bin_name().unwrap_or(command.get_name());
    writeln!(page, ".SS \"{name}\"")?;
    // An option that holds for all of a command's subcommands is described once, above them.
    let is_repeated = |option: &clap::Arg| {
        option.get_id() == "help" || (option.is_global_set() && !command.has_subcommands())
    };
    let hide_repeated = |option| match is_repeated(&option) {
        true => option.hide(true),
        false => option,
    };
    let man = Man::new(command.clone().mut_args(hide_repeated));
    let mut sections = Vec::new();
    man.render_synopsis_section(&mut sections)?;
    man.render_description_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    let sections = String::from_utf8_lossy(&sections);
    let is_preamble = |line: &&str| line.starts_with(".ie ") || line.starts_with(".el ");
    for line in sections.lines().filter(|line| !is_preamble(line)) {
        let line = if line.starts_with(".SH") { ".PP" } else { line };
        writeln!(page, "{line}")?;
    }
    (command.get_subcommands()).try_for_each(|command| describe(command, page))
}
