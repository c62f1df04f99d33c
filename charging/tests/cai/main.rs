//! TS 22.024, clause by clause. The expected values are worked out from the standard's rules.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod derivation;
mod meters;
mod network;
mod phone;
mod special_processing;
mod tariffs;
