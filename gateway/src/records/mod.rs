//! Call records.
//!
//! Each call has a [`Ledger`], which meters it and ends as one [`Record`]. Whatever changes the
//! price goes to a [`Journal`] first, so that a crash loses nothing that was acknowledged. The
//! daemon's journal is the [`Store`]; tests in virtual time use a [`MemoryJournal`].

mod event;
mod journal;
mod json;
mod ledger;
mod read;
mod record;
mod replay;
mod settings;
mod store;

pub use event::{Event, Happening, Outcome, Source};
pub use journal::{Entry, Journal, JournalError, MemoryJournal, Urgency};
pub use json::Json;
pub use ledger::{Declined, Ledger};
pub use read::{Object, Objects};
pub use record::{AddedCurrency, CallDirection, Facts, LeftOut, Party, Record, RecordId, VERSION};
pub use replay::{Replay, Uncounted};
pub use settings::RecordSettings;
pub use store::{Disk, Recovery, Store, StoreError};
pub(crate) use store::{OPEN_ENDING, completed_name, list};
