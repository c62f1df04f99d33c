//! Who sent a message, and to which charging instance (ES 201 296 clause 6.4).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::InvalidValue;

/// The bit that says that another octet of the same arc follows (X.690 8.19.2).
const MORE: u8 = 0x80;

/// An OBJECT IDENTIFIER. Its text and serde form is dotted: `0.2.262.1.7`.
///
/// It holds its BER contents, without allocation up to 16 octets.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ObjectId(SmallVec<[u8; 16]>);

/// A network identification: 0.2, then the regulator, the network and the node.
pub type NetworkId = ObjectId;

impl ObjectId {
    /// The most octets of contents that are taken.
    pub const MAX_OCTETS: usize = 128;

    /// From the contents octets of its BER encoding.
    pub fn from_contents(contents: &[u8]) -> Result<Self, InvalidValue> {
        let is_arc = |octets: &[u8]| {
            octets.first() != Some(&MORE)
                && octets.last().is_some_and(|last| last & MORE == 0)
                && subidentifier(octets).is_some()
        };
        if (1..=Self::MAX_OCTETS).contains(&contents.len()) && subidentifiers(contents).all(is_arc)
        {
            return Ok(Self(SmallVec::from_slice(contents)));
        }
        Err(InvalidValue::new(
            "object identifier",
            match contents.len() {
                1..=Self::MAX_OCTETS => hex::encode_upper(contents),
                count => format!("{count} octets"),
            },
            "an object identifier of 1 to 128 octets whose arcs are complete, unpadded and \
             within 128 bits",
        ))
    }

    /// The contents octets of its BER encoding.
    pub fn contents(&self) -> &[u8] {
        &self.0
    }

    /// The arcs, of which there are at least two.
    pub fn arcs(&self) -> impl Iterator<Item = u128> {
        let mut numbers = subidentifiers(&self.0).filter_map(subidentifier);
        // X.690 8.19.4: the first two arcs share one number.
        let both = numbers.next().unwrap_or(0);
        let first = (both / 40).min(2);
        [first, both - first * 40].into_iter().chain(numbers)
    }

    /// The network operator: the first four arcs (ES 201 296 clause 6.3.9).
    pub fn operator(&self) -> Self {
        Self(subidentifiers(&self.0).take(3).flatten().copied().collect())
    }

    /// Whether this is `prefix` or lies under it.
    pub fn starts_with(&self, prefix: &Self) -> bool {
        self.0.starts_with(&prefix.0)
    }

    /// Whether it lies under 0.2 (itu-t administration), as a network identification should.
    pub fn is_under_administration(&self) -> bool {
        matches!(self.contents(), [2, _, ..])
    }

    fn from_dotted(text: &str) -> Option<Self> {
        let mut arcs = text.split('.').map(|arc| {
            arc.bytes()
                .all(|c| c.is_ascii_digit())
                .then(|| arc.parse::<u128>().ok())
                .flatten()
        });
        let both = match (arcs.next()??, arcs.next()??) {
            (first @ 0..=1, second @ 0..=39) | (first @ 2, second) => {
                second.checked_add(first * 40)
            }
            _ => None,
        };
        let mut contents = SmallVec::new();
        for arc in std::iter::once(both).chain(arcs) {
            let arc = arc?;
            for group in (1..=arc.checked_ilog2().unwrap_or(0) / 7).rev() {
                contents.push((arc >> (7 * group)) as u8 | MORE);
            }
            contents.push(arc as u8 & !MORE);
            if contents.len() > Self::MAX_OCTETS {
                return None;
            }
        }
        Some(Self(contents))
    }
}

fn subidentifiers(contents: &[u8]) -> impl Iterator<Item = &[u8]> {
    contents.split_inclusive(|octet| octet & MORE == 0)
}

fn subidentifier(octets: &[u8]) -> Option<u128> {
    octets.iter().try_fold(0_u128, |sum, octet| {
        Some(sum.checked_mul(128)? | u128::from(octet & !MORE))
    })
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        self.arcs()
            .try_for_each(|arc| write!(f, "{}{arc}", std::mem::replace(&mut separator, ".")))
    }
}

impl fmt::Debug for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for ObjectId {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        Self::from_dotted(text).ok_or_else(|| {
            InvalidValue::new(
                "object identifier",
                format_args!("{text:?}"),
                "a dotted object identifier such as 0.2.262.1.7",
            )
        })
    }
}

impl TryFrom<String> for ObjectId {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        text.parse()
    }
}

impl From<ObjectId> for String {
    fn from(id: ObjectId) -> Self {
        id.to_string()
    }
}

/// One end of a charging instance (`ChargingReferenceIdentification`).
///
/// It is displayed as `0.2.262.1.7/42`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reference {
    /// The node that allocated the reference.
    pub network: NetworkId,
    /// The reference ID, unique within that node.
    pub id: u32,
}

impl Reference {
    /// Reference `id` of the node `network`.
    pub fn new(network: NetworkId, id: u32) -> Self {
        Self { network, id }
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.network, self.id)
    }
}

/// The operators that a start or stop concerns: six at most. Empty if the message has no list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Vec<NetworkId>")]
pub struct NetworkOperators(Vec<NetworkId>);

impl NetworkOperators {
    /// `maxNetworkOperators`.
    pub const MAX: usize = 6;
}

impl TryFrom<Vec<NetworkId>> for NetworkOperators {
    type Error = InvalidValue;

    fn try_from(operators: Vec<NetworkId>) -> Result<Self, InvalidValue> {
        match operators.len() {
            0..=Self::MAX => Ok(Self(operators)),
            count => Err(InvalidValue::new(
                "networkOperators",
                format_args!("{count} operators"),
                "at most 6",
            )),
        }
    }
}

impl std::ops::Deref for NetworkOperators {
    type Target = [NetworkId];

    fn deref(&self) -> &[NetworkId] {
        &self.0
    }
}
