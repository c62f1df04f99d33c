//! The cai commands, and the advice of charge that a SIP caller gets.

mod commands;
mod sip_advice;
#[path = "../../charging/tests/cai/tariffs.rs"]
mod tariffs;
