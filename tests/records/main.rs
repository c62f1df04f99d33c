//! Ledgers, the store and the export.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod calls;
mod crashes;
mod export;
mod full_disk;
mod json;
mod ledger;
mod store;
mod version_1;
