//! The gateway without its sockets, files and clock.
//!
//! This crate is private to the gateway, and its API may change in any release.

pub mod advice;
pub mod backlog;
pub mod call;
pub mod cause;
pub mod config;
mod engine;
pub mod media;
pub mod metrics;
pub mod records;
pub mod settings;

pub use engine::{CircuitCommand, CircuitGroup, Engine, Load, RejectReason, Trunks};
