//! Charge advice information (TS 22.024) on the wire.
