//! The cai commands, and the advice of charge that a SIP caller gets.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod commands;
mod sip_advice;
#[path = "../../charging/tests/cai/tariffs.rs"]
mod tariffs;
