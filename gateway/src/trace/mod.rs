//! Capture analysis.
