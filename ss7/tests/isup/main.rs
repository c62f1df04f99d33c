//! ISUP messages, calls and circuits, in virtual time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods)]

mod application;
mod calls;
mod circuits;
mod messages;
mod network;
mod support;
