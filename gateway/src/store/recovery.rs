//! Closing the calls that the last run left open.
//!
//! A call is open if the journal has no mark that closes it, and no record file with an open name
//! has its record. Recovery writes its own records to such a file, and gives the files their final
//! names last. So it can be cut short anywhere and run again.

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io;
use std::path::Path;

use jiff::Timestamp;
use serde::Deserialize;
use tariffgate_engine::records::{OpenCall, RecordId, VERSION};

use super::StoreError;
use super::directory::{self, Directory, JOURNAL_ENDING, OPEN_ENDING};
use super::lines::{self, Line};

type OpenCalls = BTreeMap<RecordId, OpenCall>;

/// What was found at start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Recovery {
    /// The calls that were closed as interrupted.
    pub interrupted: usize,
    /// The journal lines that could not be read, a torn last one aside.
    pub damaged_lines: usize,
}

pub fn recover(directory: &Directory, now: Timestamp) -> Result<Recovery, StoreError> {
    let list = |folder, ending| directory::list(folder, ending).map_err(StoreError::at(folder));
    let mut recovery = Recovery::default();
    let mut calls = OpenCalls::new();
    let mut journals = Vec::new();
    for path in list(&directory.journal, JOURNAL_ENDING)? {
        let damaged = read_journal(&path, &mut calls).map_err(StoreError::at(&path))?;
        recovery.damaged_lines += damaged;
        journals.push((path, damaged));
    }
    for path in list(&directory.records, OPEN_ENDING)? {
        read_records(directory, &path, &mut calls).map_err(StoreError::at(&path))?;
    }
    recovery.interrupted =
        write_interrupted(directory, calls, now).map_err(StoreError::at(&directory.records))?;

    // Oldest first, so that no entry outlives the mark that closes its call.
    for (path, damaged) in journals {
        let outcome = if damaged == 0 {
            fs::remove_file(&path)
        } else {
            let kept = path.with_extension(format!("{}.damaged", now.as_second()));
            tracing::error!(file = %kept.display(), lines = damaged, "damaged journal kept");
            fs::rename(&path, kept)
        };
        outcome
            .and_then(|()| directory::sync_names(&directory.journal))
            .map_err(StoreError::at(&path))?;
    }
    for path in list(&directory.journal, ".draft")? {
        fs::remove_file(&path).map_err(StoreError::at(&path))?;
    }
    for path in list(&directory.records, OPEN_ENDING)? {
        directory::complete(&path).map_err(StoreError::at(&path))?;
    }
    Ok(recovery)
}

/// Gives the number of damaged lines.
fn read_journal(path: &Path, calls: &mut OpenCalls) -> io::Result<usize> {
    let mut damaged = 0;
    lines::read(path, |line| {
        match Line::parse(line) {
            Ok(Line::Version(VERSION)) => {}
            Ok(Line::Version(version)) => {
                return Err(io::Error::other(format!(
                    "this journal has format version {version}, and this release reads {VERSION}: \
                     start the release that wrote it once"
                )));
            }
            Ok(Line::Entry(entry)) => calls.entry(entry.call).or_default().take(*entry),
            Ok(Line::Closed(closed)) => closed.iter().for_each(|call| drop(calls.remove(call))),
            Err(_) => damaged += 1,
        }
        Ok(())
    })?;
    Ok(damaged)
}

/// Takes out the calls that have a record in this file, and cuts off a torn last line.
fn read_records(directory: &Directory, path: &Path, calls: &mut OpenCalls) -> io::Result<()> {
    #[derive(Deserialize)]
    struct Identified {
        id: RecordId,
    }
    let length = lines::read(path, |line| {
        if !calls.is_empty()
            && let Ok(Identified { id }) = serde_json::from_slice(line)
        {
            calls.remove(&id);
        }
        Ok(())
    })?;
    let file = OpenOptions::new().write(true).open(path)?;
    file.set_len(length)?;
    directory.disk.sync(&file)
}

fn write_interrupted(directory: &Directory, calls: OpenCalls, now: Timestamp) -> io::Result<usize> {
    let mut count = 0;
    if !calls.is_empty() {
        let heartbeat = directory.last_heartbeat();
        let mut file = directory.create_records(now)?;
        for (id, call) in calls {
            let Some(record) = call.interrupt(heartbeat) else {
                tracing::error!(%id, "the journal has lost the start of this call");
                continue;
            };
            let mut line = serde_json::to_vec(&record)?;
            line.push(b'\n');
            file.append(&line)?;
            count += 1;
        }
        file.sync()?;
    }
    directory::sync_names(&directory.records)?;
    Ok(count)
}
