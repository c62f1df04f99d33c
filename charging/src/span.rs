//! Lengths of time as people write them, and the two that have a range.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::unit::{decimal, serde_as_text};

/// Reads `7.5s`, `2 minutes`, `1m30s` or a bare `minute`. It must be whole milliseconds, not zero.
pub(crate) fn parse(text: &str) -> Result<Duration, SettingError> {
    milliseconds(text).map(Duration::from_millis).ok_or_else(|| {
        SettingError(format!(
            "{text:?} is no length of time: write one such as \"7.5s\", \"2 minutes\" or \"1h\", \
             above zero and in whole milliseconds"
        ))
    })
}

fn milliseconds(text: &str) -> Option<u64> {
    let mut rest = text.trim();
    let mut sum = Decimal::ZERO;
    while !rest.is_empty() {
        let (number, tail) = rest.split_at_checked(rest.find(char::is_alphabetic)?)?;
        let word_end = tail.find(|c: char| !c.is_alphabetic());
        let (word, tail) = tail.split_at_checked(word_end.unwrap_or(tail.len()))?;
        let each = match word.to_ascii_lowercase().as_str() {
            "ms" => 1,
            "s" | "sec" | "second" | "seconds" => 1_000,
            "m" | "min" | "minute" | "minutes" => 60_000,
            "h" | "hour" | "hours" => 3_600_000,
            _ => return None,
        };
        let count = match number.trim() {
            "" if word == text.trim() => Decimal::ONE,
            number => decimal(number)?,
        };
        sum = sum.checked_add(count.checked_mul(each.into())?)?;
        rest = tail;
    }
    let usable = sum.is_integer() && !sum.is_zero();
    usable.then(|| sum.try_into().ok()).flatten()
}

/// Writes a length in seconds, as [`parse`] reads it.
pub(crate) fn seconds(length: Duration) -> String {
    let millis = i64::try_from(length.as_millis()).unwrap_or(i64::MAX);
    format!("{}s", Decimal::new(millis, 3).normalize())
}

/// `at` plus `length`, or the end of time.
pub(crate) fn after(at: Timestamp, length: Duration) -> Timestamp {
    at.checked_add(length).unwrap_or(Timestamp::MAX)
}

macro_rules! ranged_span {
    ($(#[$doc:meta])* $name:ident, $what:literal, $range:expr, default $default:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String", into = "String")]
        pub struct $name(u32);

        impl $name {
            /// Refuses a length that is out of range or not whole milliseconds.
            pub fn new(length: Duration) -> Result<Self, SettingError> {
                let whole = length.subsec_nanos().is_multiple_of(1_000_000);
                match u32::try_from(length.as_millis()) {
                    Ok(millis) if whole && $range.contains(&millis) => Ok(Self(millis)),
                    _ => Err(SettingError(format!(
                        "{} of {length:?} is not allowed: it is {} to {}, in whole milliseconds",
                        $what,
                        Self(*$range.start()),
                        Self(*$range.end()),
                    ))),
                }
            }

            /// The length of time.
            pub fn get(self) -> Duration {
                Duration::from_millis(self.0.into())
            }
        }

        impl Default for $name {
            fn default() -> Self {
                Self($default)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&seconds(self.get()))
            }
        }

        impl FromStr for $name {
            type Err = SettingError;

            fn from_str(text: &str) -> Result<Self, SettingError> {
                Self::new(parse(text)?)
            }
        }

        serde_as_text!($name);
    };
}

ranged_span! {
    /// The time that a periodic currency charge pays for, which networks agree between them
    /// (ES 201 296 clause 6.3.1.4 b): 0.1 s to an hour, 1 s by default. Its serde form is `"1s"`.
    TimeUnit, "a time unit", 100..=3_600_000_u32, default 1_000
}

ranged_span! {
    /// How long a request waits for its acknowledgement (ES 201 296 clause 10): 6 s to 15 s, 10 s
    /// by default. Its serde form is `"10s"`.
    Tcrga, "a Tcrga", 6_000..=15_000_u32, default 10_000
}
