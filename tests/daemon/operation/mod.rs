//! Control, reloads, metrics, logs and limits.

mod access;
mod control;
mod limits;
mod reload;
mod rig;
mod telephone;
mod watching;
