//! Control, reloads, metrics, logs and limits.

mod access;
mod control;
mod limits;
mod operator;
mod reload;
mod watching;
