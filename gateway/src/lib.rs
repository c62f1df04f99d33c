//! The inside of the `tariffgate` binary: the commands, and all that touches sockets, files or the
//! clock.
//!
//! This library exists so that the project's tests, benchmarks and fuzz targets can reach those
//! parts. It has no public interface: programs use the `tariffgate-*` crates.
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

#[doc(hidden)]
pub mod commands;
#[doc(hidden)]
pub mod daemon;
#[doc(hidden)]
pub mod exchange;
#[doc(hidden)]
pub mod failure;
#[doc(hidden)]
pub mod input;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod store;
