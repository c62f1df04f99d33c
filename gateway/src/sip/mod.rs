//! SIP without I/O.

mod flow;

pub use flow::{Flow, Transport};
