//! The values of a scenario, read alike from flags and from TOML.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use tariffgate_charging::TariffEntry;
use tariffgate_ss7::PointCode;
use tariffgate_ss7::isup::{Digits, NatureOfAddress};

/// Reads a string or a number through `FromStr`.
struct Text<T>(&'static str, std::marker::PhantomData<T>);

impl<T: FromStr<Err = String>> de::Visitor<'_> for Text<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

macro_rules! deserialize_from_text {
    ($($name:ty: $expected:literal,)*) => {$(
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                from.deserialize_any(Text($expected, std::marker::PhantomData))
            }
        }
    )*};
}

deserialize_from_text! {
    Seconds: "a time, such as 1.5 or \"3m20s\"",
    PointCodes: "point codes, such as 2 or \"2..26\"",
    PartyNumber: "a number, such as \"9001234\"",
}

/// A length of time: a number of seconds, or text such as `3m20s`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seconds(pub Duration);

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const WEEK: Duration = Duration::from_secs(7 * 86_400);
        let spelled = || text.trim().parse::<jiff::SignedDuration>().ok();
        let length = match text.trim().parse() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => spelled().and_then(|it| it.try_into().ok()),
        };
        let invalid =
            || format!("{text:?} is no time from 0 to a week: write 1.5, \"500ms\" or \"3m20s\"");
        length
            .filter(|length| *length <= WEEK)
            .map(Self)
            .ok_or_else(invalid)
    }
}

/// The exchange's own point codes, lowest first: `2`, `2,5` or `2..26`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PointCodes(Vec<PointCode>);

impl PointCodes {
    /// With 4096 circuits each, these hold a million calls.
    const MAX: usize = 256;

    pub fn as_slice(&self) -> &[PointCode] {
        &self.0
    }
}

impl From<PointCode> for PointCodes {
    fn from(only: PointCode) -> Self {
        Self(vec![only])
    }
}

impl FromStr for PointCodes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let code = |text: &str| match text.parse::<PointCode>() {
            Ok(code) => Ok(code.value()),
            Err(error) => Err(format!("{error}; a range is written \"2..26\"")),
        };
        let mut codes = std::collections::BTreeSet::new();
        for part in text.split(',') {
            let (first, last) = part.split_once("..").unwrap_or((part, part));
            let range = code(first)?..=code(last)?;
            if range.is_empty() {
                return Err(format!("the point codes {part:?} run backwards"));
            }
            codes.extend(range.filter_map(PointCode::new));
            if codes.len() > Self::MAX {
                return Err(format!("{text:?} is more than {} point codes", Self::MAX));
            }
        }
        Ok(Self(codes.into_iter().collect()))
    }
}

/// A national number, or with `+` an international one. Its `x`s spell the call's serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PartyNumber {
    pub(super) nature: NatureOfAddress,
    digits: Digits,
    /// A bit for each place that was an `x`, the first place lowest.
    wild: u32,
}

impl PartyNumber {
    pub(super) fn national(digits: &str) -> Self {
        Self {
            nature: NatureOfAddress::NATIONAL,
            digits: digits.parse().unwrap_or_default(),
            wild: 0,
        }
    }

    pub(super) fn digits(&self, mut serial: u64) -> Digits {
        let mut text = [0; Digits::MAX];
        for (place, digit) in self.digits.bytes().enumerate().rev() {
            text[place] = digit;
            if self.wild >> place & 1 != 0 {
                text[place] = b'0' + (serial % 10) as u8;
                serial /= 10;
            }
        }
        String::from_utf8_lossy(&text[..self.digits.len()])
            .parse()
            .unwrap_or(self.digits)
    }
}

impl FromStr for PartyNumber {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (nature, rest) = match text.trim().strip_prefix('+') {
            Some(rest) => (NatureOfAddress::INTERNATIONAL, rest),
            None => (NatureOfAddress::NATIONAL, text),
        };
        let rest = rest.replace([' ', '-'], "").to_ascii_lowercase();
        let digits: Digits = rest
            .replace('x', "0")
            .parse()
            .map_err(|error| format!("{text:?}: {error}"))?;
        if digits.is_empty() {
            return Err(format!("{text:?} has no digits"));
        }
        let wild = rest
            .match_indices('x')
            .fold(0, |bits, (place, _)| bits | 1 << place);
        Ok(Self {
            nature,
            digits,
            wild,
        })
    }
}

/// A tariff: a price in words, or a table like the gateway's `[[tariff]]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tariff(pub TariffEntry);

impl From<&str> for Tariff {
    fn from(price: &str) -> Self {
        Self(TariffEntry::new("", price))
    }
}

impl<'de> Deserialize<'de> for Tariff {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct WordsOrTable;

        impl<'de> de::Visitor<'de> for WordsOrTable {
            type Value = Tariff;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a price, such as \"1.99 EUR per minute\", or a table with `price`")
            }

            fn visit_str<E: de::Error>(self, price: &str) -> Result<Tariff, E> {
                Ok(price.into())
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Tariff, A::Error> {
                let mut entry =
                    TariffEntry::deserialize(de::value::MapAccessDeserializer::new(map))?;
                if entry.prefix.is_empty() {
                    entry.prefix.push(String::new());
                }
                Ok(Tariff(entry))
            }
        }

        from.deserialize_any(WordsOrTable)
    }
}
