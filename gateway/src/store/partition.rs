//! One partition: a journal and a record file, shared by the calls whose ids hash to it.

use std::io;
use std::mem::take;
use std::path::PathBuf;

use jiff::Timestamp;
use parking_lot::Mutex;
use tariffgate_engine::records::{Durability, RecordId};

use super::directory::{self, Directory, LineFile};
use super::lines;

/// Lines that can wait are written once there are this many octets of them.
const BATCH: usize = 32 * 1024;
/// The room that each journal must have before a full disk counts as usable again.
const HEADROOM: usize = 256 * 1024;

pub struct Partition {
    pub state: Mutex<State>,
}

pub struct State {
    pub journal: LineFile,
    journal_dirty: bool,
    /// Journal lines that could wait, or that met a full disk.
    backlog: Vec<u8>,
    records: Records,
    /// Record files that get their final names once the journal says that their calls are over.
    synced: Vec<PathBuf>,
}

#[derive(Default)]
struct Records {
    /// The record file, and when it was started. It is created for its first record.
    current: Option<(LineFile, Timestamp)>,
    dirty: bool,
    names_dirty: bool,
    /// Records that met a full disk, and those of their calls that are in the journal.
    waiting: Vec<u8>,
    waiting_calls: Vec<RecordId>,
    /// Calls in the journal whose records are written, but not yet forced to disk.
    finished: Vec<RecordId>,
    /// Record files that take no more records, and are not yet forced to disk.
    full: Vec<LineFile>,
}

impl State {
    fn flush_journal(&mut self) -> io::Result<()> {
        if !self.backlog.is_empty() {
            self.journal.append(&self.backlog)?;
            self.journal_dirty = true;
            self.backlog.clear();
            self.backlog.shrink_to(2 * BATCH);
        }
        Ok(())
    }
}

impl Records {
    fn flush(&mut self, directory: &Directory, now: Timestamp) -> io::Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let (file, _) = match &mut self.current {
            Some(current) => current,
            none => {
                self.names_dirty = true;
                none.insert((directory.create_records(now)?, now))
            }
        };
        file.append(&self.waiting)?;
        self.dirty = true;
        self.waiting.clear();
        self.waiting.shrink_to(2 * BATCH);
        self.finished.append(&mut self.waiting_calls);
        if file.length >= u64::from(directory.settings.rotate_megabytes) << 20 {
            self.full.extend(self.current.take().map(|(file, _)| file));
        }
        Ok(())
    }
}

impl Partition {
    pub fn new(journal: LineFile) -> Self {
        let state = Mutex::new(State {
            journal,
            journal_dirty: true,
            backlog: Vec::new(),
            records: Records::default(),
            synced: Vec::new(),
        });
        Self { state }
    }

    pub fn write_entry(&self, line: &[u8], durability: Durability) -> io::Result<()> {
        let mut state = self.state.lock();
        let before = state.backlog.len();
        state.backlog.extend_from_slice(line);
        if durability == Durability::Deferred && state.backlog.len() < BATCH {
            return Ok(());
        }
        let outcome = state.flush_journal();
        if outcome.is_err() && durability == Durability::Required {
            state.backlog.truncate(before);
        }
        outcome
    }

    pub fn write_record(
        &self,
        directory: &Directory,
        line: &[u8],
        journaled: Option<RecordId>,
        now: Timestamp,
    ) -> io::Result<()> {
        let records = &mut self.state.lock().records;
        let blocked = !records.waiting.is_empty();
        records.waiting.extend_from_slice(line);
        records.waiting_calls.extend(journaled);
        if blocked {
            // `sync` tries again. Doing so for each call would rewrite all that waits each time.
            return Ok(());
        }
        records.flush(directory, now)
    }

    /// Forces everything to disk, in the order that keeps each call exactly once: its record,
    /// then the journal's mark that it is over, then the record file's final name. No lock is
    /// held while the disk works.
    pub fn sync(&self, directory: &Directory, now: Timestamp, closing: bool) -> io::Result<()> {
        let records = self.sync_records(directory, now, closing);
        let journal = self.sync_journal(directory);
        records.and(journal)
    }

    /// Checks that the journal has room to grow.
    pub fn probe(&self) -> io::Result<()> {
        self.state.lock().journal.probe(HEADROOM)
    }

    fn sync_records(&self, directory: &Directory, now: Timestamp, closing: bool) -> io::Result<()> {
        let rotation = 60 * i64::from(directory.settings.rotate_minutes);
        let period = |time: Timestamp| time.as_second() / rotation;
        let mut state = self.state.lock();
        let records = &mut state.records;
        let flushed = records.flush(directory, now);
        let retired = records.current.take_if(|(file, started)| {
            closing || period(now) > period(*started) || file.is_displaced()
        });
        records.full.extend(retired.map(|(file, _)| file));
        let (dirty, names_dirty) = (take(&mut records.dirty), take(&mut records.names_dirty));
        let current = records.current.as_ref().filter(|_| dirty);
        let current = current.map(|(file, _)| file.file.clone());
        let (finished, mut full) = (take(&mut records.finished), take(&mut records.full));
        drop(state);

        let synced = (|| {
            full.iter_mut().try_for_each(LineFile::sync)?;
            if let Some(file) = current {
                directory.disk.sync(&file)?;
            }
            if names_dirty {
                directory::sync_names(&directory.records)?;
            }
            Ok(())
        })();

        let mut state = self.state.lock();
        if synced.is_err() {
            // After a failed sync a later one proves nothing. These calls stay in the journal and
            // these files keep their open names, so the next start sees which records are there.
            state.records.current = None;
            state.records.full.clear();
            state.records.finished.clear();
            return synced;
        }
        lines::write_closed(&mut state.backlog, &finished);
        state.synced.extend(full.into_iter().map(|file| file.path));
        flushed
    }

    fn sync_journal(&self, directory: &Directory) -> io::Result<()> {
        let mut state = self.state.lock();
        let flushed = state.flush_journal();
        let journal = take(&mut state.journal_dirty).then(|| state.journal.file.clone());
        drop(state);
        if let Some(journal) = journal
            && let Err(error) = directory.disk.sync(&journal)
        {
            self.state.lock().journal_dirty = true;
            return Err(error);
        }
        flushed?;
        loop {
            let Some(path) = self.state.lock().synced.pop() else {
                return Ok(());
            };
            if let Err(error) = directory::complete(&path) {
                self.state.lock().synced.push(path);
                return Err(error);
            }
        }
    }
}
