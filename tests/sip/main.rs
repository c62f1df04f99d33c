//! SIP messages and sessions.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod addresses;
mod bodies;
mod callee;
mod caller;
mod dialogs;
mod flows;
mod leg;
mod messages;
mod network;
mod probes;
mod session_timers;
mod wire;
