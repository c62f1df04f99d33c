//! Ledgers, the store and the export.

mod calls;
mod crashes;
mod export;
mod full_disk;
mod json;
mod ledger;
mod store;
mod version_1;
