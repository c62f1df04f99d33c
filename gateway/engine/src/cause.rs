//! The cause values of Q.850 that the gateway gives of its own accord.

#![allow(missing_docs, reason = "the names are the standard's")]

pub const UNALLOCATED_NUMBER: u8 = 1;
pub const NO_ROUTE_TO_DESTINATION: u8 = 3;
pub const NORMAL_CLEARING: u8 = 16;
pub const NO_ANSWER: u8 = 19;
pub const CALL_REJECTED: u8 = 21;
pub const EXCHANGE_ROUTING_ERROR: u8 = 25;
pub const INVALID_NUMBER_FORMAT: u8 = 28;
pub const NORMAL_UNSPECIFIED: u8 = 31;
pub const NO_CIRCUIT_AVAILABLE: u8 = 34;
pub const TEMPORARY_FAILURE: u8 = 41;
pub const CONGESTION: u8 = 42;
pub const CIRCUIT_NOT_AVAILABLE: u8 = 44;
pub const RESOURCE_UNAVAILABLE: u8 = 47;
pub const BEARER_NOT_IMPLEMENTED: u8 = 65;
pub const NOT_MEMBER_OF_GROUP: u8 = 87;
pub const INCOMPATIBLE_DESTINATION: u8 = 88;
pub const RECOVERY_ON_TIMER_EXPIRY: u8 = 102;

/// A cause value, and the reason in words for the log, the record and a Warning header.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ReleaseCause {
    pub value: u8,
    pub why: String,
}

impl ReleaseCause {
    pub fn new(value: u8, why: impl ToString) -> Self {
        let why = why.to_string();
        Self { value, why }
    }
}
