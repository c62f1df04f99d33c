//! Ledgers, the store and the export.

pub mod calls;
mod crashes;
mod export;
mod full_disk;
mod json;
mod ledger;
mod store;
pub mod version_1;
