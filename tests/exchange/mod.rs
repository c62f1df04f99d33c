//! The simulated exchange.

mod command;
mod scenarios;
