//! What a ledger writes to.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tariffgate_charging::MeterOptions;

use super::{CallDetails, Event, Ledger, LeftOut, Record, RecordId};

/// What is new in one open call. Reading an entry twice changes nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry<'a> {
    /// The call. It is the first field, so that compaction need not parse the rest.
    pub call: RecordId,
    /// The meter's options, in the call's first entry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub meter: Option<MeterOptions>,
    /// The details, in the first entry and when they change.
    #[serde(rename = "facts", default, skip_serializing_if = "Option::is_none")]
    pub details: Option<Cow<'a, CallDetails>>,
    /// How many of the call's events come before these.
    pub from: usize,
    /// The new events.
    pub events: Cow<'a, [Event]>,
    /// The counts so far.
    #[serde(default, skip_serializing_if = "LeftOut::is_empty")]
    pub left_out: LeftOut,
}

impl Entry<'_> {
    /// Whether it opens its call.
    pub fn is_first(&self) -> bool {
        self.meter.is_some()
    }
}

/// When an entry must be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// Before the write returns, or not at all: something will be acknowledged.
    Required,
    /// Before the write returns, or else as soon as possible: it changes the price, and has
    /// already happened.
    Immediate,
    /// With the next write or sync: it does not change the price.
    Deferred,
}

/// An entry could not be written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the journal cannot be written: {0}")]
pub struct JournalError(pub String);

/// Keeps open calls safe from a crash, and takes their records.
pub trait Journal: Send + Sync {
    /// Adds an entry. Only one of [`Durability::Required`] can fail, and it then leaves no trace.
    fn write(&self, entry: &Entry<'_>, durability: Durability) -> Result<(), JournalError>;

    /// Keeps a record. `journaled` says whether its call has entries.
    fn finish(&self, record: &Record, journaled: bool);

    /// Whether writes succeed. While they do not, no new call should be taken.
    fn healthy(&self) -> bool;
}

/// A call put together from its entries.
#[derive(Debug, Default)]
pub struct OpenCall {
    meter: Option<MeterOptions>,
    details: Option<CallDetails>,
    events: BTreeMap<usize, Event>,
    left_out: LeftOut,
}

impl OpenCall {
    /// Adds its next entry.
    pub fn take(&mut self, entry: Entry<'_>) {
        self.meter = self.meter.or(entry.meter);
        if let Some(details) = entry.details {
            self.details = Some(details.into_owned());
        }
        let places = entry.from..usize::MAX;
        self.events.extend(places.zip(entry.events.into_owned()));
        self.left_out = entry.left_out;
    }

    /// Its record, charged up to the heartbeat or its last event, whichever is later.
    /// There is none if its first entry is missing.
    pub fn interrupt(self, heartbeat: Option<Timestamp>) -> Option<Record> {
        let events: Vec<Event> = self.events.into_values().collect();
        let last_known = events.iter().map(|event| event.at).chain(heartbeat).max();
        let ledger = Ledger::restore(self.details?, self.meter?, events, self.left_out);
        Some(ledger.into_record(last_known.unwrap_or(Timestamp::UNIX_EPOCH), None))
    }
}

/// A journal in memory, for tests in virtual time.
#[derive(Debug, Default)]
pub struct MemoryJournal {
    open: Mutex<BTreeMap<RecordId, OpenCall>>,
    records: Mutex<Vec<Record>>,
    full: AtomicBool,
}

impl MemoryJournal {
    /// The records so far, in the order in which their calls finished.
    pub fn records(&self) -> Vec<Record> {
        self.records.lock().clone()
    }

    /// How many calls have entries and no record.
    pub fn open_calls(&self) -> usize {
        self.open.lock().len()
    }

    /// Behaves as on a full disk, or stops doing so.
    pub fn set_full(&self, full: bool) {
        self.full.store(full, Ordering::Relaxed);
    }

    /// Closes the open calls as the start after a crash would.
    pub fn interrupt(&self, heartbeat: Timestamp) {
        let open = std::mem::take(&mut *self.open.lock()).into_values();
        let records = open.filter_map(|call| call.interrupt(Some(heartbeat)));
        self.records.lock().extend(records);
    }
}

impl Journal for MemoryJournal {
    fn write(&self, entry: &Entry<'_>, durability: Durability) -> Result<(), JournalError> {
        if durability == Durability::Required && !self.healthy() {
            return Err(JournalError("it is full".to_owned()));
        }
        self.open
            .lock()
            .entry(entry.call)
            .or_default()
            .take(entry.clone());
        Ok(())
    }

    fn finish(&self, record: &Record, _: bool) {
        self.open.lock().remove(&record.details.id);
        self.records.lock().push(record.clone());
    }

    fn healthy(&self) -> bool {
        !self.full.load(Ordering::Relaxed)
    }
}
