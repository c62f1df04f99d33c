//! Whole calls through the engine, in virtual time.

mod basic;
pub mod lab;
mod simulation;
mod tariffs;
