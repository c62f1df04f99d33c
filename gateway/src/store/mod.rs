//! The journal and the records, in files.

mod compaction;
mod directory;
mod lines;
mod partition;
mod read;
mod recovery;

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use tariffgate_engine::records::{
    Durability, Entry, Journal, JournalError, Json, Record, RecordId, RecordSettings,
};

pub use directory::Disk;
pub(crate) use directory::{OPEN_ENDING, completed_name, list};
pub use read::{Object, Objects, objects};
pub use recovery::Recovery;

use compaction::Compaction;
use directory::{Directory, SystemDisk};
use partition::Partition;

/// Each partition is synced by itself, so more would cost more than their locks save.
const MAX_PARTITIONS: usize = 4;
const COMPACTION_INTERVAL: Duration = Duration::from_millis(500);

/// Why the records directory cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// A setting is out of range.
    #[error("{0}")]
    Settings(String),
    #[error("{}: another tariffgate is using this records directory", .0.display())]
    Locked(PathBuf),
    #[error("{}: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
}

impl StoreError {
    fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Io {
            path: path.to_owned(),
            error,
        }
    }
}

/// The [`Journal`] of the daemon. Any thread may use it.
pub struct Store {
    files: Arc<Files>,
    recovery: Recovery,
    /// Each background thread, with the sender whose end stops it.
    threads: Mutex<Vec<(Sender<()>, JoinHandle<()>)>>,
}

struct Files {
    directory: Directory,
    partitions: Vec<Partition>,
    compactions: Mutex<Vec<Compaction>>,
    syncing: Mutex<()>,
    healthy: AtomicBool,
    compaction_failed: AtomicBool,
    open_calls: AtomicUsize,
}

impl Store {
    /// Locks the directory, closes the calls that the last run left open, and starts the threads
    /// that sync and compact. `writers` is the number of threads that will be writing.
    pub fn open(settings: &RecordSettings, writers: usize) -> Result<Self, StoreError> {
        let store = Self::open_on(settings, writers, Arc::new(SystemDisk), Timestamp::now())?;
        let interval = Duration::from_millis(settings.sync_interval_ms.into());
        // Errors show in `healthy` and in the log.
        store.repeat("records-sync", interval, |files| {
            drop(files.sync(Timestamp::now(), false));
        })?;
        store.repeat("records-compact", COMPACTION_INTERVAL, Files::compact)?;
        Ok(store)
    }

    /// As [`open`](Self::open), without threads or a clock: the caller runs
    /// [`maintain`](Self::maintain). Dropping such a store is like a crash.
    pub fn open_on(
        settings: &RecordSettings,
        writers: usize,
        disk: Arc<dyn Disk>,
        now: Timestamp,
    ) -> Result<Self, StoreError> {
        settings.validate().map_err(StoreError::Settings)?;
        let directory = Directory::lock(settings, disk)?;
        let recovery = recovery::recover(&directory, now)?;
        if recovery.interrupted > 0 {
            let calls = recovery.interrupted;
            tracing::warn!(calls, "calls of the last run were closed as interrupted");
        }
        let start = || {
            let partitions = 0..if writers > 1 { MAX_PARTITIONS } else { 1 };
            directory.beat(now)?;
            let journals = partitions.map(|partition| Compaction::start(&directory, partition));
            let started: (Vec<_>, Vec<_>) = journals.collect::<io::Result<_>>()?;
            directory::sync_names(&directory.journal).map(|()| started)
        };
        let (compactions, journals) = start().map_err(StoreError::at(&directory.journal))?;
        let files = Files {
            directory,
            partitions: journals.into_iter().map(Partition::new).collect(),
            compactions: Mutex::new(compactions),
            syncing: Mutex::new(()),
            healthy: AtomicBool::new(true),
            compaction_failed: AtomicBool::new(false),
            open_calls: AtomicUsize::new(0),
        };
        Ok(Self {
            files: Arc::new(files),
            recovery,
            threads: Mutex::default(),
        })
    }

    /// What was found at start.
    pub fn recovery(&self) -> Recovery {
        self.recovery
    }

    /// One round of the background threads' work.
    pub fn maintain(&self, now: Timestamp) -> Result<(), StoreError> {
        let synced = self.files.sync(now, false);
        self.files.compact();
        synced
    }

    /// Stops the threads, forces everything to disk and completes the record files. Calls that
    /// are not finished by now are closed as interrupted at the next start.
    pub fn close(&self) -> Result<(), StoreError> {
        for (stop, thread) in self.threads.lock().drain(..) {
            drop(stop);
            // A thread that panicked has said so; the last sync is needed all the more.
            let _ = thread.join();
        }
        self.files.sync(Timestamp::now(), true)
    }

    fn repeat(&self, name: &str, interval: Duration, work: fn(&Files)) -> Result<(), StoreError> {
        let (stop, stopped) = mpsc::channel();
        let files = self.files.clone();
        let run = move || {
            let mut pause = interval;
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let started = Instant::now();
                work(&files);
                pause = interval.saturating_sub(started.elapsed());
            }
        };
        let thread = thread::Builder::new().name(name.to_owned()).spawn(run);
        let thread = thread.map_err(StoreError::at(&self.files.directory.records))?;
        self.threads.lock().push((stop, thread));
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if !self.threads.get_mut().is_empty() {
            // An error has been logged.
            let _ = self.close();
        }
    }
}

impl Files {
    fn partition(&self, id: RecordId) -> &Partition {
        &self.partitions[id.spread() % self.partitions.len()]
    }

    fn report(&self, error: &io::Error) {
        if self.healthy.swap(false, Ordering::Relaxed) {
            let directory = self.directory.records.display();
            tracing::error!(%directory, %error, "records cannot be written: new calls are refused");
        }
    }

    fn sync(&self, now: Timestamp, closing: bool) -> Result<(), StoreError> {
        let _syncing = self.syncing.lock();
        let was_healthy = self.healthy.load(Ordering::Relaxed);
        let mut outcome = Ok(());
        for partition in &self.partitions {
            outcome = outcome.and(partition.sync(&self.directory, now, closing));
        }
        // The heartbeat says that each call without a record was still up at that moment. It
        // stands still while records wait in memory, or a crash would overcharge their calls.
        if !was_healthy || self.open_calls.load(Ordering::Relaxed) > 0 {
            outcome = outcome.and_then(|()| self.directory.beat(now));
        }
        if !was_healthy && !closing {
            outcome = outcome.and_then(|()| self.partitions.iter().try_for_each(Partition::probe));
            if outcome.is_ok() {
                self.healthy.store(true, Ordering::Relaxed);
                tracing::info!("records can be written again");
            }
        }
        outcome
            .inspect_err(|error| self.report(error))
            .map_err(StoreError::at(&self.directory.records))
    }

    fn compact(&self) {
        let mut outcome = Ok(());
        for (compaction, partition) in self.compactions.lock().iter_mut().zip(&self.partitions) {
            outcome = outcome.and(compaction.run(&self.directory, partition, &self.syncing));
        }
        let failed = &self.compaction_failed;
        let failed_before = failed.swap(outcome.is_err(), Ordering::Relaxed);
        if let (Err(error), false) = (outcome, failed_before) {
            tracing::warn!(%error, "the journal cannot be compacted, and grows until it can");
        }
    }
}

/// Serializes outside any lock, into a buffer that the thread keeps.
fn with_line(value: &impl Json, write: impl FnOnce(&[u8]) -> io::Result<()>) -> io::Result<()> {
    thread_local! {
        static LINE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    }
    LINE.with_borrow_mut(|line| {
        line.clear();
        value.write(line)?;
        debug_assert_eq!(str::from_utf8(line), Ok(&*serde_json::to_string(value)?));
        line.push(b'\n');
        write(line)
    })
}

impl Journal for Store {
    fn write(&self, entry: &Entry<'_>, durability: Durability) -> Result<(), JournalError> {
        let files = &*self.files;
        let partition = files.partition(entry.call);
        let written = with_line(entry, |line| partition.write_entry(line, durability));
        if let Err(error) = written {
            files.report(&error);
            if durability == Durability::Required {
                return Err(JournalError(error.to_string()));
            }
        }
        if entry.is_first() {
            files.open_calls.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }

    fn finish(&self, record: &Record, journaled: bool) {
        let files = &*self.files;
        let id = record.details.id;
        let written = with_line(record, |line| {
            let (partition, journaled) = (files.partition(id), journaled.then_some(id));
            partition.write_record(&files.directory, line, journaled, record.release)
        });
        if let Err(error) = written {
            files.report(&error);
        }
        if journaled {
            files.open_calls.fetch_sub(1, Ordering::Relaxed);
        }
    }

    fn healthy(&self) -> bool {
        self.files.healthy.load(Ordering::Relaxed)
    }
}
