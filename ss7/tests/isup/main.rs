//! ISUP messages, calls and circuits, in virtual time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod application;
mod calls;
mod circuits;
mod messages;
mod network;
mod support;
