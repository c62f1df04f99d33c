//! An operator's own addition to a message.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{DecodeError, ObjectId, ber};

/// `ExtensionField`. A message has one at most (`numOfExtensions`).
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Extension {
    /// Which extension it is.
    pub code: ExtensionCode,
    /// What a receiver that does not know it must do.
    #[serde(default)]
    pub criticality: Criticality,
    /// Its contents.
    pub value: ExtensionValue,
}

/// `Code`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ExtensionCode {
    /// A number agreed between the networks.
    Local(i64),
    /// A registered identifier.
    Global(ObjectId),
}

impl fmt::Display for ExtensionCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(number) => number.fmt(f),
            Self::Global(id) => id.fmt(f),
        }
    }
}

/// `CriticalityType`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Criticality {
    /// The message holds without the extension.
    #[default]
    Ignore,
    /// The message must not be used without the extension.
    Abort,
}

/// One well-formed BER element, from its tag on. Its serde form is hex.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Hex", into = "Hex")]
pub struct ExtensionValue(pub(crate) Vec<u8>);

impl ExtensionValue {
    /// Where the value lies: in a message, its list of extensions, the field and the tag `[1]`.
    const DEPTH: usize = 4;

    /// Checks that `encoding` is one element, well-formed all the way down.
    pub fn new(encoding: &[u8]) -> Result<Self, DecodeError> {
        ber::check_single(encoding, Self::DEPTH).map_err(|error| error.within("value"))?;
        Ok(Self(encoding.to_vec()))
    }

    /// The element's encoding.
    pub fn encoding(&self) -> &[u8] {
        &self.0
    }
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Hex(
    #[serde(
        serialize_with = "hex::serialize_upper",
        deserialize_with = "hex::deserialize"
    )]
    Vec<u8>,
);

impl TryFrom<Hex> for ExtensionValue {
    type Error = DecodeError;

    fn try_from(hex: Hex) -> Result<Self, DecodeError> {
        Self::new(&hex.0)
    }
}

impl From<ExtensionValue> for Hex {
    fn from(value: ExtensionValue) -> Self {
        Self(value.0)
    }
}
