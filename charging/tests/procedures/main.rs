//! The procedures of ES 201 296 clause 6 and TS 183 058 clause 4.3, in virtual time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod agreements;
mod annexes;
mod connection_control;
mod determination;
mod first_unit;
mod generation;
mod messages;
mod meter;
mod prices;
mod sender;
mod stepping;
