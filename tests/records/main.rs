//! Ledgers, the store and the export.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod calls;
mod crashes;
mod export;
mod full_disk;
mod json;
mod ledger;
mod store;
mod version_1;
