//! Whole calls through the engine, in virtual time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod basic;
mod lab;
mod simulation;
mod tariffs;
