//! The cause indicators (Q.763 3.12, Q.850).

use std::fmt;

use serde::{Deserialize, Serialize};

use super::codes::code_points;
use super::message::too_short;
use super::{Error, Parameter, ParameterCode};

code_points! {
    /// Where a cause arose.
    Location {
        USER = 0 "user",
        LOCAL_PRIVATE = 1 "private network serving the local user",
        LOCAL_PUBLIC = 2 "public network serving the local user",
        TRANSIT = 3 "transit network",
        REMOTE_PUBLIC = 4 "public network serving the remote user",
        REMOTE_PRIVATE = 5 "private network serving the remote user",
        INTERNATIONAL = 7 "international network",
        BEYOND_INTERWORKING = 10 "network beyond the interworking point",
    }
}

/// Why a call was released or a message not understood.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cause {
    /// The Q.850 cause value, 0 to 127.
    pub value: u8,
    /// Where it arose.
    pub location: Location,
    /// The coding standard; 0 is ITU-T's.
    pub coding_standard: u8,
    /// The diagnostics, often none.
    pub diagnostics: Vec<u8>,
}

impl Cause {
    /// An ITU-T cause without diagnostics.
    pub fn new(value: u8, location: Location) -> Self {
        Self {
            value,
            location,
            coding_standard: 0,
            diagnostics: Vec::new(),
        }
    }

    /// What a cause value means, for the common ones.
    pub fn describe(value: u8) -> Option<&'static str> {
        Some(match value {
            1 => "unallocated number",
            2 => "no route to transit network",
            3 => "no route to destination",
            16 => "normal call clearing",
            17 => "user busy",
            18 => "no user responding",
            19 => "no answer from user",
            20 => "subscriber absent",
            21 => "call rejected",
            22 => "number changed",
            25 => "exchange routing error",
            27 => "destination out of order",
            28 => "invalid number format",
            29 => "facility rejected",
            31 => "normal, unspecified",
            34 => "no circuit available",
            38 => "network out of order",
            41 => "temporary failure",
            42 => "switching equipment congestion",
            44 => "requested circuit not available",
            47 => "resource unavailable",
            63 => "service or option not available",
            65 => "bearer capability not implemented",
            79 => "service or option not implemented",
            88 => "incompatible destination",
            95 => "invalid message",
            97 => "message type not implemented",
            99 => "parameter not implemented",
            102 => "recovery on timer expiry",
            110 => "message with unrecognized parameter discarded",
            111 => "protocol error",
            127 => "interworking",
            _ => return None,
        })
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cause {}", self.value)?;
        Self::describe(self.value).map_or(Ok(()), |text| write!(f, " ({text})"))
    }
}

impl Parameter for Cause {
    const CODE: ParameterCode = ParameterCode::CAUSE_INDICATORS;

    fn decode(octets: &[u8]) -> Result<Self, Error> {
        let (first, value, diagnostics) = match octets {
            // Without its extension bit, the first octet is followed by a recommendation.
            [first @ 0..0x80, _, value, rest @ ..] | [first, value, rest @ ..] => {
                (first, value, rest)
            }
            _ => return Err(too_short::<Self>(octets)),
        };
        Ok(Self {
            value: value & 0x7F,
            location: Location(first & 0x0F),
            coding_standard: first >> 5 & 3,
            diagnostics: diagnostics.to_vec(),
        })
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        let first = 0x80 | (self.coding_standard & 3) << 5 | self.location.0 & 0x0F;
        out.extend([first, 0x80 | self.value.min(127)]);
        out.extend(self.diagnostics.iter().copied());
    }
}
