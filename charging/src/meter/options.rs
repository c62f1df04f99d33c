//! What the standard leaves to the network.

use serde::{Deserialize, Serialize};

use crate::TimeUnit;

/// The choices that a [`Meter`](crate::Meter)'s result depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MeterOptions {
    /// When a unit of time is charged.
    pub due: Due,
    /// The time that a periodic currency charge pays for.
    pub time_unit: TimeUnit,
    /// What becomes of the call when a non-cyclic sequence runs out.
    pub sequence_end: SequenceEnd,
    /// When the charge that opens a charging process is certain. Stored options that lack this key
    /// read as [`FirstUnit::IfOutlasted`], so that a stored call keeps its total.
    #[serde(
        default = "FirstUnit::unnamed",
        skip_serializing_if = "FirstUnit::is_unnamed"
    )]
    pub first_unit: FirstUnit,
}

/// When the charge that opens a charging process is certain: a one-time first subtariff, or the
/// first unit in advance. The two differ only if another event has the instant of the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FirstUnit {
    /// With the start or restart itself (ES 201 296 clauses 6.3.1.4 and 6.3.2.1 c). A change, a
    /// STOP or the release at the same instant comes after it.
    #[default]
    AtStart,
    /// Only if the tariff outlasts that instant. This is for replaying calls that were metered so.
    IfOutlasted,
}

impl FirstUnit {
    fn unnamed() -> Self {
        Self::IfOutlasted
    }

    fn is_unnamed(&self) -> bool {
        *self == Self::unnamed()
    }
}

/// When a unit of time is charged. A one-time subtariff is due at its start either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Due {
    /// At its start: each unit that is begun is charged.
    #[default]
    InAdvance,
    /// At its end: each unit that is completed is charged.
    InArrears,
}

/// The provider option of ES 201 296 clause 6.3.1.4 c.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SequenceEnd {
    /// The call goes on free of charge.
    #[default]
    Free,
    /// The call is released.
    Release,
}
