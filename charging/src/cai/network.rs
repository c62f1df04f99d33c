//! The network's side of TS 22.024: clause 5.

use rust_decimal::{Decimal, RoundingStrategy};
use serde::{Deserialize, Serialize};

use super::{Cai, Element, ElementError};

/// A scaling factor that cannot convert between two networks' units.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ScalingError {
    /// With a factor of zero the handset shows nothing, whatever the call costs.
    #[error("e3 (scaling factor) is 0, which would show every call as free")]
    Zero,
    /// The factor is not a value of e3.
    #[error(transparent)]
    Element(#[from] ElementError),
}

/// The one value of e3 that a serving network uses for the subscribers of one home network, on
/// calls in both directions (5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Decimal", into = "Decimal")]
pub struct Scaling(Decimal);

/// The elements for a roamer's incoming calls, and what had to be rounded to get them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IncomingAdvice {
    /// What the visited network sends.
    pub cai: Cai,
    /// The charges that the handset will not show as the home network set them.
    pub rounded: Vec<Rounded>,
}

/// A charge that the resolution of its element changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rounded {
    /// e1, e4 or e5.
    pub element: Element,
    /// The home network's charge, in home units.
    pub wanted: Decimal,
    /// What the handset adds instead, in home units.
    pub shown: Decimal,
}

impl Scaling {
    /// A subscriber who is in the home network: unity.
    pub const HOME: Self = Self(Decimal::ONE);

    /// A roamer, for whom one local unit counts as `e3` home units.
    ///
    /// # Errors
    ///
    /// Zero, and what e3 cannot hold.
    pub fn roaming(e3: Decimal) -> Result<Self, ScalingError> {
        match Element::E3.steps(e3)? {
            0 => Err(ScalingError::Zero),
            steps => Ok(Self(Decimal::new(steps.into(), 2))),
        }
    }

    /// The value of e3.
    pub fn e3(self) -> Decimal {
        self.0
    }

    /// The message for an outgoing call: the serving network's own tariff, in its own units, with
    /// this e3 (5.1).
    pub fn outgoing(self, local: Cai) -> Cai {
        // The factor was checked when `self` was made.
        local.with(Element::E3, self.0).unwrap_or(local)
    }

    /// The message for an incoming call, from the home network's tariff in home units. The
    /// handset will multiply by e3, so e1, e4 and e5 are divided by it, each to the nearest step
    /// (5.2).
    ///
    /// # Errors
    ///
    /// A quotient that is too large for its element.
    pub fn incoming(self, home: Cai) -> Result<IncomingAdvice, ElementError> {
        let mut cai = self.outgoing(home);
        let mut rounded = Vec::new();
        for element in [Element::E1, Element::E4, Element::E5] {
            let Some(wanted) = home.get(element) else {
                continue;
            };
            let local =
                (wanted / self.0).round_dp_with_strategy(1, RoundingStrategy::MidpointAwayFromZero);
            cai = cai.with(element, local)?;
            let shown = local * self.0;
            if shown != wanted {
                rounded.push(Rounded {
                    element,
                    wanted,
                    shown,
                });
            }
        }
        Ok(IncomingAdvice { cai, rounded })
    }
}

impl Default for Scaling {
    fn default() -> Self {
        Self::HOME
    }
}

impl TryFrom<Decimal> for Scaling {
    type Error = ScalingError;

    fn try_from(e3: Decimal) -> Result<Self, ScalingError> {
        Self::roaming(e3)
    }
}

impl From<Scaling> for Decimal {
    fn from(scaling: Scaling) -> Self {
        scaling.0
    }
}
