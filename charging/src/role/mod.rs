//! The three roles of ES 201 296 clause 6, each for one call.

mod connection_control;
mod determination;
mod generation;

pub use connection_control::ConnectionControlPoint;
pub use determination::DeterminationPoint;
pub use generation::{GenerationOptions, GenerationPoint, ReleaseReason, Response};
