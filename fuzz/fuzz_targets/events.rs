//! The JSON Lines that `rate`, `cai meter` and `cai derive` read, and a journal's entries.
//!
//! The commands read files, so each input is written to a scratch file.
#![no_main]

use clap::Parser;
use tariffgate::commands;
use tariffgate_engine::records::{Durability, Entry, Journal, MemoryJournal};
use tariffgate_fuzz::{START, check_record};

#[derive(Parser)]
enum Command {
    Rate(Box<commands::rate::Args>),
    Cai(commands::cai::Args),
}

const COMMANDS: [&str; 4] = [
    "rate --skip-refused",
    "rate --json --due in-arrears --sequence-end release",
    "cai meter --timeline --acm-max 100 --price-per-unit 0.01 --currency EUR",
    "cai derive --json --price-per-unit 0.01",
];

libfuzzer_sys::fuzz_target!(|lines: &[u8]| {
    let file = std::env::temp_dir().join(format!("tariffgate-fuzz-{}.jsonl", std::process::id()));
    std::fs::write(&file, lines).unwrap();
    let command = COMMANDS[lines.len() % COMMANDS.len()].split(' ');
    let words = ["tariffgate"]
        .into_iter()
        .chain(command)
        .chain(file.to_str());
    // A refusal is a good answer.
    let _ = match Command::try_parse_from(words).unwrap() {
        Command::Rate(args) => commands::rate::run(*args),
        Command::Cai(args) => commands::cai::run(args),
    };
    std::fs::remove_file(file).unwrap();

    let journal = MemoryJournal::default();
    for line in lines.split(|octet| *octet == b'\n') {
        if let Ok(entry) = serde_json::from_slice::<Entry>(line) {
            journal.write(&entry, Durability::Deferred).unwrap();
        }
    }
    journal.interrupt(START);
    journal.records().iter().for_each(check_record);
});
