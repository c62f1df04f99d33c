//! A set of circuits, as operators write it.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::isup::Cic;

/// A set of circuits, written like `1-15,17-31`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Circuits(Vec<Cic>);

/// Text that is no list of circuits.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{part:?} {fault}: list circuits from 0 to 4095 like \"1-15,17-31\"")]
pub struct InvalidCircuits {
    part: String,
    fault: &'static str,
}

impl Circuits {
    /// The circuits, lowest first.
    pub fn iter(&self) -> impl Iterator<Item = Cic> {
        self.0.iter().copied()
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether this circuit is one of them.
    pub fn contains(&self, cic: Cic) -> bool {
        self.0.binary_search(&cic).is_ok()
    }

    /// Each run of consecutive circuits.
    pub(super) fn runs(&self) -> impl Iterator<Item = &[Cic]> {
        self.0.chunk_by(|one, next| one.get() + 1 == next.get())
    }
}

impl FromIterator<Cic> for Circuits {
    fn from_iter<I: IntoIterator<Item = Cic>>(circuits: I) -> Self {
        Self(BTreeSet::from_iter(circuits).into_iter().collect())
    }
}

impl FromStr for Circuits {
    type Err = InvalidCircuits;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut circuits = BTreeSet::new();
        for part in text.split(',').map(str::trim) {
            let invalid = |fault| InvalidCircuits {
                part: part.to_owned(),
                fault,
            };
            let code = |text: &str| text.trim().parse().ok().and_then(Cic::new);
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let (Some(first), Some(last)) = (code(first), code(last)) else {
                return Err(invalid("is not a circuit or a range of circuits"));
            };
            if first > last {
                return Err(invalid("runs backwards"));
            }
            if !(first.get()..=last.get())
                .filter_map(Cic::new)
                .all(|cic| circuits.insert(cic))
            {
                return Err(invalid("repeats a circuit"));
            }
        }
        Ok(Self(circuits.into_iter().collect()))
    }
}

impl fmt::Display for Circuits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for run in self.runs() {
            match run {
                [first, .., last] => write!(f, "{separator}{first}-{last}")?,
                [only] => write!(f, "{separator}{only}")?,
                [] => {}
            }
            separator = ",";
        }
        Ok(())
    }
}

impl TryFrom<String> for Circuits {
    type Error = InvalidCircuits;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Circuits> for String {
    fn from(circuits: Circuits) -> Self {
        circuits.to_string()
    }
}
