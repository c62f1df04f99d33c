//! Call records.
//!
//! Each call has a [`Ledger`], which meters it and ends as one [`Record`]. Whatever changes the
//! price goes to a [`Journal`] first, so that a crash loses nothing that was acknowledged. The
//! daemon's journal is in files; tests in virtual time use a [`MemoryJournal`].

mod event;
mod journal;
mod json;
mod ledger;
mod record;
mod replay;
mod settings;

pub use event::{Event, EventKind, Outcome, Source};
pub use journal::{Durability, Entry, Journal, JournalError, MemoryJournal, OpenCall};
pub use json::Json;
pub use ledger::{Declined, Ledger};
pub use record::{
    AddedCurrency, CallDetails, CallDirection, LeftOut, Party, Record, RecordId, VERSION,
};
pub use replay::{Replay, Uncounted};
pub use settings::RecordSettings;
