//! The seven elements of TS 22.024 table 1.

use std::collections::BTreeMap;
use std::fmt;

use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// One of the elements of TS 22.024 table 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Element {
    /// Units for each time interval, in steps of 0.1.
    E1,
    /// Seconds in a time interval, in steps of 0.1.
    E2,
    /// The scaling factor from local units to home units, in steps of 0.01.
    E3,
    /// Units charged on receipt, in steps of 0.1.
    E4,
    /// Units for each data interval, in steps of 0.1.
    E5,
    /// Segments in a data interval.
    E6,
    /// Seconds in the first time interval, in steps of 0.1.
    E7,
}

impl Element {
    /// The elements in the order of the table.
    pub const ALL: [Self; 7] = [
        Self::E1,
        Self::E2,
        Self::E3,
        Self::E4,
        Self::E5,
        Self::E6,
        Self::E7,
    ];

    /// The most steps of its resolution that any element holds.
    pub const MAX_STEPS: u16 = 8191;

    /// The smallest step between two values.
    pub fn resolution(self) -> Decimal {
        self.value(1)
    }

    /// The largest value.
    pub fn largest(self) -> Decimal {
        self.value(Self::MAX_STEPS)
    }

    /// What the element stands for, in a few words.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::E1 => "units per time interval",
            Self::E2 => "seconds per time interval",
            Self::E3 => "scaling factor",
            Self::E4 => "units on receipt",
            Self::E5 => "units per data interval",
            Self::E6 => "segments per data interval",
            Self::E7 => "seconds in the first time interval",
        }
    }

    /// How many steps of the resolution make `value`.
    ///
    /// # Errors
    ///
    /// A value that is out of range or falls between two steps is refused, never rounded.
    pub fn steps(self, value: Decimal) -> Result<u16, ElementError> {
        let element = self;
        if value < Decimal::ZERO || value > self.largest() {
            return Err(ElementError::OutOfRange { element, value });
        }
        let steps = value / self.resolution();
        match u16::try_from(steps) {
            Ok(whole) if self.value(whole) == value => Ok(whole),
            _ => Err(ElementError::TooFine { element, value }),
        }
    }

    /// The value of so many steps, in range or not.
    pub(super) fn value(self, steps: impl Into<i64>) -> Decimal {
        let decimals = match self {
            Self::E3 => 2,
            Self::E6 => 0,
            Self::E1 | Self::E2 | Self::E4 | Self::E5 | Self::E7 => 1,
        };
        Decimal::new(steps.into(), decimals)
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "e{}", *self as u8 + 1)
    }
}

/// A value that an element cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ElementError {
    /// The value is negative or above the element's largest.
    #[error("{element} ({}) is {value}; allowed: 0 to {}", element.meaning(), element.largest())]
    OutOfRange {
        /// The element concerned.
        element: Element,
        /// The value, in the element's own units.
        value: Decimal,
    },
    /// The value is not a whole number of steps.
    #[error(
        "{element} ({}) is {value}, which is finer than its resolution of {}",
        element.meaning(),
        element.resolution()
    )]
    TooFine {
        /// The element concerned.
        element: Element,
        /// The value, in the element's own units.
        value: Decimal,
    },
}

/// The contents of one charge advice message: any of the seven elements, each within its range.
///
/// An absent element differs from a zero one: a handset keeps the value that it had.
/// With serde it is a map in the elements' own units, such as `{"e1": "1.0", "e2": "60.0"}`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cai([Option<u16>; 7]);

impl Cai {
    /// A message without elements.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets an element to a value in its own units.
    ///
    /// # Errors
    ///
    /// As [`Element::steps`].
    pub fn with(self, element: Element, value: Decimal) -> Result<Self, ElementError> {
        self.with_steps(element, element.steps(value)?)
    }

    /// Sets an element to a number of steps of its resolution, which is its form on the wire.
    ///
    /// # Errors
    ///
    /// More than [`Element::MAX_STEPS`] are refused.
    pub fn with_steps(mut self, element: Element, steps: u16) -> Result<Self, ElementError> {
        if steps > Element::MAX_STEPS {
            let value = element.value(steps);
            return Err(ElementError::OutOfRange { element, value });
        }
        self.0[element as usize] = Some(steps);
        Ok(self)
    }

    /// An element's value in its own units, if the message has it.
    pub fn get(&self, element: Element) -> Option<Decimal> {
        self.steps(element).map(|steps| element.value(steps))
    }

    /// An element's value in steps of its resolution, if the message has it.
    pub fn steps(&self, element: Element) -> Option<u16> {
        self.0[element as usize]
    }

    /// The elements that the message has, with their values.
    pub fn iter(&self) -> impl Iterator<Item = (Element, Decimal)> {
        Element::ALL
            .into_iter()
            .filter_map(|element| Some((element, self.get(element)?)))
    }
}

impl Serialize for Cai {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.iter()
            .collect::<BTreeMap<_, _>>()
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Cai {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(CaiVisitor)
    }
}

struct CaiVisitor;

impl<'de> de::Visitor<'de> for CaiVisitor {
    type Value = Cai;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of the elements e1 to e7")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Cai, A::Error> {
        let mut cai = Cai::new();
        while let Some((element, value)) = map.next_entry()? {
            if cai.steps(element).is_some() {
                return Err(de::Error::custom(format_args!("{element} is given twice")));
            }
            cai = cai.with(element, value).map_err(de::Error::custom)?;
        }
        Ok(cai)
    }
}
