//! Numbers that cannot leave their range.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

/// A value that its type does not allow.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: found {found}; allowed: {allowed}")]
pub struct InvalidValue {
    field: &'static str,
    found: String,
    allowed: &'static str,
}

impl InvalidValue {
    #[cold]
    pub(crate) fn new(
        field: &'static str,
        found: impl fmt::Display,
        allowed: &'static str,
    ) -> Self {
        let found = found.to_string();
        Self {
            field,
            found,
            allowed,
        }
    }

    /// The standard's name for the field.
    pub fn field(&self) -> &str {
        self.field
    }

    /// The value that was offered.
    pub fn found(&self) -> &str {
        &self.found
    }

    /// What the field allows.
    pub fn allowed(&self) -> &str {
        self.allowed
    }
}

macro_rules! ranged {
    ($(#[$attribute:meta])* $name:ident($inner:ty), $field:literal, $min:literal..=$max:literal, $allowed:literal) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name($inner);

        impl $name {
            /// The lowest value.
            pub const MIN: Self = Self($min);
            /// The highest value.
            pub const MAX: Self = Self($max);
            /// The range, in words.
            pub const ALLOWED: &str = $allowed;

            #[doc = concat!("Takes the number as it is coded: ", $allowed, ".")]
            pub fn new(value: $inner) -> Result<Self, InvalidValue> {
                i64::from(value).try_into()
            }

            /// The number as it is coded.
            pub const fn get(self) -> $inner {
                self.0
            }
        }

        impl TryFrom<i64> for $name {
            type Error = InvalidValue;

            #[inline]
            fn try_from(value: i64) -> Result<Self, InvalidValue> {
                match <$inner>::try_from(value) {
                    Ok(inner @ $min..=$max) => Ok(Self(inner)),
                    _ => Err(InvalidValue::new($field, value, $allowed)),
                }
            }
        }
    };
}

ranged! {
    /// The digits of an [`Amount`].
    #[derive(Default, Serialize, Deserialize)]
    #[serde(try_from = "i64", into = "i64")]
    CurrencyFactor(u32), "currencyFactor", 0..=999_999, "0 to 999999"
}

ranged! {
    /// The power of ten of an [`Amount`].
    #[derive(Default, Serialize, Deserialize)]
    #[serde(try_from = "i64", into = "i64")]
    CurrencyScale(i8), "currencyScale", -7..=3, "-7 to 3"
}

ranged! {
    /// How long a subtariff applies, in seconds; 0 is unlimited.
    #[derive(Default, Serialize, Deserialize)]
    #[serde(try_from = "i64", into = "i64")]
    TariffDuration(u16), "tariffDuration", 0..=36_000, "0 (unlimited) to 36000 seconds"
}

ranged! {
    /// The time between pulses: code n is 150 + 50n ms, and 0 is no periodic metering.
    ///
    /// Its serde form is the number of milliseconds, or 0.
    #[derive(Default, Serialize, Deserialize)]
    #[serde(try_from = "Milliseconds", into = "Milliseconds")]
    ChargeUnitTimeInterval(u16), "chargeUnitTimeInterval", 0..=35_997,
    "0 to 35997, low octet first (the rest is spare)"
}

ranged! {
    /// The time of day, GMT, at which the next tariff takes over, in quarters of an hour.
    ///
    /// Its text and serde form runs from `00:15` to `24:00`.
    #[derive(Serialize, Deserialize)]
    #[serde(try_from = "String", into = "String")]
    SwitchOverTime(u8), "tariffSwitchoverTime", 1..=96,
    "1 (00:15) to 96 (24:00) (the rest is spare)"
}

impl From<CurrencyFactor> for i64 {
    fn from(factor: CurrencyFactor) -> Self {
        factor.0.into()
    }
}

impl From<CurrencyScale> for i64 {
    fn from(scale: CurrencyScale) -> Self {
        scale.0.into()
    }
}

impl From<TariffDuration> for i64 {
    fn from(duration: TariffDuration) -> Self {
        duration.0.into()
    }
}

impl TariffDuration {
    /// The subtariff never ends.
    pub const UNLIMITED: Self = Self(0);

    /// The length of time, or `None` if it is unlimited.
    pub fn limit(self) -> Option<Duration> {
        (self.0 != 0).then(|| Duration::from_secs(self.0.into()))
    }
}

impl ChargeUnitTimeInterval {
    /// No periodic metering: the pulses are due once.
    pub const NONE: Self = Self(0);

    /// The interval of exactly this length; 0 is [`Self::NONE`].
    pub fn from_millis(millis: u32) -> Result<Self, InvalidValue> {
        match millis {
            0 => Ok(Self::NONE),
            200..=1_800_000 if millis.is_multiple_of(50) => {
                i64::from((millis - 150) / 50).try_into()
            }
            _ => Err(InvalidValue::new(
                "chargeUnitTimeInterval",
                format_args!("{millis} ms"),
                "0, or 200 to 1800000 ms in steps of 50",
            )),
        }
    }

    /// The length of time, or `None` if there is no periodic metering.
    pub fn period(self) -> Option<Duration> {
        (self.0 != 0).then(|| Duration::from_millis(self.millis().into()))
    }

    fn millis(self) -> u32 {
        match self.0 {
            0 => 0,
            code => 150 + 50 * u32::from(code),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Milliseconds(u32);

impl TryFrom<Milliseconds> for ChargeUnitTimeInterval {
    type Error = InvalidValue;

    fn try_from(millis: Milliseconds) -> Result<Self, InvalidValue> {
        Self::from_millis(millis.0)
    }
}

impl From<ChargeUnitTimeInterval> for Milliseconds {
    fn from(interval: ChargeUnitTimeInterval) -> Self {
        Self(interval.millis())
    }
}

impl SwitchOverTime {
    /// The time since midnight GMT: 15 minutes to 24 hours.
    pub fn since_midnight(self) -> Duration {
        Duration::from_secs(u64::from(self.0) * 15 * 60)
    }
}

impl fmt::Display for SwitchOverTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.0 / 4, self.0 % 4 * 15)
    }
}

impl FromStr for SwitchOverTime {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let quarters = || {
            let (hours, minutes) = text.split_once(':')?;
            let quarter = ["00", "15", "30", "45"]
                .iter()
                .position(|m| *m == minutes)?;
            let code = i64::from(hours.parse::<u8>().ok()?) * 4 + quarter as i64;
            Self::try_from(code).ok()
        };
        quarters().ok_or_else(|| {
            InvalidValue::new(
                "tariffSwitchoverTime",
                format_args!("{text:?}"),
                "00:15 to 24:00 in steps of 15 minutes",
            )
        })
    }
}

impl TryFrom<String> for SwitchOverTime {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        text.parse()
    }
}

impl From<SwitchOverTime> for String {
    fn from(time: SwitchOverTime) -> Self {
        time.to_string()
    }
}

/// An amount of money (`CurrencyFactorScale`): the factor times ten to the power of the scale.
///
/// Equality compares the two fields as they are coded; compare [`Amount::value`] for the money.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Amount {
    /// The digits.
    pub factor: CurrencyFactor,
    /// The power of ten.
    pub scale: CurrencyScale,
}

impl Amount {
    /// No charge.
    pub const ZERO: Self = Self {
        factor: CurrencyFactor(0),
        scale: CurrencyScale(0),
    };

    /// `factor` times ten to the power of `scale`.
    pub fn new(factor: u32, scale: i8) -> Result<Self, InvalidValue> {
        Ok(Self {
            factor: CurrencyFactor::new(factor)?,
            scale: CurrencyScale::new(scale)?,
        })
    }

    /// The exact value.
    pub fn value(self) -> Decimal {
        let factor = i64::from(self.factor);
        let power = u32::from(self.scale.0.unsigned_abs());
        if self.scale.0 < 0 {
            Decimal::new(factor, power)
        } else {
            Decimal::from(factor * 10_i64.pow(power))
        }
    }
}

/// Exact or refused: a value is never rounded.
impl TryFrom<Decimal> for Amount {
    type Error = InvalidValue;

    fn try_from(value: Decimal) -> Result<Self, InvalidValue> {
        let (mut factor, mut scale) = (value.mantissa(), -i64::from(value.scale()));
        while (factor > 999_999 || scale < -7) && factor % 10 == 0 {
            factor /= 10;
            scale += 1;
        }
        let exact = || {
            let factor = i64::try_from(factor).ok()?.try_into().ok()?;
            Some(Self {
                factor,
                scale: scale.try_into().ok()?,
            })
        };
        exact().ok_or_else(|| {
            InvalidValue::new(
                "amount",
                value,
                "0 to 999999 times a power of ten from -7 to 3",
            )
        })
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

/// A number of meter pulses.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct PulseUnits(pub u8);

impl fmt::Display for PulseUnits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
