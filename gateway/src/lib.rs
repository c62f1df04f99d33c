//! The inside of the `tariffgate` binary: the commands, and all that touches sockets, files or the
//! clock.
//!
//! This library exists so that the project's tests, benchmarks and fuzz targets can reach those
//! parts. It has no public interface: programs use the `tariffgate-*` crates.
#![doc(hidden)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

pub mod commands;
mod console;
pub mod daemon;
pub mod failure;
pub mod input;
pub mod net;
pub mod simulator;
pub mod store;
