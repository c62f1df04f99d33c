//! The charge advice information (CAI) of 3GPP TS 22.024.

mod elements;

pub use elements::{Cai, Element, ElementError};
