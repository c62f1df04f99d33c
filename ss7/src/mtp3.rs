//! What MTP3 hands to its users, whatever carries it.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, de};

/// The 14-bit address of an ITU signalling point.
///
/// It is read from a number or from 3-8-3 notation, and written as a number. The alternate form,
/// `{:#}`, shows 3-8-3 notation.
///
/// ```
/// use tariffgate_ss7::PointCode;
///
/// let code: PointCode = "2-068-1".parse()?;
/// assert_eq!(code.value(), 4641);
/// assert_eq!(format!("{code} is {code:#}"), "4641 is 2-068-1");
/// # Ok::<(), tariffgate_ss7::InvalidPointCode>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct PointCode(u16);

impl PointCode {
    /// The highest point code.
    pub const MAX: Self = Self(0x3FFF);

    /// The point code with this value, if it fits in 14 bits.
    pub const fn new(value: u16) -> Option<Self> {
        if value <= Self::MAX.0 {
            Some(Self(value))
        } else {
            None
        }
    }

    /// The point code as a number.
    pub const fn value(self) -> u16 {
        self.0
    }
}

/// A number or text that is no ITU point code.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is no ITU point code: give a number from 0 to 16383, \
     or 3-8-3 notation from \"0-000-0\" to \"7-255-7\""
)]
pub struct InvalidPointCode(String);

impl TryFrom<u32> for PointCode {
    type Error = InvalidPointCode;

    fn try_from(value: u32) -> Result<Self, Self::Error> {
        let code = u16::try_from(value).ok().and_then(Self::new);
        code.ok_or_else(|| InvalidPointCode(value.to_string()))
    }
}

impl From<PointCode> for u32 {
    fn from(code: PointCode) -> Self {
        code.0.into()
    }
}

impl FromStr for PointCode {
    type Err = InvalidPointCode;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.split(['-', '.']).map(|part| part.trim().parse().ok());
        match parts.collect::<Option<Vec<u16>>>().as_deref() {
            Some(&[value @ 0..=0x3FFF]) => Ok(Self(value)),
            Some(&[zone @ 0..=7, area @ 0..=255, point @ 0..=7]) => {
                Ok(Self(zone << 11 | area << 3 | point))
            }
            _ => Err(InvalidPointCode(text.to_owned())),
        }
    }
}

impl fmt::Display for PointCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() {
            let (zone, area, point) = (self.0 >> 11, self.0 >> 3 & 0xFF, self.0 & 7);
            write!(f, "{zone}-{area:03}-{point}")
        } else {
            self.0.fmt(f)
        }
    }
}

impl<'de> Deserialize<'de> for PointCode {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrText;

        impl de::Visitor<'_> for NumberOrText {
            type Value = PointCode;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a point code, such as 4641 or \"2-068-1\"")
            }

            fn visit_u64<E: de::Error>(self, value: u64) -> Result<PointCode, E> {
                self.visit_str(&value.to_string())
            }

            fn visit_i64<E: de::Error>(self, value: i64) -> Result<PointCode, E> {
                self.visit_str(&value.to_string())
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<PointCode, E> {
                text.parse().map_err(E::custom)
            }
        }

        if deserializer.is_human_readable() {
            deserializer.deserialize_any(NumberOrText)
        } else {
            deserializer.deserialize_u16(NumberOrText)
        }
    }
}

/// The signalling network that a point code belongs to (Q.704 14.2.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NetworkIndicator {
    /// The international network.
    International = 0,
    /// Spare, for international use.
    #[serde(alias = "international_spare", alias = "spare")]
    InternationalSpare = 1,
    /// A national network.
    #[default]
    National = 2,
    /// Reserved for national use, often the network between a country's operators.
    #[serde(alias = "national_spare", alias = "reserved")]
    NationalSpare = 3,
}

impl NetworkIndicator {
    /// The indicator with this two-bit code.
    pub const fn from_code(code: u8) -> Option<Self> {
        match code {
            0 => Some(Self::International),
            1 => Some(Self::InternationalSpare),
            2 => Some(Self::National),
            3 => Some(Self::NationalSpare),
            _ => None,
        }
    }

    /// The two-bit code.
    pub const fn code(self) -> u8 {
        self as u8
    }
}

impl fmt::Display for NetworkIndicator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::International => "international",
            Self::InternationalSpare => "international-spare",
            Self::National => "national",
            Self::NationalSpare => "national-spare",
        })
    }
}

/// One MTP-TRANSFER primitive: a user part's message with its routing label.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Transfer {
    /// The originating point code.
    pub opc: PointCode,
    /// The destination point code.
    pub dpc: PointCode,
    /// The user part, such as [`Transfer::ISUP`].
    pub service_indicator: u8,
    /// The network of both point codes.
    pub network_indicator: NetworkIndicator,
    /// The message priority, a national option that ITU networks leave at 0.
    #[serde(default)]
    pub priority: u8,
    /// The signalling link selection. Messages with the same value stay in order.
    pub sls: u8,
    /// The user part's message; for ISUP, from the circuit identification code on.
    pub payload: Bytes,
}

impl Transfer {
    /// The service indicator of the ISDN user part.
    pub const ISUP: u8 = 5;

    /// A message of any user part.
    pub fn new(
        opc: PointCode,
        dpc: PointCode,
        service_indicator: u8,
        network_indicator: NetworkIndicator,
        sls: u8,
        payload: Bytes,
    ) -> Self {
        Self {
            opc,
            dpc,
            service_indicator,
            network_indicator,
            priority: 0,
            sls,
            payload,
        }
    }

    /// An ISUP message. The SLS is the four lowest bits of its circuit identification code, which
    /// keeps each circuit's messages in order.
    pub fn isup(
        opc: PointCode,
        dpc: PointCode,
        network_indicator: NetworkIndicator,
        payload: Bytes,
    ) -> Self {
        let sls = payload.first().map_or(0, |cic| cic & 0x0F);
        Self::new(opc, dpc, Self::ISUP, network_indicator, sls, payload)
    }
}
