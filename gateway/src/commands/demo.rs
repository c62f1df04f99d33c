//! `tariffgate demo`.

mod peer;
mod report;
mod scenes;
mod scratch;
mod stage;

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use super::signals::Stop;
use super::{runtime, unwritable};
use crate::console::print;
use crate::failure::Failure;

#[derive(clap::Args)]
pub struct Args {
    /// Write the signalling to a capture, for Wireshark or `tariffgate trace`
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Also show each call's messages as a ladder, with the fields of its tariffs
    #[arg(long)]
    ladders: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let pcap = args.pcap.as_deref();
    let create = |path| File::create(path).map_err(|error| Failure::usage(unwritable(path, error)));
    let file = pcap.map(create).transpose()?;
    let folder = scratch::Folder::create().map_err(Failure::refused)?;
    let scenes = scenes::all(jiff::Timestamp::now());

    // With one thread, the capture is between two frames whenever the demo looks at it.
    let played = runtime()?.block_on(async {
        let mut stop = Stop::listen()?;
        let stage = stage::Stage::set(&scenes, folder.path()).await?;
        print(stage.introduction())?;
        tokio::select! {
            played = stage.play() => played,
            () = stop.recv() => Err(Failure::refused("the demo was stopped")),
        }
    })?;

    if let Some((mut file, path)) = file.zip(pcap) {
        let written = file.write_all(&played.clean_capture);
        written.map_err(|error| Failure::refused(unwritable(path, error)))?;
    }
    let report = report::Report::new(&scenes, &played).map_err(Failure::refused)?;
    report
        .write(&mut io::stdout().lock(), args.ladders, pcap)
        .map_err(Failure::output)?;
    match report.faults() {
        faults if faults.is_empty() => Ok(()),
        faults => Err(Failure::refused(faults.join("; "))),
    }
}
