//! ISUP messages and procedures, APM framing and M3UA, without I/O.

pub mod apm;
pub mod isup;
pub mod m3ua;
mod mtp3;

pub use mtp3::*;
