//! The Q.850 entry of a Reason header (RFC 3326; `location` is from RFC 8606).

use std::fmt;

use super::syntax::{bare_value, number, parameter};

/// The names of the sixteen Q.850 locations, by their code.
const LOCATIONS: [&str; 16] = [
    "U", "LPN", "LN", "TN", "RLN", "RPN", "LOC-6", "INTL", "LOC-8", "LOC-9", "BI", "LOC-11",
    "LOC-12", "LOC-13", "LOC-14", "LOC-15",
];

/// A release cause. `Display` writes the header's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason {
    /// The cause value, from 1 to 127.
    pub cause: u8,
    /// The location, as Q.850 codes it.
    pub location: Option<u8>,
}

impl Reason {
    /// A cause without a location.
    pub fn q850(cause: u8) -> Self {
        Self {
            cause,
            location: None,
        }
    }

    pub(super) fn parse(value: &str) -> Option<Self> {
        if !bare_value(value).eq_ignore_ascii_case("Q.850") {
            return None;
        }
        let cause = number(&parameter(value, "cause")?).filter(|c| (1..=127).contains(c))?;
        let location = parameter(value, "location").and_then(|name| {
            let mut codes = (0..).zip(LOCATIONS);
            codes.find_map(|(code, known)| name.eq_ignore_ascii_case(known).then_some(code))
        });
        Some(Self { cause, location })
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Q.850;cause={}", self.cause)?;
        match self.location.and_then(|l| LOCATIONS.get(usize::from(l))) {
            Some(name) => write!(f, ";location={name}"),
            None => Ok(()),
        }
    }
}
