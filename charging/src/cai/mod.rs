//! Charge advice (TS 22.024).
