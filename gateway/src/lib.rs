//! The inside of the `tariffgate` binary.
//!
//! This library exists so that the project's tests, benchmarks and fuzz targets can reach the
//! gateway's parts. It has no public interface: programs use the `tariffgate-*` crates.

#[doc(hidden)]
pub mod advice;
#[doc(hidden)]
pub mod call;
#[doc(hidden)]
pub mod capture;
#[doc(hidden)]
pub mod commands;
#[doc(hidden)]
pub mod daemon;
mod digits;
#[doc(hidden)]
pub mod engine;
#[doc(hidden)]
pub mod exchange;
#[doc(hidden)]
pub mod failure;
#[doc(hidden)]
pub mod input;
#[doc(hidden)]
pub mod media;
#[doc(hidden)]
pub mod metrics;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod plan;
#[doc(hidden)]
pub mod records;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod sip;
#[doc(hidden)]
pub mod trace;
#[doc(hidden)]
pub mod words;
